"""The keys of a scenario. Each is declared here once, and becomes a flag and an argument of `read`."""

from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, NamedTuple, TypedDict, get_type_hints

from dcp_alloc.formats import values
from dcp_alloc.formats.tables import cells
from dcp_alloc.formats.tables.files import PathLike
from dcp_alloc.model.schedule import TschSettings
from dcp_alloc.support.errors import InputError, suggest


class Key(NamedTuple):
    """
    Attributes:
        flag: The type of its flag.
        default: A number that the notes report when it is used.
        needs: What it has no effect without, where that is worth a warning and not just a note.
    """

    help: str
    parse: Callable[[str, Any], Any] = values.level
    flag: type = float
    default: float | None = None
    needs: str = ""


def _text(help: str, parse: Callable[[str, Any], Any] = values.path, needs: str = "") -> Key:
    return Key(help, parse, str, needs=needs)


File = PathLike | None
Number = float | None
_MODEL = "gains that are modelled from positions"


class Keys(TypedDict, total=False):
    gains: Annotated[File, _text("A gains table, a matrix, a K7 trace, or a TOSSIM or Castalia file.")]
    links: Annotated[File, _text("A links table.")]
    sink: Annotated[
        str | int | None, _text("In place of links: a node, or auto. Each node sends toward it.", values.node)
    ]
    previous: Annotated[File, _text("The last plan, or the last schedule.")]
    channels: Annotated[
        str | Iterable[int] | None,
        _text("The idle channels, such as 11-14,20. Default: all in the gains.", values.channels),
    ]
    max_power_dbm: Annotated[Number, Key("Each sender's power budget.", default=0.0)]
    noise_dbm: Annotated[Number, Key("The noise on one channel.", default=-100.0)]
    min_sinr_db: Annotated[Number | str, Key("Each link's SINR target, or none.", values.target, str, 10.0)]
    measured_at_dbm: Annotated[
        Number,
        Key(
            "The sender's power when RSSI was measured. It overrides what a trace states.",
            default=0.0,
            needs="RSSI, and no column of the senders' powers",
        ),
    ]
    unheard_gain_db: Annotated[
        Number,
        Key("The gain of an unmeasured interferer. Default: no interference, or an RSSI of -101 dBm for K7."),
    ]
    symmetric: Annotated[bool | None, Key("Fill a missing direction from its reverse.", values.switch, bool)]
    max_channels: Annotated[
        int | None, Key("The most channels for a link with no limit of its own.", values.count, int)
    ]
    radio: Annotated[
        str | None, _text("Use the power levels of at86rf231, cc2420, cc2538 or nrf52840.", values.radio)
    ]
    power_levels_dbm: Annotated[
        str | Iterable[float] | None, _text("Use these power levels, such as 0,-5,-10.", values.levels)
    ]
    noise: Annotated[File, _text("A table of noise by channel or by receiver.", values.noise_table)]
    positions: Annotated[File, _text("A table of positions: for maps, and in place of gains.")]
    path_loss_exponent: Annotated[
        Number,
        Key("The exponent that turns positions into gains.", values.exponent, default=3.0, needs=_MODEL),
    ]
    loss_at_1m_db: Annotated[
        Number, Key("The path loss at 1 m, for gains from positions.", default=40.0, needs=_MODEL)
    ]
    encoding: Annotated[
        str | None, _text("The code page of files that are not Unicode. Default: cp1252.", values.encoding)
    ]
    reliability: Annotated[
        Number, Key("The share of the time to meet each SINR target, such as 0.95.", values.reliability)
    ]
    fading_db: Annotated[
        Number, Key("The standard deviation of a gain. Default: from the survey's repeats.", values.fading)
    ]
    tree: Annotated[
        str | None, _text("The tree toward the sink: cheapest (default) or short.", values.tree, "sink")
    ]
    exclude: Annotated[
        str | Iterable[str | int] | None,
        _text("Nodes to leave out, such as dead ones, with commas between them.", values.nodes),
    ]
    legacy_reading: Annotated[bool | None, Key("The same as read_as = 0.2.", values.switch, bool)]
    read_as: Annotated[
        str | float | None, _text("Read the files as an earlier release did: 0.2 or 0.3.", values.release)
    ]
    columns: Annotated[
        str | Mapping[str, str | list[str]] | None,
        _text(
            "Which column of the gains is which, by header or by position: tx=mote,rx=3,rssi_dbm=4.",
            values.columns,
        ),
    ]
    not_heard: Annotated[
        str | float | Iterable[float] | None,
        _text(
            "The level, or levels, that the logger writes when it hears nothing.", values.numbers, "a survey"
        ),
    ]
    link_rows: Annotated[
        str | None,
        _text(
            "The gains are a matrix of linear gains by link, with the receivers or the senders in its rows.",
            values.link_rows,
            "a gains file",
        ),
    ]
    slots: Annotated[
        int | None, Key("The length of the slotframe. Slot 0 is for beacons.", values.slots, int, 101)
    ]
    hopping: Annotated[
        str | Iterable[int] | None,
        _text("The sequence of channels. Default: the idle ones, in the standard's order.", values.hopping),
    ]
    slot_ms: Annotated[Number, Key("The length of a slot.", values.duration, default=10.0)]
    period_s: Annotated[Number, Key("The time between two packets of a sensor.", values.duration)]
    max_latency_s: Annotated[
        Number,
        Key(
            "A limit on each sensor's expected latency. It chooses slots, if they are not set.",
            values.duration,
        ),
    ]
    leakage_db: Annotated[
        str | Iterable[float] | None,
        _text("The rejection of a sender 1, 2, ... channels away. Default: 32,48,54.", values.leakage),
    ]


KEYS: dict[str, Key] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(Keys, include_extras=True).items()
}
FILES = tuple(name for name, key in KEYS.items() if key.parse in (values.path, values.noise_table))
FOR_SCHEDULES = tuple(
    name for name in KEYS if name in TschSettings._fields and name not in ("sink", "previous")
)
# Only one of each pair can be given, and a flag for either replaces both.
MUTUALLY_EXCLUSIVE = (("links", "sink"), ("radio", "power_levels_dbm"))


def parse(key: str, value: Any) -> Any:
    if key not in KEYS:
        raise InputError(f"{cells.shown(key)} is not a scenario key{suggest(key, KEYS)}")
    return KEYS[key].parse(key, value)
