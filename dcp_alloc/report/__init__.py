"""Reports: tables of plain text, and their look in each medium."""

from dcp_alloc.report.content import of_comparison, of_front, of_holding, of_result, of_verdict
from dcp_alloc.report.layout import Displayed, Section, as_markdown, as_rich, as_text, counted, of_frame

__all__ = [
    "Displayed",
    "Section",
    "as_markdown",
    "as_rich",
    "as_text",
    "counted",
    "of_comparison",
    "of_frame",
    "of_front",
    "of_holding",
    "of_result",
    "of_verdict",
]
