"""`verify`, `safest_powers` and `judge`: checking what is given, making it hold, and counting what did."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from dcp_alloc.api.formulation import formulation_of
from dcp_alloc.formats.holdout import judged
from dcp_alloc.formats.plans import Plan, respelt
from dcp_alloc.formats.reading import network_of
from dcp_alloc.formats.scenario import Scenario
from dcp_alloc.formats.site import Site
from dcp_alloc.formats.tables.files import PathLike
from dcp_alloc.model.feasibility import Scaled, assignments, least_powers
from dcp_alloc.model.formulation import Formulation
from dcp_alloc.model.network import Network, check_network, require_targets, require_targets_for_a_schedule
from dcp_alloc.model.plan import Assignment, Link, assignments_of
from dcp_alloc.model.radio.sinr import TOLERANCE_DB
from dcp_alloc.model.schedule import as_cells
from dcp_alloc.model.verify import Verdict, Violation, powers_mw
from dcp_alloc.model.verify import verify as verify_plan
from dcp_alloc.results.result import Result
from dcp_alloc.solvers import backends
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.clock import Clock
from dcp_alloc.support.errors import InputError
from dcp_alloc.tsch.slotframe import Slotframe
from dcp_alloc.tsch.verify import verify_schedule

ASSUMED_FADING_DB = 2.0


def verify(network: Network, plan: Any, *, constraints: Callable[[Any], Any] | None = None) -> Verdict:
    """Find every rule that a plan or a schedule breaks, from the network's gains and the given powers alone.

    A `ScheduleResult` is checked in its own slotframe. For a `Schedule`, the scenario's `slots` and `hopping`
    come first, then the schedule's own, and then the defaults.

    Args:
        constraints: As for `solve`. A plan must also meet these, at its own powers.
    """
    check_network(network)
    if (cells := as_cells(plan)) is None:
        if constraints is None:
            return verify_plan(network, plan)
        return verify_under(network, plan, formulation_of(Scaled.of(network), constraints=constraints))
    if constraints is not None:
        raise InputError("constraints are about channels, so they are for plans, and this is a schedule")
    require_targets_for_a_schedule(network)
    made_for = {key: getattr(network.tsch, key) or getattr(cells, key) for key in ("slots", "hopping")}
    slotframe = getattr(plan, "frame", None) or Slotframe.of(
        network.channels, network.tsch._replace(**made_for)
    )
    return verify_schedule(network, slotframe, cells)


def verify_under(network: Network, plan: Any, formulation: Formulation) -> Verdict:
    """A user-defined constraint has the same tolerance on power as the others, in either direction."""
    rows = assignments_of(plan)
    verdict = verify_plan(network, rows)
    power = powers_mw(network, rows)[0] / formulation.scaled.budget_mw[:, None]
    found = formulation.breaches(power, TOLERANCE_DB)
    broken = [Violation("constraint", "", None, None, None, ", ".join(breach)) for breach in found]
    return replace(verdict, violations=(*verdict.violations, *broken))


def safest_powers(network: Network, plan: Result | Iterable[Assignment], *, solver: str = "clarabel") -> Plan:
    """A plan with the same channels, and with powers that a geometric program chooses for the least outage.

    The powers keep to the radio's levels, and their expected outage is never above that of `plan`. If the
    network has no `fading_db`, every gain is taken to have a standard deviation of 2 dB.

    Raises:
        InputError: `plan` is not valid, and no valid powers were found that hold as well as its own.
    """
    check_network(network)
    solver = backends.require(solver)
    given = plan.plan if isinstance(plan, Result) else Plan(plan)
    scaled = Scaled.of(_with_fading(network))
    power_mw, unknown_rows = powers_mw(network, given)
    before = verify(scaled.network, given)
    if not unknown_rows and (least := least_powers(scaled, power_mw > 0)) is not None:
        found = Plan(assignments(scaled, safest_of(scaled, least, solver, Clock())[0]))
        if (after := verify(scaled.network, found)) and (after.holds or 0) >= (before.holds or 0):
            return found
    if not before:
        raise InputError(f"no valid powers on these channels are as reliable as the plan's own. {before}")
    return given


def judge(survey: PathLike, plan: Result | Iterable[Assignment], **keys: Any) -> Verdict:
    """Verify a plan on a survey that it was not made from, and count in how many sweeps each assignment held.

    `survey` and `keys` are the arguments of `read`. If they give neither links nor a sink, the plan's links
    are used. If the survey has a single sweep and `fading_db` is set, `holds` is estimated and not counted.
    """
    given = plan.plan if isinstance(plan, Result) else Plan(plan)
    site = Site(Scenario(survey, keys), timed=None)
    given = respelt(given, site.names)
    return judged(site, network_of(site, [Link(row.tx, row.rx) for row in given]), given.rows)


def _with_fading(network: Network) -> Network:
    return network.replace(fading_db=ASSUMED_FADING_DB) if network.fading_db is None else network


def safest_of(scaled: Scaled, least: Floats, solver: str, clock: Clock) -> tuple[Floats, list[str]]:
    from dcp_alloc.convex.safest_powers import min_outage_powers

    require_targets(scaled.network, "the safest powers are those that most often meet a target")
    if not least.any():
        return least, []
    power, notes = min_outage_powers(
        replace(scaled, network=_with_fading(scaled.network)), least, solver, clock
    )
    if scaled.network.fading_db is None:
        notes.append(f"safest powers: fading is not known, so fading_db = {ASSUMED_FADING_DB:g} is assumed")
    return power, notes
