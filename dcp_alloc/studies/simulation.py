"""The coordinator's loop of the paper's assumption 6: plan, let the world change, and plan again."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcp_alloc.api.formulation import for_what_is_left
from dcp_alloc.api.options import excluding
from dcp_alloc.api.plans import solve
from dcp_alloc.model import objectives
from dcp_alloc.model.feasibility import NO_TARGET_DB
from dcp_alloc.model.network import Network
from dcp_alloc.model.ranking import MOST_STABLE
from dcp_alloc.model.validation import checks
from dcp_alloc.results.layout import Displayed, Section, of_frame
from dcp_alloc.results.result import Result
from dcp_alloc.studies.epochs import Dynamics, evolve
from dcp_alloc.support.clock import Progress
from dcp_alloc.support.errors import InputError, Interrupted

NO_MEMORY = "no memory"
USUAL_EPOCHS = 20
OF_AN_OBJECTIVE = ("objective", "objective_gap", "sum_rate", "min_rate")


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Displayed):
    """What `simulate` returns. `results[policy][epoch]` is a verified `Result`.

    A policy is named by its trade-off, such as "1,1", or is "no memory" if it ignores the previous plan.
    """

    results: dict[str, list[Result]]
    _rows: list[dict[str, Any]]

    def to_frame(self) -> pd.DataFrame:
        """A pandas table with a row for each policy and epoch.

        `handoffs` is the sum of `forced`, the number that even the most stable plan found makes, and
        `chosen`, the rest. `lost` counts the forced handoffs whose channel is no longer idle. `mean_channels`
        is the weighted geometric mean of channels per served link. It expresses fairness in a form that can
        be compared between epochs with different links.

        With an objective, the table also has `objective` and `objective_gap`, and the unweighted `sum_rate`
        and `min_rate` of the links, in bit/s/Hz.
        """
        return pd.DataFrame(self._rows)

    def summary(self) -> pd.DataFrame:
        """A pandas table of each policy's means over all epochs after the first."""
        frame = self.to_frame()
        later = frame[frame["epoch"] >= min(1, frame["epoch"].max())]
        columns = ["served_weight", "fairness", "mean_channels", "handoffs", "forced", "chosen"]
        if "objective" in frame:
            columns += [name for name in OF_AN_OBJECTIVE if later[name].notna().any()]
        if later["holds"].notna().any():
            columns.append("holds")
        return later.groupby("policy", sort=False)[columns].mean()

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "summary": self.summary().reset_index().to_dict("records"),
            "epochs": [dict(row) for row in self._rows],
        }

    def __repr__(self) -> str:
        return f"<Simulation: {len(self._rows) // len(self.results)} epochs of {', '.join(self.results)}>"

    def sections(self) -> list[Section]:
        columns = ["epoch", "links", "channels", "unserved", "fairness", "forced", "chosen"]
        frame, summary = self.to_frame(), self.summary().reset_index()
        if "objective" in frame:
            columns[4:5] = [name for name in OF_AN_OBJECTIVE if name in summary]
            for table in (frame, summary) if "objective_gap" in summary else ():
                table["objective_gap"] = table["objective_gap"].map("{:.2%}".format, na_action="ignore")
            summary = summary.drop(columns=["fairness", "mean_channels"])
        by_policy = frame.groupby("policy", sort=False)
        return [
            *(of_frame(f"Policy {policy}", rows[columns]) for policy, rows in by_policy),
            of_frame("Means after the first epoch; every plan is verified", summary),
        ]


