"""What all plots share. No meaning rests on colour alone, and the colours are Okabe and Ito's."""

from itertools import cycle
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from dcp_alloc.formats.tables.files import PathLike, fault, replacing

BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#555555",
)
FAIRNESS = "fairness, $f_1$ (weight × ln channels)"
KEPT = "kept, $f_2$ (channels)"


def series() -> "cycle[dict[str, Any]]":
    """A colour and a marker for each line."""
    colours = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
    return cycle(
        {"color": colour, "marker": marker} for colour, marker in zip(colours, "os^DvP", strict=True)
    )


def axes(ax: Axes | None, size: tuple[float, float] = (6, 3.8)) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # picks a backend, which a figure for a file does not need

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(rows: int, columns: int, size: tuple[float, float], **shared: Any) -> tuple[Figure, list[Axes]]:
    """A figure for a file."""
    figure = Figure(figsize=size, layout="constrained")
    return figure, [axes(ax) for ax in figure.subplots(rows, columns, squeeze=False, **shared).flat]


def file_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"}:
        raise fault(path, None, "a plot's name must end in a picture format, such as .png, .svg or .pdf")
    return suffix


def save(figure: Figure, path: PathLike, dpi: int = 150) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, format=file_format(path), dpi=dpi)
