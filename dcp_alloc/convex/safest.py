"""The powers that hold best on fixed channels, as a geometric program.

A row whose SINR is t times its target misses about half of t^(-k / σ) of the time, where σ is the spread of
that SINR in dB. Their sum is a posynomial, and so is every rule that the powers must keep.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcp_alloc.convex import solvers
from dcp_alloc.convex.compiled import Compiled
from dcp_alloc.convex.geometric import Posynomials, sums
from dcp_alloc.convex.memory import require_memory
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.model import spending
from dcp_alloc.model.arrays import Floats, from_db
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.powers import Scaled
from dcp_alloc.model.reception import receptions

# k, for each spread of margin to divide the misses by e², as it does in the body of a normal distribution.
# Spare budget buys small margins, where the heavy tails of `model.fading` do not matter yet.
DECAY = 2 * 10 / np.log(10)
# Beyond this many spreads a row misses less than twice in a thousand, and more power would be wasted.
AMPLE = 6.0
# A steadier row counts as this unsteady, since a steeper posynomial stalls the solvers.
STEADIEST_DB = 0.2


def program(wary: Pairs, plain: Pairs, spread_db: Floats, heard: Floats) -> tuple[cp.Problem, cp.Variable]:
    """The problem, and its powers as shares of the budget. All vectors run over the rows of the plan.

    Args:
        wary, plain: The rows, with and without the margins of the network's `reliability`.
    """
    p = cp.Variable(plain.size, pos=True, name="p")
    t = cp.Variable(plain.size, pos=True, name="t")
    sent = cp.hstack([p, np.ones(1)])  # by each row, then by the noise

    constraints = [t >= 1, t <= from_db(AMPLE * spread_db)]
    for rows in plain.interference:  # t (F p + u) <= p
        constraints.append(cp.multiply(t[rows.row], sums(rows, sent)) <= p[rows.row])
    if wary is not plain:  # the plan stays valid
        constraints += [sums(rows, sent) <= p[rows.row] for rows in wary.interference]
    constraints += [sums(rows, p) <= 1 for rows in plain.budgets]
    constraints += [sums(rows, cp.hstack([np.ones(plain.size), p])) <= 1 + 1e-6 for rows in wary.rations]
    if len(levels_mw := plain.scaled.levels_mw):
        budget_mw = plain.scaled.budget_mw[plain.link]
        constraints += [p >= 0.99 * levels_mw[0] / budget_mw, p <= 1.01 * levels_mw[-1] / budget_mw]

    misses = cp.multiply(heard, cp.gmatmul(sparse.diags_array(-DECAY / spread_db).tocsr(), t))
    total = Posynomials(cp.reshape(misses, (1, plain.size), order="C"))[0]
    return cp.Problem(cp.Minimize(total), constraints), p


def safest(scaled: Scaled, least: Floats, solver: str, clock: Clock) -> tuple[Floats, list[str]]:
    """Valid powers for the channels of `least`, (links, channels), and notes. Fading must be known."""
    network, use = scaled.network, least > 0
    wary = Pairs(scaled, use)
    plain = wary if network.reliability is None else Pairs(Scaled.of(network, wary=False), use)
    require_memory(wary)
    heard = wary.flat(network.heard[network.sender, network.receiver])

    best, notes = least, list[str]()
    # A row's spread depends on which interferers are loudest, so the second pass uses those of the first.
    for _ in range(2):
        clock.report("safest powers")
        problem, p = program(wary, plain, wary.flat(_spread_db(scaled, best)), np.maximum(heard, 1e-3))
        for name in dict.fromkeys((solver, *solvers.installed())):
            if clock.expired():
                return best, notes
            options = solvers.options(name, solvers.TOLERANCE, seconds=clock.remaining, cones=wary.terms)
            call = solvers.call(Compiled(problem, gp=True), name, options)
            if call.interrupted:
                clock.interrupt()
            if call.has_point and np.isfinite(p.value).all():
                found = spending.made_valid(scaled, least, wary.table(p.value))
                best = max(best, found, key=lambda power: spending.holds(scaled, power))
                break
            notes.append(f"safest powers: {name} failed")
    return spending.tuned_levels(scaled, best, clock), list(dict.fromkeys(notes))


def _spread_db(scaled: Scaled, power: Floats) -> Floats:
    power_mw, spread_db = power * scaled.budget_mw[:, None], np.zeros(power.shape)
    for heard in receptions(scaled.network, power_mw):
        spread_db[heard.links, heard.s] = heard.wander_db(power_mw[heard.links, heard.s])[1]
    return np.maximum(spread_db, STEADIEST_DB)
