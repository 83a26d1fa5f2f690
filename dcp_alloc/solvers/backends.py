"""The solvers for convex problems: which are installed, and their options."""

import math
from functools import cache
from importlib.util import find_spec
from typing import Any

from dcp_alloc.support.choices import SOLVERS
from dcp_alloc.support.errors import InputError, check_choice

# The accuracy that `paper` asks for: far finer than ω. At 1e-8, later steps stall.
TOLERANCE = 1e-5
# A generous guess, for each exponential cone.
SECONDS_PER_ECOS_ITERATION = 1e-5
# A first-order method gets no further in any useful time.
SCS_TOLERANCE = 1e-4
# SCS is near the optimum long before it converges, so its iterations are capped: at that tolerance, and
# above.
SCS_ITERATIONS = 1500
SCS_ROUGH_ITERATIONS = 400


@cache
def installed() -> tuple[str, ...]:
    return tuple(solver for solver in SOLVERS if find_spec("casadi" if solver == "ipopt" else solver))


def missing() -> dict[str, str]:
    """How to get each solver that is not installed."""
    remedies = {
        "ecos": "run `pip install ecos`. From Python 3.13 on it has no wheel, so pip needs a C compiler",
        "ipopt": 'run `pip install ".[ipopt]"` in a clone of dcp_alloc, or `pip install casadi`',
    }
    return {
        solver: f"the solver {solver} is not installed: {remedies.get(solver, f'run `pip install {solver}`')}"
        for solver in SOLVERS
        if solver not in installed()
    }


def require(solver: str) -> str:
    """The solver's name in lower case. One that is not installed is refused, with how to get it."""
    solver = check_choice("solver", solver, SOLVERS)
    if solver not in installed():
        raise InputError(missing()[solver])
    return solver


def lacks_a_cone(solver: str) -> str:
    """Why it could not take a problem. Clarabel and SCS take all."""
    if solver == "ipopt":
        return (
            "ipopt takes sums of exponentials, their logarithms and piecewise-linear functions, "
            "and your objective or constraints need more"
        )
    return f"{solver} has no power cone and no semidefinite cone, and your objective or constraints need one"


def options(
    solver: str, tolerance: float, *, careful: bool = False, seconds: float = math.inf, cones: int = 1
) -> dict[str, Any]:
    """Every option that is ever changed, since Clarabel's stick from one warm solve to the next."""
    if solver == "clarabel":
        return {
            "tol_gap_abs": tolerance,
            "tol_gap_rel": tolerance,
            "tol_feas": tolerance,
            # A step can stall just short of its tolerance. Its point is checked like any other.
            "reduced_tol_gap_rel": 1e-3 if tolerance >= 1e-6 else 5e-5,
            "iterative_refinement_enable": careful or tolerance < 1e-6,
            "max_step_fraction": 0.8 if careful else 0.99,
            "max_threads": 1,  # its threads spend more time waiting than they save
            "time_limit": seconds,
            "min_switch_step_length": 0.01,  # at its own 0.1, it changes its scaling too soon, and stalls
        }
    if solver == "ecos":
        # ECOS has no time limit, so it gets the iterations that are sure to fit.
        iterations = min(400 if careful else 150, seconds / (SECONDS_PER_ECOS_ITERATION * cones))
        return {
            "abstol": tolerance,
            "reltol": tolerance,
            "feastol": tolerance,
            "max_iters": max(1, int(iterations)),
        }
    if solver == "ipopt":
        return {
            "tol": tolerance,
            "constr_viol_tol": min(tolerance, 1e-4),
            "max_iter": 1000 if careful else 300,
            "max_wall_time": min(seconds, 1e20),
            "mu_strategy": "monotone" if careful else "adaptive",
            "print_level": 0,
            "sb": "yes",  # no banner
            "fast_step_computation": "no" if careful else "yes",  # as Clarabel's refinement
            "mumps_pivot_order": 2,  # approximate minimum fill
            "mumps_scaling": 77 if careful else 0,
            "mumps_permuting_scaling": 7 if careful else 0,
        }
    scs_iterations = SCS_ROUGH_ITERATIONS if tolerance > SCS_TOLERANCE else SCS_ITERATIONS
    return {
        "eps_abs": max(tolerance, SCS_TOLERANCE),
        "eps_rel": max(tolerance, SCS_TOLERANCE),
        "max_iters": 3 * scs_iterations if careful else scs_iterations,
        "scale": 0.1,
        "adaptive_scale": careful,  # as a rule, rescaling only sets it back
        "time_limit_secs": 0.0 if math.isinf(seconds) else seconds,
    }
