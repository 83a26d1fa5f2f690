"""The paper's Figures 1 to 5, with the proved optimum beside them and 95% confidence intervals."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dcp_alloc.formats.tables.files import PathLike
from dcp_alloc.plots import style
from dcp_alloc.plots.relaxation import ranked
from dcp_alloc.studies.experiments import ALONE, BALANCED, TABLE_1_SINR_DB, TABLE_2
from dcp_alloc.studies.findings import PRINTED_INDEX, interval, label, problem
from dcp_alloc.studies.reproduction import Reproduction

KINDS = {"relaxed": "relaxed (NLP)", "rounded": "rounded (INT)", "optimum": "proved optimum"}
MEASURES = {
    "fairness": style.FAIRNESS,
    "kept": style.KEPT,
    "fairness_index": "fairness index",
    "utilization": "utilization (links a channel)",
}


def save_figures(reproduction: Reproduction, folder: PathLike) -> None:
    for number, draw in enumerate((figure_1, figure_2, figure_3, figure_4, figure_5), 1):
        style.save(draw(reproduction), Path(folder, f"figure-{number}.png"))


def figure_1(reproduction: Reproduction) -> Figure:
    figure, axes = style.panels(1, 3, (10, 3.2), sharey=True)
    for ax, (tradeoff, rows) in zip(
        axes, reproduction.values.groupby(["delta1", "delta2"], sort=False), strict=False
    ):
        ranked(ax, rows["relaxed"].to_numpy(), rows["optimum"].to_numpy() > 0, "the proved optimum")
        ax.set_title("Ω(f1, f2)" if tradeoff == BALANCED else label(tradeoff), fontsize=10)
        ax.label_outer()
    return _with_legend(figure, axes[0])


def figure_2(reproduction: Reproduction) -> Figure:
    figure, (ax,) = style.panels(1, 1, (6, 3.8))
    steps = reproduction.steps[reproduction.steps["min_sinr_db"] == TABLE_1_SINR_DB]
    for (measure, name), look in zip(
        {"fairness": "relaxed, (8)", "condensed": "condensed, (12)"}.items(), style.series(), strict=False
    ):
        # A network that has converged keeps its last value.
        runs = steps.pivot(index="step", columns="seed", values=measure).ffill()
        mean, half = np.array([interval(row) for _, row in runs.iterrows()]).T
        ax.plot(runs.index, mean, ms=3.5, label=name, **look)
        ax.fill_between(runs.index, mean - half, mean + half, color=look["color"], alpha=0.15, linewidth=0)
    optimum = problem(reproduction.plans, ALONE[0])["optimum_fairness"].mean()
    ax.axhline(optimum, color="black", linestyle="--", linewidth=1, label="proved optimum")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="step of Algorithm 1", ylabel=style.FAIRNESS)
    ax.legend(frameon=False, loc="lower right")
    return figure


def figure_3(reproduction: Reproduction) -> Figure:
    figure, axes = _by_weights(reproduction.plans, ("fairness", "kept"))
    for ax, measure, alone in zip(axes, ("fairness", "kept"), ALONE, strict=True):
        _alone(ax, [0, len(TABLE_2) - 1], [problem(reproduction.plans, alone)] * 2, measure)
    return _with_legend(figure, axes[0])


def figure_4(reproduction: Reproduction) -> Figure:
    figure, axes = _by_weights(reproduction.plans, ("fairness_index", "utilization"))
    axes[0].plot(
        TABLE_2.index(BALANCED), PRINTED_INDEX[-TABLE_1_SINR_DB], "k*", ms=9, label="printed in the paper"
    )
    axes[0].set_ylim(0, 1)
    return _with_legend(figure, axes[0])


def figure_5(reproduction: Reproduction) -> Figure:
    plans = reproduction.plans
    figure, axes = style.panels(2, 2, (10, 6.8), sharex=True)
    insr_db = sorted(-db for db in set(plans["min_sinr_db"]))
    for ax, measure in zip(axes, MEASURES, strict=True):
        _means(ax, insr_db, [problem(plans, BALANCED, -db) for db in insr_db], measure)
        ax.set_xticks(insr_db)
    for ax, measure, alone in zip(axes, ("fairness", "kept"), ALONE, strict=False):
        _alone(ax, insr_db, [problem(plans, alone, -db) for db in insr_db], measure)
    axes[2].plot(list(PRINTED_INDEX), list(PRINTED_INDEX.values()), "k*", ms=9, label="printed in the paper")
    axes[2].set_ylim(0, 1)
    for ax in axes[2:]:
        ax.set_xlabel("INSR$^{\\max}$ (dB)")
    return _with_legend(figure, axes[0], axes[2])


def _by_weights(plans: pd.DataFrame, measures: Sequence[str]) -> tuple[Figure, list[Axes]]:
    figure, axes = style.panels(1, 2, (10, 4))
    for ax, measure in zip(axes, measures, strict=True):
        _means(ax, range(len(TABLE_2)), [problem(plans, tradeoff) for tradeoff in TABLE_2], measure)
        ax.set_xticks(range(len(TABLE_2)), [f"{a:g}\n{b:g}" for a, b in TABLE_2])
        ax.set_xlabel("weights, $\\delta_1$ above $\\delta_2$")
    return figure, axes


def _means(ax: Axes, x: Sequence[float], groups: Sequence[pd.DataFrame], measure: str) -> None:
    for shift, (kind, name), look in zip((-0.06, 0, 0.06), KINDS.items(), style.series(), strict=False):
        mean, half = np.array([interval(rows[f"{kind}_{measure}"]) for rows in groups]).T
        ax.errorbar(
            np.add(x, shift), mean, half, ms=5, linewidth=1.3, elinewidth=0.8, capsize=2, label=name, **look
        )
    ax.set_ylabel(MEASURES[measure])


def _alone(ax: Axes, x: Sequence[float], groups: Sequence[pd.DataFrame], measure: str) -> None:
    """The paper's starred values: the objective when it is the only one."""
    for (kind, name), look, dashes in zip(KINDS.items(), style.series(), (":", "-.", "--"), strict=False):
        mean = [rows[f"{kind}_{measure}"].mean() for rows in groups]
        ax.plot(
            x, mean, color=look["color"], linestyle=dashes, linewidth=1, label=f"{name}, single objective"
        )


def _with_legend(figure: Figure, *axes: Axes) -> Figure:
    entries = {
        name: handle for ax in axes for handle, name in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    names = sorted(entries, key=lambda name: [name.startswith(kind) for kind in KINDS.values()], reverse=True)
    columns = 3 if len(names) == 6 else 4
    figure.legend(
        [entries[name] for name in names],
        names,
        loc="outside upper center",
        ncols=columns,
        frameon=False,
        fontsize=9,
    )
    return figure