def simulate(
    network: Network | Iterable[Network],
    epochs: int | None = None,
    *,
    tradeoffs: Iterable[Sequence[float] | None] = ((1, 1), None),
    dynamics: Dynamics | None = None,
    method: str = "exact",
    seed: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> Simulation:
    """Plan epoch after epoch, each with the last plan as `previous`. All policies face the same changes.

    Args:
        network: One network, which `dynamics` will change; or one for each epoch, such as `replay` gives.
        epochs: The number of epochs. The default is 20, or as many as there are networks.
        tradeoffs: The policies to compare, each as a `tradeoff` of `solve`. The policy None plans for
            fairness or the objective alone, and ignores the last plan.
        options: Further arguments of `solve`, such as `objective` and `gap`. They apply to each plan.

    Raises:
        Interrupted: On Ctrl-C. It carries the epochs that were finished.
    """
    count = None if epochs is None else checks.whole("epochs", epochs, 1)
    passed = network if isinstance(network, Network) else None
    if isinstance(network, Network):
        network = evolve(network, count or USUAL_EPOCHS, dynamics or Dynamics(), checks.whole("seed", seed))
    elif dynamics is not None:
        raise InputError("dynamics change one network; they cannot be added to a replay")
    if "tradeoff" in options:
        raise InputError(f"simulate compares a list of them: write tradeoffs=[{options['tradeoff']}]")
    policies = {_name(tradeoff): tradeoff for tradeoff in tradeoffs}
    if not policies:
        raise InputError("tradeoffs is empty")
    done = Simulation({name: [] for name in policies}, [])

    for epoch, now in enumerate(network):
        if epoch == count:
            break
        if progress:
            progress(f"epoch {epoch}")
        try:
            outcomes = {}
            for name, past in done.results.items():
                remembering = now.with_previous(past[-1].plan) if past else now
                outcomes[name] = _plan(remembering, passed or now, policies[name], method, seed, options)
        except KeyboardInterrupt:
            raise (Interrupted(done) if epoch else KeyboardInterrupt()) from None
        for name, (result, row) in outcomes.items():
            done.results[name].append(result)
            done._rows.append({"policy": name, "epoch": epoch, **row})
    if not done._rows:
        raise InputError("there is no network to simulate")
    return done


def _name(tradeoff: Sequence[float] | None) -> str:
    if tradeoff is None:
        return NO_MEMORY
    checks.tradeoff(tradeoff)
    return ",".join(f"{weight:g}" for weight in tradeoff)


def _plan(
    network: Network,
    passed: Network,
    tradeoff: Sequence[float] | None,
    method: str,
    seed: int,
    options: dict[str, Any],
) -> tuple[Result, dict[str, Any]]:
    """`passed` is the network that the user's functions were written for."""
    seen = excluding(network.with_previous(None) if tradeoff is None else network, options.get("exclude"))
    functions = {
        name: for_what_is_left(name, options.get(name), passed, seen) for name in ("objective", "constraints")
    }
    options = options | functions | {"exclude": None}
    result = solve(seen, method, tradeoff=(1, 0) if tradeoff is None else tradeoff, seed=seed, **options)

    previous_cells = objectives.previous_pairs(network)
    kept = sum((row.tx, row.channel) in network.previous for row in result.plan)
    most_kept = kept
    if kept < previous_cells:
        with_targets = network.replace(min_sinr_db=np.maximum(network.min_sinr_db, NO_TARGET_DB), quiet=True)
        most_kept = max(kept, solve(with_targets, "greedy", tradeoff=MOST_STABLE, seed=seed).kept)
    senders = {link.tx for link in network.links}
    row: dict[str, Any] = {
        "links": len(network.links),
        "channels": len(network.channels),
        "unserved": len(result.unserved),
        "served_weight": result.served_weight,
        "fairness": result.fairness,
        "mean_channels": objectives.mean_channels(result.served_weight, result.fairness),
        "fairness_index": result.fairness_index,
        "kept": kept,
        "handoffs": previous_cells - kept,
        "forced": previous_cells - most_kept,
        "chosen": most_kept - kept,
        "lost": sum(tx in senders and channel not in network.channels for tx, channel in network.previous),
        "status": result.status,
        "gap": result.gap,
        "seconds": result.seconds,
        "holds": result.holds,
        "connected": result.connected,
    }
    if options["objective"] is not None:
        rate = result.rate
        measures = result.to_dict()["objective"], result.objective_gap, float(rate.sum()), float(rate.min())
        row |= zip(OF_AN_OBJECTIVE, measures, strict=True)
    return result, row
