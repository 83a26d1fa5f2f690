"""The figures that the paper reports, worked out from a reproduction, with confidence intervals."""

import numpy as np
import pandas as pd
from scipy import stats

from dcp_alloc.results.layout import Section, of_frame
from dcp_alloc.results.words import counted
from dcp_alloc.studies.experiments import ALONE, BALANCED, NEAR, TABLE_1_SINR_DB, TABLE_2

# The paper's Table 2, for Ω(f1), Ω(f2) and then each pair of weights.
PRINTED_ROUNDS = (2, 9, 2, 2, 3, 3, 2, 2, 2)
# The fairness index that the paper prints, by INSR in dB.
PRINTED_INDEX = {-10: 0.8563, -7: 0.8515}


def interval(values: pd.Series) -> tuple[float, float]:
    """The mean, and half of its 95% confidence interval by Student's t."""
    if len(values) < 2:
        return float(values.mean()), np.nan
    return float(values.mean()), float(stats.t.ppf(0.975, len(values) - 1) * values.sem())


def problem(
    plans: pd.DataFrame, tradeoff: tuple[float, float], min_sinr_db: float = TABLE_1_SINR_DB
) -> pd.DataFrame:
    """The rows of one problem, one for each network."""
    return plans[
        (plans["delta1"] == tradeoff[0])
        & (plans["delta2"] == tradeoff[1])
        & (plans["min_sinr_db"] == min_sinr_db)
    ]


def label(tradeoff: tuple[float, float]) -> str:
    return dict(zip(ALONE, ("Ω(f1)", "Ω(f2)"), strict=True)).get(
        tradeoff, f"{tradeoff[0]:g}, {tradeoff[1]:g}"
    )


def sections(plans: pd.DataFrame) -> list[Section]:
    def mean(values: pd.Series, digits: int) -> str:
        return "{:.{digits}f} ± {:.{digits}f}".format(*interval(values), digits=digits)

    problems = {label(tradeoff): problem(plans, tradeoff) for tradeoff in (*ALONE, *TABLE_2)}
    kinds = ("relaxed", "rounded", "optimum")
    rounding = [
        {
            "problem": name,
            "rounds, printed": printed,
            "rounds": mean(rows["rounds"], 1),
            f"x < {NEAR:g}": f"{rows['near_0'].mean():.0%}",
            f"x > {1 - NEAR:g}": f"{rows['near_1'].mean():.0%}",
            "f1 within 2": int((2 * rows["rounded_fairness"] >= rows["relaxed_fairness"]).sum()),
            "f2 within 2": int((2 * rows["rounded_kept"] >= rows["relaxed_kept"]).sum()),
            "all served": int((rows["rounded_unserved"] == 0).sum()),
        }
        for (name, rows), printed in zip(problems.items(), PRINTED_ROUNDS, strict=True)
    ]
    objectives = [
        {"problem": name}
        | {
            f"{symbol} {kind}": mean(rows[f"{kind}_{measure}"], 1)
            for symbol, measure in (("f1", "fairness"), ("f2", "kept"))
            for kind in kinds
        }
        for name, rows in problems.items()
    ]
    targets = [
        {"INSR (dB)": -int(db)}
        | {
            f"{name} {kind}": mean(problem(plans, BALANCED, db)[f"{kind}_{measure}"], digits)
            for name, measure, digits in (("index", "fairness_index", 3), ("utilization", "utilization", 2))
            for kind in kinds[1:]
        }
        for db in sorted(set(plans["min_sinr_db"]), reverse=True)
    ]
    networks = counted(plans["seed"].nunique(), "network")
    return [
        of_frame(
            f"Table 2 and rounding; the last three columns count among {networks}", pd.DataFrame(rounding)
        ),
        of_frame("Objectives by weight: means with 95% confidence intervals", pd.DataFrame(objectives)),
        of_frame("Fairness index and utilization of the balanced plan", pd.DataFrame(targets)),
    ]


def of_layouts(layouts: pd.DataFrame) -> list[Section]:
    """How much of the fairness index is the layout's doing."""
    if layouts.empty:
        return []
    printed = PRINTED_INDEX[-TABLE_1_SINR_DB]
    near, paper = (
        layouts[layouts["method"] == m].groupby("seed")["fairness_index"] for m in ("exact", "paper")
    )
    means = near.mean()
    rows = [
        ("near-optimal plans, mean of all layouts", f"{means.mean():.3f}"),
        ("standard deviation between layouts", f"{means.std():.3f}"),
        ("standard deviation within a layout", f"{np.sqrt(near.var().mean()):.3f}"),
        (f"layouts that average {printed:g} or more", f"{(means >= printed).sum()} of {len(means)}"),
        *(
            (
                f"layout {seed}: near-optimal; paper",
                "{:.3f}; {:.3f} ± {:.3f}".format(means[seed], *interval(index)),
            )
            for seed, index in paper
        ),
    ]
    title = f"One layout at a time, under {counted(layouts['draw'].nunique(), 'draw')} of its shadowing"
    return [Section(title, "lr", ("fairness index of the balanced plan", "value"), rows)]
