"""Good powers on fixed channels, for many plans at once: projected gradient ascent in their logarithms.

The search compares channel choices at these powers. They are rough, and may miss a limit slightly, so a plan
that is kept is made valid first. Powers are (channels, links, plans), as shares of the budget.
"""

import numpy as np
from scipy.optimize import nnls

from dcp_alloc.model.feasibility import BATCH_ENTRIES, Scaled
from dcp_alloc.model.formulation import AugmentedLagrangian, Slopes
from dcp_alloc.model.network import has_target
from dcp_alloc.power.moves import LEAST_POWER
from dcp_alloc.support.arrays import Floats, Mask
from dcp_alloc.support.clock import Clock

# Steps follow the sign of the gradient (Rprop), which needs no scale. Each power has its own step length,
# in natural-log units, which grows while the sign stays, and shrinks when it turns.
FIRST_STEP = 0.4
MAX_STEP = 2.0
STEP_GROWTH = 1.4
STEP_SHRINKAGE = 0.5
# A target that is missed by more than the first, in natural-log units, costs the second for each unit.
FREE_SHORTFALL = 0.01
SHORTFALL_PRICE = 3.0
# A budget or a target within this factor is active.
NEARLY = 1.01
# A smoothed `min` has smaller slopes than this. They would lead to subnormal numbers, which are slow.
NO_SLOPE = 1e-100

# `balanced` ends once its terms are within this factor. An exponent of 1 could make two links take turns.
MAX_BALANCING_STEPS = 200
BALANCED = 1.0001
BALANCING_EXPONENT = 0.8

# `restored` mends relative violations up to the first, until they are under the second.
MAX_VIOLATION = 0.3
ACCURACY = 1e-11
MAX_NEWTON_STEPS = 8
DIFFERENCE_STEP = 1e-7
# It goes on this long after a time limit, since the plan may be the first that can meet the constraints.
GRACE_SECONDS = 0.3


