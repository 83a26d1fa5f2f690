"""Bytes to text."""

import codecs
import re

from dcp_alloc.formats.tables.files import PathLike, fault, warn

_STRAY = re.compile("[\udc80-\udcff]")
_BEYOND_ASCII = re.compile("[^\0-\x7f]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(path: PathLike, data: bytes, encoding: str | None = None) -> str:
    """Text, with every line ending as a newline. `encoding` is for files that are not Unicode."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise fault(path, None, "this is an old or encrypted Excel file; save it as .xlsx or CSV")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if not marked and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if marked not in (None, "utf-8-sig"):
            raise fault(path, line, f"this is not valid {str(marked).upper()} text") from None
        text = _with_strays(path, data, line) if marked or not encoding else ""
        text = text or _decode_legacy(path, data, encoding, line)
    if "\0" in text:
        raise fault(path, None, "this is a binary file, not a table or a scenario")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _with_strays(path: PathLike, data: bytes, line: int) -> str:
    """UTF-8 with a few bytes of a code page in it, such as a pasted °. Empty if it is mostly not UTF-8."""
    text = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY.findall(text))
    if "\0" in text or (
        len(_BEYOND_ASCII.findall(text)) < 2 * strays and not data.startswith(codecs.BOM_UTF8)
    ):
        return ""
    text = _STRAY.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), text)
    sample = text.split("\n", line)[line - 1].strip()[:60]
    warn(path, line, f"the file is UTF-8, but for {strays:,} of its bytes, read as Windows-1252: {sample!r}")
    return text


def _decode_legacy(path: PathLike, data: bytes, encoding: str | None, line: int) -> str:
    advice = "save it as UTF-8, or name its code page with `encoding`, such as cp1250"
    try:
        text = data.decode(encoding or "cp1252")
    except (UnicodeError, LookupError):
        raise fault(path, line, f"this is neither UTF-8 nor {encoding or 'cp1252'} text; {advice}") from None
    if not encoding and "\0" not in text:
        # Nothing in a file tells one code page from another, so the guess is shown.
        sample = text.split("\n", line)[line - 1].strip()[:60]
        warn(path, line, f"not UTF-8, so read as Windows-1252: {sample!r}. If that is wrong, {advice}")
    return text
