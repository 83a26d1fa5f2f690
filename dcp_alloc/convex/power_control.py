"""The method `convex` for a formulation that gains from power: a search over channels, then condensation.

Both parts are needed. Where interference is strong, the best plan switches most links off on each channel,
which condensation from a uniform start seldom finds. Where links share channels, the powers matter most.
"""

from dcp_alloc.convex.best_powers import best_found
from dcp_alloc.convex.pipeline import Pipeline
from dcp_alloc.convex.stages import FAIRNESS
from dcp_alloc.model.method import Outcome, Request
from dcp_alloc.model.ranking import FAIREST, MOST_STABLE
from dcp_alloc.search.greedy_rounding import plan_from
from dcp_alloc.search.power_moves import LEAST_POWER

# Of the search for fairness, which only has to serve as many links as can be served.
FEW_SWEEPS = 4


def power_control(run: Pipeline, request: Request) -> Outcome:
    tradeoff, min_kept = request.tradeoff, request.min_kept
    search = run.power_search
    plain = run.search  # at the least powers, with the paper's objectives

    run.clock.report("local search: admission")
    if request.start is not None:
        use = plan_from(run.scaled, request.start, run.clock)
        given = request.start_power
        search.improve(search.equal_shares(use) if given is None else use * (given + LEAST_POWER))
    use = plain.maximise_fairness(run.scaled.empty(), FEW_SWEEPS).use
    if (run.scaled.usable.any(axis=1) > use.any(axis=1)).any():
        plain.maximise_fairness(use)
    run.clock.report("local search: objective")
    search.improve(search.equal_shares(plain.archive.best(FAIREST).use))
    run.record(FAIRNESS.name, "local search", search.best() > 0, search.best())

    if run.held.any() and (tradeoff[1] or search.archive.best(FAIREST).score.kept < min_kept):
        run.clock.report("local search: trade-off")
        plain.maximise_kept(plain.archive.best(MOST_STABLE).use)
        search.trade_off(plain.archive.best(MOST_STABLE, min_kept).use, tradeoff, min_kept)
        balanced = search.best(tradeoff, min_kept)
        run.record("tradeoff", "local search", balanced > 0, balanced)
    power = best_found(run, tradeoff, min_kept)
    return run.outcome(power > 0, None, power)
