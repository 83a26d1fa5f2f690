"""The relaxation on IPOPT, the paper's own solver, through casadi.

It is the same smooth problem as `Relaxation`, with exact sparse first and second derivatives. IPOPT needs
no cones, so it gets each sum as one sparse product, with one exponential for each pair.
"""

import time

import casadi as ca
import numpy as np
from scipy import sparse

from dcp_alloc.convex.base import TINY
from dcp_alloc.convex.pairs import Block, Pairs
from dcp_alloc.convex.solvers.conic import Call
from dcp_alloc.support.arrays import Floats

OPTIONS: dict[str, object] = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 1000,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
}
WARM: dict[str, object] = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-6,
    "warm_start_slack_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
    "mu_init": 1e-3,
}
SHARED = {"hess_lag": "hess_l", "jac_g": "jac_g", "grad_f": "grad_f"}


class Ipopt:
    """Maximises (12) for a given α, or with `direct`, (8) itself."""

    def __init__(
        self, pairs: Pairs, tolerance: float, seconds: float, *, warm: bool = True, direct: bool = False
    ) -> None:
        started = time.perf_counter()
        self.pairs = pairs
        size = pairs.size
        beta, gamma, alpha = (ca.MX.sym(name, size) for name in ("beta", "gamma", "alpha"))
        sent = ca.vertcat(ca.exp(beta + gamma), 1)
        first, second = (column.tolist() for column in pairs.exclusions.T)
        rows = ca.vertcat(
            beta - gamma + ca.log(_matrix(pairs.interference, size) @ sent),
            _matrix(pairs.budgets, size) @ sent - 1,  # with a logarithm, its Hessian would be dense
            ca.log(ca.exp(beta[first]) + ca.exp(beta[second])) if first else ca.MX(0, 1),
        )
        objective = ca.dot(pairs.scaled.network.weight[pairs.link] * alpha, beta)
        counts = ca.MX.sym("counts", 0)
        if direct:
            links, link = np.unique(pairs.link, return_inverse=True)
            sums = ca.DM(sparse.csc_matrix((np.ones(size), (link, np.arange(size))))) @ ca.exp(beta)
            # A variable for each link's sum keeps the Hessian sparse.
            counts = ca.MX.sym("counts", len(links))
            objective = ca.dot(pairs.scaled.network.weight[links], ca.log(counts))
            rows = ca.vertcat(rows, counts - sums)

        problem = {"x": ca.vertcat(beta, gamma, counts), "p": alpha, "f": -objective, "g": rows}

        def solver(extra: dict[str, object], **given: ca.Function) -> ca.Function:
            options = {
                "print_time": False,
                "expand": True,
                "ipopt": OPTIONS | {"tol": tolerance, "max_wall_time": seconds} | extra,
            }
            return ca.nlpsol("relaxation", "ipopt", problem, options | given)

        self._cold = solver({})
        derivatives = {name: self._cold.get_function(f"nlp_{own}") for name, own in SHARED.items()}
        self._warm = solver(WARM, **derivatives) if warm and not direct else None
        log_need = np.log(pairs.flat(pairs.scaled.noise))
        ones = np.ones(counts.numel())
        self._bounds = {
            "lbx": np.concatenate([np.full(size, pairs.floor), pairs.floor + log_need, 1e-6 * ones]),
            "ubx": np.concatenate([np.zeros(2 * size), np.inf * ones]),
        }
        self._start = {"x0": np.concatenate([np.full(size, -4.0), log_need / 2, ones])}
        self._last: dict[str, ca.DM] | None = None
        self._set_up = time.perf_counter() - started

    def step(self, x: Floats) -> Call:
        """Condense at x, (links, channels), and solve. Set-up time is booked to the first step."""
        share = np.maximum(self.pairs.flat(x), TINY)
        alpha = share / np.bincount(self.pairs.link, share)[self.pairs.link]  # (11)
        solver, start = self._cold, self._start
        if self._warm and self._last:
            solver, start = (
                self._warm,
                {"x0": self._last["x"], "lam_x0": self._last["lam_x"], "lam_g0": self._last["lam_g"]},
            )
        started = time.perf_counter()
        self._last = solver(p=alpha, ubg=0, **self._bounds, **start)
        seconds, stats = time.perf_counter() - started, solver.stats()
        status = {
            "Solve_Succeeded": "optimal",
            "Solved_To_Acceptable_Level": "optimal_inaccurate",
            "Maximum_WallTime_Exceeded": "user_limit",
        }
        set_up, self._set_up = self._set_up, 0.0
        return Call(
            status.get(stats["return_status"], "solver_error"),
            stats["iter_count"],
            set_up,
            seconds,
            False,
            bool(set_up),
        )

    def point(self) -> tuple[Floats, Floats]:
        assert self._last is not None
        beta, gamma = np.split(np.array(self._last["x"]).ravel()[: 2 * self.pairs.size], 2)
        return beta, gamma


def _matrix(blocks: list[Block], pairs: int) -> ca.DM:
    """The blocks' terms as one sparse matrix. Terms that were split for padding add up again."""
    rows = np.concatenate([np.repeat(block.row, block.pair.shape[1]) for block in blocks])
    columns = np.concatenate([block.pair.ravel() for block in blocks])
    factors = np.exp(np.concatenate([block.log_factor.ravel() for block in blocks]))
    rows = np.unique(rows, return_inverse=True)[1]
    return ca.DM(sparse.csc_matrix((factors, (rows, columns)), shape=(rows.max() + 1, pairs + 1)))
