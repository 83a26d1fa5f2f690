"""Geometric programs of power control on one channel, each stated twice: in plain cvxpy, and for dcp_alloc.

The first four are from Chiang, Tan, Palomar, O'Neill and Julian (2007), and Kandukuri and Boyd (2002).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import dcp_alloc as da

NOISE_MW = 0.01
OUTAGE_SINR = 0.5


class Problem(NamedTuple):
    """Each function takes the powers, and the inverses of the SINRs. `limited` <= `limit` is the constraint.

    Attributes:
        is_about_rates: dcp_alloc gets the objective and the limits as rates, and cvxpy as SINRs.
    """

    objective: Callable[[Any, Any], Any]
    limited: Callable[[Any, Any], Any]
    limit: np.ndarray
    is_about_rates: bool = False


def gains(links: int, seed: int) -> np.ndarray:
    """From sender j to receiver i."""
    rng = np.random.default_rng(seed)
    return np.where(np.eye(links), rng.uniform(0.5, 2, links), rng.uniform(0.02, 0.5, (links, links)) / links)


def network_of(H: np.ndarray) -> da.Network:
    return da.Network.from_links(H, rows="receivers", noise_mw=NOISE_MW, max_power_mw=1, min_sinr_db=None)


def problems(H: np.ndarray) -> dict[str, Problem]:
    links = len(H)
    relative = H / np.diag(H)[:, None]

    def inverse_success(p: Any, _: Any) -> Any:
        """Under Rayleigh fading, with no noise."""
        others = [np.flatnonzero(np.arange(links) != i) for i in range(links)]
        factors = [1 + cp.multiply(OUTAGE_SINR * relative[i, j], p[j]) / p[i] for i, j in enumerate(others)]
        return cp.hstack([cp.prod(each) for each in factors] + [0.01 / p[i] for i in range(links)])

    first = np.arange(links) == 0
    even = np.prod(1 + OUTAGE_SINR * relative * (1 - np.eye(links)), axis=1)
    return {
        "max-min SINR": Problem(
            lambda p, isr: cp.Minimize(cp.max(isr)), lambda p, isr: cp.sum(p), np.array([0.5])
        ),
        "least power": Problem(
            lambda p, isr: cp.Minimize(cp.sum(p)), lambda p, isr: isr, 1 / np.linspace(1, 3, links)
        ),
        "one rate": Problem(
            lambda p, isr: cp.Minimize(isr[0]), lambda p, isr: isr[~first], np.full(links - 1, 0.5), True
        ),
        "outage": Problem(
            lambda p, isr: cp.Minimize(cp.sum(p)), inverse_success, np.append(1.01 * even, np.ones(links))
        ),
    }


def by_cvxpy(H: np.ndarray, problem: Problem, **options: Any) -> tuple[float, np.ndarray]:
    """The value and the duals of what `for_dcp_alloc` states, from those of the logarithms."""
    p = cp.Variable(len(H), pos=True)
    isr = cp.hstack(
        [
            (np.delete(row, i) @ p[np.arange(len(H)) != i] + NOISE_MW) / (row[i] * p[i])
            for i, row in enumerate(H)
        ]
    )
    limits = problem.limited(p, isr) <= problem.limit
    value = cp.Problem(problem.objective(p, isr), [limits, p <= 1]).solve(
        gp=True, solver="CLARABEL", **options
    )
    of_logs = np.ravel(limits.dual_value)
    if problem.is_about_rates:
        return np.log2(1 + 1 / value), of_logs * (1 + problem.limit) / (1 + value)
    return value, of_logs * value / problem.limit


def for_dcp_alloc(problem: Problem) -> dict[str, Any]:
    if problem.is_about_rates:
        floors = np.log2(1 + 1 / problem.limit)
        return {
            "objective": lambda m: cp.Maximize(m.rate[0]),
            "constraints": lambda m: {"limits": m.rate[1:] >= floors},
        }
    return {
        "objective": lambda m: problem.objective(m.mw, 1 / m.sinr),
        "constraints": lambda m: {"limits": problem.limited(m.mw, 1 / m.sinr) <= problem.limit},
    }
