"""Tables out, as CSV."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from dcp_alloc.formats.tables import cells
from dcp_alloc.formats.tables.files import PathLike, fault

OTHER_FORMATS = {
    *(".xlsx", ".xlsm", ".xls", ".ods", ".json", ".toml", ".yaml", ".xml", ".html", ".h"),
    *(".gz", ".zip", ".parquet", ".feather", ".pkl", ".npy", ".npz", ".mat", ".h5", ".png", ".svg", ".pdf"),
}


def check_csv_name(path: PathLike) -> None:
    if (suffix := Path(path).suffix.lower()) in OTHER_FORMATS:
        raise fault(path, None, f"tables are written as CSV, not as {suffix}; name the file .csv")


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV text, in which no text cell can be taken for a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(
        [cells.disarmed(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue()
