"""What the entry points do with `objective`, `constraints` and `start`."""

from typing import Any

import numpy as np

from dcp_alloc.formats.plans import Plan
from dcp_alloc.model.feasibility import Scaled, least_powers
from dcp_alloc.model.formulation import Formulation, Function
from dcp_alloc.model.network import Network
from dcp_alloc.model.validation import checks
from dcp_alloc.model.verify import powers_mw
from dcp_alloc.results.result import Result
from dcp_alloc.support.arrays import Floats, from_db
from dcp_alloc.support.errors import InputError, some


def formulation_of(
    scaled: Scaled,
    *,
    objective: Function | str | None = None,
    constraints: Function | None = None,
    mode: str = "dcp",
) -> Formulation:
    """It imports cvxpy only if there is something user-defined."""
    if objective is None and constraints is None:
        return Formulation(scaled)
    from dcp_alloc.convex.formulation.user import UserFormulation
    from dcp_alloc.convex.stepped import MODELS

    return UserFormulation(MODELS[mode], scaled, objective, constraints)


def for_what_is_left(name: str, function: Any, passed: Network, left: Network) -> Any:
    """The "objective" or the "constraints" that were written for `passed`, for a part of that network."""
    if not callable(function) or left is passed:
        return function
    from dcp_alloc.convex.formulation.indices import reindexed

    return reindexed(name, function, passed, left)


def require_linear(formulation: Formulation, who: str) -> None:
    for constraint in formulation.nonlinear.values():
        raise InputError(
            f"{constraint}, is not linear in use and mW, or is a lower "
            f"limit on mW, so {who} cannot take it; the methods exact, convex and paper do. "
            "A limit on a ratio is linear once it is multiplied out"
        )


def needs_decomposition(formulation: Formulation) -> bool:
    """Whether a proof does, since the formulation is more than fairness under linear constraints."""
    return formulation.has_objective or bool(formulation.nonlinear)


def require_a_bound(formulation: Formulation, who: str) -> None:
    if not (obstacle := formulation.obstacle_to_a_bound):
        return
    scaled = formulation.scaled
    if scaled.network.shape[1] == 1 and least_powers(scaled, scaled.usable) is None:
        obstacle += ". Nor is it a geometric program, since the links cannot all be served together"
    raise InputError(f"{obstacle}, so {who} can prove no bound; the methods convex and paper need none")


def start_of(network: Network, start: Any) -> tuple[Floats | None, Floats | None, list[str]]:
    """A plan, a result or an x, as an x of (links, channels); its powers, if it has any; and notes."""
    if start is None:
        return None, None, []
    first_row = start[0] if isinstance(start, list) and start else None
    is_table = isinstance(first_row, list | tuple | np.ndarray) and not any(
        isinstance(each, str) for each in first_row
    )
    if isinstance(start, np.ndarray) or is_table:
        x = checks.numbers("start", start)
        if x.shape != network.shape:
            raise InputError(f"start has shape {x.shape}, but needs {network.shape} for links and channels")
        checks.require("start", x, np.isfinite(x) & (x >= 0), "zero or more")
        return x, None, []
    power_mw, unknown_rows = powers_mw(network, start.plan if isinstance(start, Result) else Plan(start))
    notes = [f"assignments of start that were left out: {some(unknown_rows, 3)}"] if unknown_rows else []
    return np.sign(power_mw), power_mw / from_db(network.max_power_dbm[network.sender, None]), notes
