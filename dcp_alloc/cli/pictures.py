"""`--plot FILE`. matplotlib is imported only when it is given."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from dcp_alloc import Front, Network, Result, ScheduleResult

if TYPE_CHECKING:
    import pandas as pd

    from dcp_alloc import Simulation


def check(*paths: Path | None) -> None:
    for path in filter(None, paths):
        from dcp_alloc.plots import style

        style.file_format(path)


def draw_map(result: Result | Network, path: Path | None) -> None:
    if path:
        from dcp_alloc.plots import network_map, style

        figure, (ax,) = style.panels(1, 1, (7, 5.6))
        network_map(result, ax)
        style.save(figure, path)


def draw_solvers(table: pd.DataFrame, path: Path | None) -> None:
    if path:
        from dcp_alloc.plots import solvers, style

        figure, (ax,) = style.panels(1, 1, solvers.size(table))
        solvers.solver_times(table, ax)
        style.save(figure, path)


def draw(answer: Result | Front | ScheduleResult | Simulation, path: Path | None) -> None:
    if not path:
        return
    from dcp_alloc import plots
    from dcp_alloc.plots import allocation, slots, style

    if isinstance(answer, Result):
        figure, axes = style.panels(1, 1, allocation.size(answer.network))
        plots.plan(answer, axes[0])
    elif isinstance(answer, ScheduleResult):
        figure, axes = style.panels(1, 1, slots.size(answer))
        plots.slotframe(answer, axes[0])
    elif isinstance(answer, Front):
        figure, axes = style.panels(1, 1, (6, 3.8))
        plots.front(answer, ax=axes[0])
    else:
        figure, axes = style.panels(2, 1, (7.5, 5.6), sharex=True)
        plots.timeline(answer, "handoffs", axes[0]).set_xlabel("")
        measure = "objective" if "objective" in answer.to_frame() else "mean_channels"
        plots.timeline(answer, measure, axes[1]).legend().remove()
    style.save(figure, path)
