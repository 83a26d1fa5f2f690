"""How a report looks in a terminal, a notebook and a Markdown page."""

from __future__ import annotations

import html
import io
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    import pandas as pd


class Section(NamedTuple):
    """A titled table. `align` has "l" or "r" for each column. Every cell is text, and never markup."""

    title: str
    align: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Displayed(ABC):
    """Prints as a report, and shows as tables in a notebook."""

    @abstractmethod
    def sections(self) -> list[Section]: ...

    def __str__(self) -> str:
        return as_text(self.sections())

    def _repr_html_(self) -> str:
        return as_html(self.sections())


def of_frame(title: str, frame: pd.DataFrame) -> Section:
    rows = [
        [f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in frame.itertuples(index=False)
    ]
    header = [str(name).replace("_", " ") for name in frame.columns]
    return Section(title, "l" + "r" * (len(header) - 1), header, rows)


def as_rich(sections: Iterable[Section]) -> Group:
    parts: list[Text | Table] = []
    for title, align, header, rows in sections:
        table = Table(box=None, show_header=bool(header), header_style="dim")
        for i, side in enumerate(align):
            table.add_column(
                Text(header[i] if header else ""), justify="left" if side == "l" else "right", overflow="fold"
            )
        for row in rows:
            table.add_row(*map(Text, row))
        parts += [Text(), Text(title, style="bold"), *([table] if rows else [])]
    return Group(*parts[1:])


def as_text(sections: Iterable[Section]) -> str:
    text = io.StringIO()
    Console(file=text, width=100, color_system=None, force_jupyter=False).print(as_rich(sections))
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def as_html(sections: Iterable[Section]) -> str:
    def row(tag: str, align: str, cells: Sequence[str]) -> str:
        sides = ("left" if side == "l" else "right" for side in align)
        # Jupyter typesets what stands between dollar signs, unless each is in an element of its own.
        texts = (html.escape(cell).replace("$", "<span>$</span>") for cell in cells)
        return (
            "<tr>"
            + "".join(
                f'<{tag} style="text-align:{side}">{text}</{tag}>'
                for side, text in zip(sides, texts, strict=False)
            )
            + "</tr>"
        )

    return "\n".join(
        f"<p><b>{html.escape(title)}</b></p><table>"
        + (row("th", align, header) if header else "")
        + "".join(row("td", align, cells) for cells in rows)
        + "</table>"
        for title, align, header, rows in sections
    )


def as_markdown(sections: Iterable[Section]) -> str:
    def table(align: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
        rule = ["---" if side == "l" else "---:" for side in align]
        return "".join(
            "| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |\n"
            for row in (header, rule, *rows)
        )

    return "\n".join(
        (f"{s.title}:\n\n" if s.title else "") + table(s.align, s.header, s.rows) for s in sections
    )
