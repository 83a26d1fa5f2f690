"""Plausibility checks: warnings for a survey that can be read, but probably has a wrong unit or a slip."""

import re
from unicodedata import normalize

import numpy as np

from dcp_alloc.formats.surveys.survey import Survey
from dcp_alloc.formats.tables.files import PathLike, warn
from dcp_alloc.model.validation import units
from dcp_alloc.support.arrays import Floats, Mask

# Few radios of a sensor network reach 1 W.
MAX_SENT_DBM = 30.0
# No radio has a level in dBm that is above 0 and this small.
MAX_SENT_WATTS = 0.4

_ABOVE_ZERO = {
    "rssi_dbm": "RSSI is positive; a minus sign or the radio's offset may be missing",
    "gain_db": "gain_db is positive, which looks like a loss; if so, call the column loss_db",
    "loss_db": "loss_db is negative, which looks like a gain; if so, call the column gain_db",
    "gain": "the linear gain is above 1, which looks like dB; if so, call the column loss_db",
}
_ROUNDED = re.compile(r"[0-9]([.,][0-9]+)?[eE]\+[0-9]+")
_BROADCAST = re.compile(
    r"(?i)(0x|!)?ff([:.-]?ff)*|255|65535|4294967295|-1|\*|\^?all|b(road)?cast|ff02::1a?|([0-9]+\.){1,3}255"
)


def of_levels(survey: Survey) -> None:
    """One positive RSSI is suspect. The paper's model has some gains above 0 dB, so there it takes most."""
    heard = survey.level_db[np.isfinite(survey.level_db)]
    above = int((heard > 0).sum())
    if (survey.rssi or survey.highest_power) and units.look_linear(heard):  # which `of_units` has told
        return
    if survey.column == "gain_db" and units.look_linear(heard):
        warn(
            survey.path,
            None,
            "all of gain_db is from 0 to 1, which looks linear; if so, call the column gain",
        )
    elif above > (0 if survey.rssi else units.POSITIVE_SHARE * len(heard)):
        warn(survey.path, None, f"in {above:,} of {len(heard):,} values, {_ABOVE_ZERO[survey.column]}")


def of_units(path: PathLike, column: str, levels: Floats, sent_dbm: Floats) -> None:
    """For the levels and the senders' powers as they are written, before one is taken from the other."""
    heard = levels[np.isfinite(levels)]
    suspects = {
        "the received powers": column == "rssi_dbm" and units.look_linear(heard),
        "the senders' powers": units.look_linear(sent_dbm / MAX_SENT_WATTS),
    }
    if names := [name for name, is_suspect in suspects.items() if is_suspect]:
        remedy = "write them in dBm, which is 10 log10(watts) + 30, or 10 log10(mW)"
        warn(path, None, f"{' and '.join(names)} look like watts or mW, but are read as dBm; {remedy}")
    if column == "loss_db" and units.look_linear(heard):
        warn(path, None, "all of loss_db is from 0 to 1, which looks linear; if so, call the column gain")


def of_names(survey: Survey) -> None:
    """Names that differ only in case, width, leading zeros or a last dot are likely to be one node."""
    seen: dict[str, str] = {}
    for name in survey.nodes:
        first = seen.setdefault(normalize("NFKC", name).casefold().rstrip(".").lstrip("0"), name)
        if first != name:
            warn(
                survey.path,
                None,
                f"{first!r} and {name!r} count as two nodes; if they are one, spell them alike",
            )
            break
    for name in list(filter(_ROUNDED.fullmatch, survey.nodes))[:1]:
        warning = "looks like a long id that a spreadsheet rounded, so several nodes may have become one"
        warn(survey.path, None, f"the node {name!r} {warning}; import that column as text")
    senders = set(np.unique(survey.tx).tolist())
    for i, name in enumerate(survey.nodes):
        if i not in senders and _BROADCAST.fullmatch(name):
            warning = (
                "never sends, and looks like a broadcast address; rx must be the node that heard the packet"
            )
            warn(survey.path, None, f"the node {name!r} {warning}")


def of_sent_power(
    path: PathLike, line: int | None, sent_dbm: float, levels: tuple[float, ...] | None
) -> None:
    if sent_dbm > (levels[-1] if levels else MAX_SENT_DBM):
        top = f"the radio's top level of {levels[-1]:g} dBm" if levels else "1 W"
        warn(
            path,
            line,
            f"a transmit power of {sent_dbm:g} dBm is above {top}; is it a register's value?",
        )


def of_direction(path: PathLike, gain_db: Floats, needed: Mask) -> None:
    """Warn if hardly any pair was measured both ways, and some `needed` pair only in reverse."""
    heard = np.isfinite(gain_db).any(axis=2)
    if (heard & heard.T).sum() <= 0.05 * heard.sum() and (needed & ~heard & heard.T).any():
        warn(path, None, "the survey runs in one direction only; set symmetric to use each gain both ways")
