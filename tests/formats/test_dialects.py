"""One content in the forms that people save and type."""

import datetime
import gzip
import io
import re
import unicodedata

import openpyxl
import pytest

import dcp_alloc as da
from tests.networks import FILES, same


def workbook(text=None, merge=None, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    for title, content in (sheets or {"Sheet2": text}).items():
        sheet = book.create_sheet(title)
        rows = [line.split(",") for line in content.splitlines()] if isinstance(content, str) else content
        for row in rows:
            sheet.append([float(cell) if re.fullmatch(r"-?[0-9.]+", str(cell)) else cell for cell in row])
            for cell, typed in zip(sheet[sheet.max_row], row, strict=False):
                cell.number_format = "000" if typed == "007" else cell.number_format
    if merge:
        sheet.merge_cells(merge)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def headed(*replacements):
    def form(text):
        header, rest = text.split("\n", 1)
        for old, new in zip(replacements[::2], replacements[1::2], strict=True):
            header = header.replace(old, new)
        return header + "\n" + rest

    return form


ANY_FILE = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "no last newline": str.rstrip,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n"),
}
TABLES = ANY_FILE | {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "all quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "typeset minus": lambda text: text.replace("-", "−"),
    "padding": lambda text: text.replace(",", " ,\u00a0 "),
    "empty rows": lambda text: text.replace("\n", "\n,,\n"),
    "title": lambda text: '"Survey of hall 3, from 9 to 5\n\n' + text,
    "extra columns": lambda text: "".join(f"note,{line},x\n" for line in text.splitlines()),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "header twice": lambda text: text + text.split("\n")[0],
    "comments": lambda text: text.replace("\n", "\n# checked\n"),
    "units": headed("gain_db", "Gain (dB)", "tx", "TX", "weight", "Weight"),
    "rssi": headed("gain_db", "RSSI [dBm]", "tx", "src", "rx", "dst"),
    "synonyms": headed(
        "gain_db", "Path gain in dB", "tx", "From", "rx", "To", "weight", "Priority", "channel", "Ch."
    ),
    "xlsx": workbook,
}


@pytest.mark.parametrize("form", TABLES)
def test_every_table_in_every_form(files, form):
    clean = da.read(files())
    assert same(
        da.read(files(**{name: TABLES[form](FILES[name]) for name in ("gains", "links", "previous")})), clean
    )


@pytest.mark.parametrize("form", ANY_FILE)
def test_a_scenario_in_every_form(files, form):
    clean = da.read(files())
    assert same(da.read(files(scenario=ANY_FILE[form]("# café\n" + FILES["scenario"]))), clean)


def test_a_code_page_is_guessed_aloud_or_named(files):
    clean = da.read(files())
    with pytest.warns(da.InputWarning, match="line 2: not UTF-8, so read as Windows-1252: 'café"):
        assert same(da.read(files(links=FILES["links"].encode("cp1252"))), clean)
    polish = {name: text.replace("café", "Łódź").encode("cp1250") for name, text in FILES.items()}
    assert "Łódź" in da.read(files(**polish), encoding="cp1250").nodes


def test_one_workbook_can_hold_every_table(files):
    clean = da.read(files())
    book = workbook(Gains=FILES["gains"], links=FILES["links"], previous=FILES["previous"])
    path = files(gains=book, links=book, previous=book)
    assert same(da.read(path), clean)
    assert same(da.read(path.with_name("gains.csv"), noise_dbm=-95.5), clean)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"links": 'tx,rx,weight\n007,hub,"1,500"\n'}, "line 2: .*a decimal or thousands"),
        ({"links": "tx;rx;weight\n007;hub;1.500\n"}, "line 2: .*a decimal or thousands"),
        ({"links": "tx,rx,Max power (mW)\n007,hub,1\n"}, "line 1: .*unit that is not read"),
        ({"links": "tx,src,rx\n007,007,hub\n"}, "'tx' and 'src' both mean tx"),
        ({"previous": "tx,Channel (MHz)\n007,2405\n"}, "unit that is not read"),
        ({"gains": "tx,rx,rssi,loss\n007,hub,-60,60\n"}, "has loss_db and rssi_dbm"),
        ({"links": workbook(a=FILES["links"], b=FILES["links"])}, "name the right one 'links'"),
        ({"links": workbook([["tx", "rx", "weight"], ["007", "hub", "=1+1"]])}, "never calculated"),
        (
            {"previous": workbook([["tx", "channel"], ["hub", datetime.date(2026, 11, 12)]])},
            "line 2: channel is '2026",
        ),
        ({"gains": workbook(FILES["gains"], merge="C3:C4")}, "C3:C4 are merged"),
        ({"links": "tx;rx;weight\n007;hub;1.250,5\n"}, "no marks between the thousands"),
        ({"links": workbook(FILES["links"])[:-40]}, "not a readable .xlsx"),
        ({"links": b"\xd0\xcf\x11\xe0" + bytes(99)}, "old or encrypted Excel"),
        ({"scenario": FILES["scenario"].replace("-", "−")}, "line 4: .*type the minus as -"),
        ({"scenario": FILES["scenario"].replace("95.5", "95,5")}, "line 4: .*decimal point"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(files, texts, message):
    with pytest.raises(da.InputError, match=message):
        da.read(files(**texts))
