"""Power allocation for the least outage on fixed channels, as a geometric program.

A row of the plan is a link on a channel. One whose SINR is t times its target has an outage probability of
about t^(-k / σ) / 2, where σ is the standard deviation of that SINR in dB. So the sum is a posynomial, and so
is every constraint on the powers:

    minimise    Σ t^(-k / σ)
    subject to  t (F p + u) <= p,   Σ p <= 1 for each sender,   t >= 1
"""

from functools import partial

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcp_alloc.convex.geometric import sums
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.model import power_allocation
from dcp_alloc.model.feasibility import Scaled, active_sets
from dcp_alloc.model.network import interference_channel
from dcp_alloc.solvers.backends import TOLERANCE
from dcp_alloc.solvers.calls import Call, Solvers
from dcp_alloc.solvers.compiled import Compiled
from dcp_alloc.solvers.expressions.gp_atoms import posynomials
from dcp_alloc.solvers.memory import require_memory
from dcp_alloc.support.arrays import Floats, from_db
from dcp_alloc.support.clock import Clock

# k, for each σ of margin to divide the outage by e², as it does in the body of a normal distribution.
# Spare budget buys small margins, where the heavy tails of `model.radio.fading` do not matter yet.
DECAY = 2 * 10 / np.log(10)
# Beyond a margin of this many σ the outage is under 0.2%, and more power would be wasted.
MAX_MARGIN_SIGMAS = 6.0
# A smaller σ counts as this, since a steeper posynomial stalls the solvers.
MIN_SIGMA_DB = 0.2
# A row's σ depends on which interferers are strongest, so a second pass uses the powers of the first.
PASSES = 2


def program(
    worst_case: Pairs, mean: Pairs, sigma_db: Floats, heard: Floats
) -> tuple[cp.Problem, cp.Variable]:
    """The problem, and its powers as shares of the budget. All vectors run over the rows of the plan.

    Args:
        heard: The share of the time that each row's receiver hears its sender at all.
        worst_case, mean: The rows, with and without the fade margins of the network's `reliability`.
    """
    p = cp.Variable(mean.size, pos=True, name="p")
    t = cp.Variable(mean.size, pos=True, name="t")
    sent = cp.hstack([p, np.ones(1)])  # by each row, then by the noise

    constraints = [t >= 1, t <= from_db(MAX_MARGIN_SIGMAS * sigma_db)]
    for rows in mean.interference:  # t (F p + u) <= p
        constraints.append(cp.multiply(t[rows.row], sums(rows, sent)) <= p[rows.row])
    if worst_case is not mean:  # the plan stays valid
        constraints += [sums(rows, sent) <= p[rows.row] for rows in worst_case.interference]
    constraints += [sums(rows, p) <= 1 for rows in mean.budgets]
    use_and_power = cp.hstack([np.ones(mean.size), p])
    constraints += [sums(rows, use_and_power) <= 1 + 1e-6 for rows in worst_case.resources]
    if len(levels_mw := mean.scaled.levels_mw):
        budget_mw = mean.budget_mw
        constraints += [p >= 0.99 * levels_mw[0] / budget_mw, p <= 1.01 * levels_mw[-1] / budget_mw]

    outage = cp.multiply(heard, cp.gmatmul(sparse.diags_array(-DECAY / sigma_db).tocsr(), t))
    total = posynomials(cp.reshape(outage, (1, mean.size), order="C"))[0]
    return cp.Problem(cp.Minimize(total), constraints), p


def min_outage_powers(scaled: Scaled, least: Floats, solver: str, clock: Clock) -> tuple[Floats, list[str]]:
    """Valid powers for the channels of `least`, (links, channels), and notes. Fading must be known."""
    network = scaled.network
    worst_case = Pairs(scaled, least > 0)
    mean = (
        worst_case if network.reliability is None else Pairs(Scaled.of(network, fade_margin=False), least > 0)
    )
    require_memory(worst_case.cones, "give the plan its least powers, or use fewer channels")
    heard = np.maximum(mean.flat(network.heard[network.sender, network.receiver]), 1e-3)

    best = least
    solvers = Solvers(solver, clock)
    for _ in range(PASSES):
        clock.report("safest powers")
        problem, p = program(worst_case, mean, mean.flat(_sigma_db(scaled, best)), heard)
        compiled = Compiled(problem, gp=True)
        shares = solvers.solve("safest powers", compiled, TOLERANCE, partial(_value_of, p), worst_case.cones)
        if shares is not None:
            found = power_allocation.made_valid(scaled, least, mean.table(shares))
            best = max(best, found, key=lambda power: power_allocation.expected_successes(scaled, power))
    return power_allocation.improved_levels(scaled, best, clock), solvers.notes


def _value_of(p: cp.Variable, call: Call) -> Floats | None:
    return p.value if call.has_point and np.isfinite(p.value).all() else None


def _sigma_db(scaled: Scaled, power: Floats) -> Floats:
    """(links, channels): the standard deviation of each row's SINR."""
    power_mw = power * scaled.budget_mw[:, None]
    sigma_db = np.zeros(power.shape)
    for s, links in active_sets(power):
        _, sigma_db[links, s] = interference_channel(scaled.network, s, links).sinr_fading_db(
            power_mw[links, s]
        )
    return np.maximum(sigma_db, MIN_SIGMA_DB)
