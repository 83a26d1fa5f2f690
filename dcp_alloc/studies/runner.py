"""Many independent samples, on all cores or a Dask cluster, saved one by one so that a run can resume."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from dcp_alloc.formats.tables.files import PathLike, fault, make_folder, read_bytes, write_text
from dcp_alloc.model.validation import checks
from dcp_alloc.studies.pools import Cluster, Died, Processes
from dcp_alloc.support.clock import Progress
from dcp_alloc.support.errors import InputError

Row = Mapping[str, Any]
Task = Callable[..., Row | Iterable[Row]]
Record = dict[str, Any]

FORMAT = 1
DIED: Record = {"rows": [{}], "error": "the worker died, perhaps for want of memory"}


def study(
    task: Task,
    samples: Iterable[Row],
    folder: PathLike | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Call `task(**sample)` for each sample, in parallel, and gather the rows that it returns in a table.

    Each row also has its sample's arguments, and rows are in the order of `samples`. The column `error` is
    empty, except that a sample that failed gets one row, with the cause there.

    Args:
        task: A function that returns a row or an iterable of rows, as dictionaries of numbers and text.
        samples: The arguments of each call, as dictionaries of numbers, text and lists.
        folder: Each sample is saved here as it finishes. A later run with a task of the same name reads
            those back, and tries the failed ones again. Empty the folder when you change the task.
        workers: How many samples run at once, each outside this process. The default is one for each core, or
            for each thread of the cluster.
        scheduler: The address of a Dask scheduler, whose workers must have this package.
    """
    most = None if workers is None else checks.whole("workers", workers, 1)
    name = getattr(task, "__name__", type(task).__name__)
    wanted = [{"format": FORMAT, "task": name, "sample": _plain(dict(sample))} for sample in samples]
    if folder is not None:
        make_folder(folder)
    records = {
        i: saved for i, head in enumerate(wanted) if folder is not None and (saved := _load(folder, head))
    }

    def finish(i: int, outcome: Record) -> None:
        records[i] = wanted[i] | outcome
        if folder is not None:
            write_text(_path(folder, wanted[i]), json.dumps(records[i]))
        if progress:
            progress(f"{len(records)} of {len(wanted)} samples")

    if progress:
        progress(f"{len(records)} of {len(wanted)} samples")
    calls = {i: partial(_attempt, task, head["sample"]) for i, head in enumerate(wanted) if i not in records}
    with closing(Processes(most) if scheduler is None else Cluster(scheduler)) as pool:
        for i, outcome in pool.run(calls, most):
            finish(i, DIED if isinstance(outcome, Died) else outcome)

    done = (records[i] for i in range(len(wanted)))
    return pd.DataFrame(
        [{**record["sample"], **row, "error": record["error"]} for record in done for row in record["rows"]]
    )


def _attempt(task: Task, sample: Row) -> Record:
    try:
        answer = task(**sample)
        return {"rows": _plain([answer] if isinstance(answer, Mapping) else list(answer)), "error": ""}
    except (Exception, SystemExit) as error:
        return {"rows": [{}], "error": f"{type(error).__name__}: {error}"}


def _plain(content: object) -> Any:
    """As it will read back from a file, so that a resumed run gives the same table."""

    def convert(value: Any) -> Any:
        if not hasattr(value, "tolist"):
            raise InputError(f"a study can save numbers, text and lists, but not {type(value).__name__}")
        return value.tolist()

    return json.loads(json.dumps(content, default=convert))


def _path(folder: PathLike, head: Record) -> Path:
    key = json.dumps([head["task"], head["sample"]], sort_keys=True)
    return Path(folder, hashlib.sha256(key.encode()).hexdigest()[:20] + ".json")


def _load(folder: PathLike, head: Record) -> Record | None:
    path = _path(folder, head)
    if not path.exists():
        return None
    try:
        record: Record = json.loads(read_bytes(path))
        version = record["format"]
        failed = record["error"]
        _ = record["rows"]
    except (ValueError, KeyError, TypeError):
        raise fault(path, None, "this saved sample is damaged; delete it, and it will be run again") from None
    if version != FORMAT:
        raise fault(path, None, f"this sample has the format {version}, so it needs a later dcp-alloc")
    return None if failed else record
