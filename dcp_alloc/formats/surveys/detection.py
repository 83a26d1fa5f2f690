"""Which format a gains file is in. It is told by the content, whatever the file is called."""

from dcp_alloc.formats.surveys import castalia, k7, matrix, table, tossim
from dcp_alloc.formats.surveys.survey import Survey
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.support.errors import InputError


def read_survey(source: Source, links: matrix.Links, *, timed: bool | None = False) -> Survey:
    """`timed` says whether rows need a time. With None, times are read if there are any."""
    if k7.recognises(source):
        return k7.read(source, timed=timed)
    if timed or source.has_header(("tx", "rx")) or {"tx", "rx"} & source.columns.keys():
        return table.read(source, timed=timed)
    if castalia.recognises(source) and not source.columns:
        return castalia.read(source)
    is_tossim = tossim.recognises(source) and not source.columns
    if not is_tossim:
        matrix.refuse_bare_positive(source)
    if edge := matrix.find_edge(source):
        return matrix.read(source, edge, links)
    if is_tossim:
        return tossim.read(source)
    try:
        return table.read(source, timed=timed)
    except InputError as error:
        if not source.text.strip():
            raise
        others = "a K7 trace, a matrix, a TOSSIM or Castalia file, or positions (node, x_m, y_m)"
        raise InputError(f"{error}. Nor is it {others}") from None