class PowerAscent:
    def __init__(self, scaled: Scaled, clock: Clock) -> None:
        self._scaled = scaled
        self._clock = clock
        sender = scaled.network.sender
        self._same_sender = None if len(set(sender)) == len(sender) else (sender[:, None] == sender) * 1.0
        self._into_others = scaled.coupling.transpose(0, 2, 1)
        self._has_targets = has_target(scaled.network).any()
        levels = np.append(scaled.levels_mw, [] if len(scaled.levels_mw) else [0.0, np.inf])
        self._lowest = (levels[0] / scaled.budget_mw)[:, None]
        self._highest = np.minimum(levels[-1] / scaled.budget_mw, 1.0)[:, None]

    def ascend(self, lagrangian: AugmentedLagrangian, power: Floats, steps: int) -> tuple[Floats, Floats]:
        """The best powers that each plan passes, and their merits."""
        power = best = self._projected(power)
        best_merit = np.full(power.shape[-1], -np.inf)
        length = np.full(power.shape, FIRST_STEP)
        direction = np.zeros(power.shape)
        for taken in range(steps + 1):
            needed = self._scaled.needed_power(power)
            sinr = self._scaled.target[:, None] * power / needed
            goes_on = taken < steps and not self._clock.stop_if_expired()
            merit, slopes = lagrangian.merit(power, sinr, with_slopes=goes_on)
            ratio = np.maximum(needed * self._has_targets, self._lowest) / np.where(power > 0, power, np.inf)
            shortfall = np.log(np.maximum(ratio / (1 + FREE_SHORTFALL), 1.0))
            merit = merit - SHORTFALL_PRICE * shortfall.sum(axis=(0, 1))
            best = np.where(merit > best_merit, power, best)
            best_merit = np.maximum(merit, best_merit)
            if slopes is None:
                break
            gradient, spends_all = self._gradient(power, needed, sinr, slopes, shortfall > 0)
            agreement = np.sign(gradient) * direction
            direction = np.where(agreement < 0, 0.0, np.sign(gradient))
            length *= np.where(agreement > 0, STEP_GROWTH, np.where(agreement < 0, STEP_SHRINKAGE, 1.0))
            length = np.minimum(length, MAX_STEP)
            power = power * np.exp(direction * length)
            power = self._projected(power / np.where(spends_all, self.totals(power), 1.0))
        return best, best_merit

    def totals(self, power: Floats) -> Floats:
        """(links, plans): the share of its budget that each link's sender uses."""
        by_link = power.sum(axis=0)
        return np.asarray(by_link if self._same_sender is None else self._same_sender @ by_link)

    def balanced(self, lagrangian: AugmentedLagrangian, power: Floats) -> Floats:
        """One plan, (channels, links), for a max-min objective with a term for each link that sends.

        Each link's powers are divided by its term, and all are scaled until one budget binds. For rates or
        SINRs on one channel, this fixed-point iteration converges to the optimum.
        """
        sends = power.any(axis=0)
        for _ in range(MAX_BALANCING_STEPS):
            terms = lagrangian.terms_of_least(power)
            if len(terms) != sends.sum() or not (np.isfinite(terms) & (terms > 0)).all():
                break
            if terms.max() < BALANCED * terms.min() or self._clock.stop_if_expired():
                break
            power = power.copy()
            power[:, sends] *= (terms.min() / terms) ** BALANCING_EXPONENT
            power = (power > 0) * np.maximum(power / self.totals(power).max(), LEAST_POWER)
        return power

    def restored(self, lagrangian: AugmentedLagrangian, power: Floats) -> Floats:
        """One plan, (channels, links), moved as little as meets the user's constraints. It may fail.

        This is Newton's method, with the least step that meets every linearised constraint.
        """
        used = np.nonzero(power)

        def residuals(logs: Floats) -> Floats:
            plans = np.zeros((*power.shape, logs.shape[1]))
            plans[used] = np.exp(logs)
            shortfall = np.log(self._scaled.needed_power(plans)[used]) - logs
            return np.vstack([shortfall, self.totals(plans) - 1, lagrangian.residuals(plans)])

        logs = np.log(power[used])[:, None]
        for _ in range(MAX_NEWTON_STEPS):
            residual = residuals(logs)
            if not ACCURACY < residual.max() < MAX_VIOLATION or self._clock.stop_if_overdue(GRACE_SECONDS):
                break
            near = residual[:, 0] > -10 * max(residual.max(), 1e-3)
            batches = np.array_split(np.eye(len(logs)), 1 + len(logs) * power.size // BATCH_ENTRIES, axis=1)
            moved = np.hstack([residuals(logs + DIFFERENCE_STEP * batch)[near] for batch in batches])
            step = _least_step((moved - residual[near]) / DIFFERENCE_STEP, residual[near, 0])
            logs = logs + np.clip(step, -MAX_STEP, MAX_STEP)[:, None]
        restored = np.zeros(power.shape)
        restored[used] = np.exp(logs[:, 0])
        return restored

    def _projected(self, power: Floats) -> Floats:
        """Two steps of the Foschini–Miljanic iteration toward the targets, each within the budgets."""
        use = power > 0
        for _ in range(2 if self._has_targets else 1):
            raised = np.maximum(power, self._scaled.needed_power(power) if self._has_targets else LEAST_POWER)
            power = use * np.minimum(np.maximum(raised, self._lowest), self._highest)
            power /= np.maximum(self.totals(power), 1.0)
        return power

    def _gradient(
        self, power: Floats, needed: Floats, sinr: Floats, slopes: Slopes, falls_short: Mask
    ) -> tuple[Floats, Mask]:
        """In the log powers, along the active limits; and the links whose senders would spend even more."""

        def through_sinr(by_log_sinr: Floats) -> Floats:
            return np.asarray(by_log_sinr - power * (self._into_others @ (by_log_sinr / needed)))

        by_log_sinr = slopes.rate * sinr / (1 + sinr) + SHORTFALL_PRICE * falls_short
        by_log_sinr[abs(by_log_sinr) < NO_SLOPE] = 0.0
        gradient = through_sinr(by_log_sinr) + power * slopes.power
        # A pair at its target must follow any rise of its interference, so the interferers bear its cost.
        at_target = (power < NEARLY * needed) & (gradient < 0)
        if self._has_targets:
            gradient = np.where(at_target, gradient, gradient - through_sinr(gradient * at_target))
        total = self.totals(power)
        budget_price = self.totals(gradient * ~at_target) / np.maximum(total, 1 / NEARLY)
        spends_all = (NEARLY * total > 1) & (budget_price > 0)
        return np.nan_to_num(gradient - power * (budget_price * spends_all)), spends_all


def _least_step(jacobian: Floats, residual: Floats) -> Floats:
    """The shortest d with jacobian @ d + residual <= 0, by its dual. It is 0 if there is none."""
    unit = residual.max()
    system = np.vstack([-jacobian.T, residual / unit])
    wanted = np.append(np.zeros(jacobian.shape[1]), 1.0)
    try:
        remainder = system @ nnls(system, wanted, maxiter=10 * len(residual) + 100)[0] - wanted
    except (RuntimeError, np.linalg.LinAlgError):
        return wanted[:-1]
    return np.asarray(unit * remainder[:-1] / -remainder[-1]) if remainder[-1] < -1e-12 else wanted[:-1]
