"""The method `greedy`: block coordinate ascent over the channels, with noise to leave local optima.

A sweep gives each channel in turn its best set. In the noising method, the rewards get log-normal noise,
which falls to nothing over the sweeps, as the temperature does in simulated annealing. Sweeps with no noise
then climb to a local optimum.

A sweep maximises a weighted sum of served weight, fairness and kept pairs (those that the previous plan also
had). Prices of very different sizes stand in for the lexicographic ranking. For the trade-off, the price of a
kept pair is a Lagrange multiplier, which is adapted until the plan keeps as many as are wanted.
"""

import math
from collections.abc import Callable
from copy import deepcopy

import numpy as np

from dcp_alloc.model.feasibility import Scaled, powers_of_valid
from dcp_alloc.model.objectives import Score
from dcp_alloc.model.ranking import FAIREST, MOST_STABLE, Archive, Candidate, Tradeoff
from dcp_alloc.search.black_box import VIOLATION_PRICE, BlackBoxSweep
from dcp_alloc.search.kernel_data import NetworkArrays, SetProblem, Stack
from dcp_alloc.search.large_neighbourhood import LargeNeighbourhoodSearch
from dcp_alloc.search.sweep import SAFE_LIMIT, PlanState, SweepObjective, sweep
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.clock import Clock

# Prices, in fairness at a mean weight of 1.
TIE_BREAK_PRICE = 1e-7  # for a measure that only breaks ties
STABILITY_PRICE = 1e3  # for a kept pair, where kept outranks fairness
ADMISSION_PRICE = 1e4  # for a unit of served weight, which outranks both
RESOURCE_PRICE = 1.0  # for all of a resource. With none, the first channels would use it up for little gain
MAX_RESOURCE_PRICE = 1e6  # above that of admission
DEFAULT_KEPT_PRICE = 0.1  # a first guess for a kept pair, while the front has no slope

# Effort.
SWEEPS = 100  # with noise; the default
MAX_CLIMB_SWEEPS = 30  # with none; a climb takes about five
NODE_LIMIT = 300  # of one channel's branch and bound, plus one for every four links
FULL_EFFORT_LINKS = 250  # above this, sweeps are fewer in proportion
# A sweep by finite differences evaluates the black box for every pair, and an evaluation reads every pair.
# So above this many pairs, such sweeps are fewer by the square.
FULL_EFFORT_PAIRS = 106
BLACK_BOX_CLIMB_SWEEPS = 6

# The standard deviation of the log rewards in the first sweep.
NOISE = 0.2
# Budgets that bind make deeper local optima. The noise rises by this factor if all are TIGHT_BUDGET used.
EXTRA_NOISE_FOR_BUDGETS = 1.5
TIGHT_BUDGET = 0.7
# The penalty on power at the start, in a link's weight for a whole budget. It grows as the fourth power of
# the budget used, so senders near their limit seek cheap channels, and the others hardly notice.
BUDGET_PENALTY = 0.5
# A search that is cut short never gets back to the first members of a large set. So each sweep branches last
# on a random few of them: this many, or this share if that is more.
FREE_MEMBERS = 8
FREE_SHARE = 0.1

# While there is noise, an update multiplies the price of a kept pair by 1 + its step, or divides by that.
FINAL_KEPT_STEP = 0.01
EXTRA_KEPT_STEP_WHEN_HOT = 0.3
# With none, the n-th try to reach a number of kept pairs multiplies the price by this to the power n /
# effort.
KEPT_PRICE_GROWTH = 1.03
# Over all sweeps, the log price of a link's first channel rises by this if it has none, and else falls by
# that.
ADMISSION_RISE = 8
ADMISSION_FALL = 2
# With a user-defined objective, every this many sweeps, this share of the links with one channel lose it.
RUIN_PERIOD = 3
RUIN_SHARE = 0.3
# With user-defined constraints, every this many sweeps, one ignores them.
OSCILLATION_PERIOD = 6
# `repair` gives up after this many sweeps.
REPAIR_SWEEPS = 10
# In `admit`, a link's extra urgency decays by this factor in each sweep, and grows by up to this if it waits.
URGENCY_DECAY = 0.9
URGENCY_STEP = 0.5

# The Metropolis temperature of `redistribute_resources`, in fairness per unit of weight.
METROPOLIS_TEMPERATURE = 0.01
# The prices of a resource that it tries in turn, until the other channels make room.
RISING_PRICES = np.geomspace(1, 1e4, 12)


class LocalSearch:
    """Improves plans, and adds every plan that it passes to `archive`. Served weight comes first."""

    def __init__(self, scaled: Scaled, archive: Archive, clock: Clock, seed: int) -> None:
        self.scaled = scaled
        self.archive = archive
        self.clock = clock
        self.arrays = NetworkArrays.of(scaled)
        links = len(scaled.network.links)
        self._rng = np.random.default_rng(seed)
        # Even the lightest link's first channel must earn more than the heaviest link's second.
        self._admission_weight = np.maximum(
            self.arrays.weight, 10 / ADMISSION_PRICE * self.arrays.weight.max()
        )
        self._effort = min(1.0, FULL_EFFORT_LINKS / links)
        self._scratch = SetProblem.blank(self.arrays), Stack.blank(links), np.zeros((1, links))
        # A resource that only one channel uses needs no price, since that channel's search enforces its
        # limit.
        rows = scaled.resources.rows if scaled.resources else 0
        channels_using = np.bincount(self.arrays.resource_row.ravel(), minlength=rows + 1)[:rows]
        self._is_shared = np.append(channels_using > 1, False)
        self._large_sets = LargeNeighbourhoodSearch(scaled, self.arrays, clock, self._rng)
        self._black_box = BlackBoxSweep(scaled, self.arrays, clock, self._rng) if scaled.black_box else None
        self._has_user_objective = scaled.black_box is not None and scaled.black_box.has_objective
        if self._black_box:
            self._effort = min(self._effort, (FULL_EFFORT_PAIRS / scaled.noise.size) ** 2)

    def run(self, tradeoff: Tradeoff, min_kept: int = 0, sweeps: int = SWEEPS) -> None:
        """The method `greedy`, from the plans in the archive."""
        self.clock.report("local search: fairness")
        self.maximise_fairness(self.archive.best(FAIREST).use, sweeps)
        if self.needs_stability(tradeoff, min_kept):
            self.trade_off(tradeoff, min_kept, sweeps)

    def needs_stability(self, tradeoff: Tradeoff, min_kept: int) -> bool:
        """Whether kept pairs do more than break ties: they have weight, or the fairest plan has too few."""
        return tradeoff[1] > 0 or self.archive.best(FAIREST).score.kept < min_kept

    def trade_off(self, tradeoff: Tradeoff, min_kept: int, sweeps: int) -> None:
        """All of `run` that follows the search for the fairest plan."""
        if not self.scaled.network.held.any():
            return
        self.clock.report("local search: stability")
        self.maximise_kept(self.archive.best(MOST_STABLE).use, sweeps)
        self.clock.report("local search: trade-off")
        self.minimise_distance(self.archive.best(tradeoff).use, tradeoff, sweeps)
        self.limit_handoffs(tradeoff, min_kept, sweeps)

    def admit(self, use: Mask, sweeps: int = SWEEPS, kept_price: float = TIE_BREAK_PRICE) -> Candidate:
        """Raise the served weight. A link's price grows while it is left out, until it evicts another."""
        state = self._state(use)
        best = self._climb(state, kept_price)
        in_range = np.asarray(self.scaled.usable.any(axis=1))
        urgency = np.ones(len(in_range))
        for _ in range(self._scaled_effort(2 * sweeps)):
            waiting = in_range & (state.counts == 0)
            if not waiting.any() or self.clock.expired():
                break
            urgency = (
                1 + URGENCY_DECAY * (urgency - 1) + waiting * self._rng.uniform(0, URGENCY_STEP, len(waiting))
            )
            self._sweep(
                state,
                kept_price,
                sigma=NOISE,
                admission_price=ADMISSION_PRICE * urgency,
                resource_price=self._eviction_prices(waiting),
            )
            climbed = self._climb(deepcopy(state), kept_price, sweeps=2)
            best = max(best, climbed, key=lambda plan: plan.score.served_weight)
        return best

    def maximise_fairness(self, use: Mask, sweeps: int = SWEEPS) -> Candidate:
        """Kept pairs break ties."""
        plan, _ = self._noising(self._state(use), TIE_BREAK_PRICE, sweeps)
        return plan

    def maximise_kept(self, use: Mask, sweeps: int = SWEEPS) -> Candidate:
        """Fairness breaks ties."""
        state = self._state(use)
        self._noising(state, STABILITY_PRICE, sweeps)
        self._climb(self._state(self.archive.best(MOST_STABLE).use), STABILITY_PRICE)

        # The front is steeper at this end than on average.
        best = self.archive.best(MOST_STABLE)
        kept_price = 2 * self.front_slope()
        if self._large_sets.applies(state):  # it cannot give up a kept pair here and win one back there
            self._climb(self._state(best.use), kept_price, min_kept=best.score.kept)
        else:
            self.maximise_fairness_with_kept(best.use, best.score.kept, sweeps // 2, kept_price)
        best = self.archive.best(MOST_STABLE)
        return self._climb(self._state(best.use), TIE_BREAK_PRICE, min_kept=best.score.kept)

    def minimise_distance(self, use: Mask, tradeoff: Tradeoff, sweeps: int = SWEEPS) -> None:
        """Lower the Chebyshev distance from the ideal point, as the plans in the archive scale it."""
        payoff = self.archive.payoff(self.archive.served_weight())
        if not payoff.conflict or not all(tradeoff):
            return

        def keeps_too_few(score: Score) -> bool:
            fairness_distance, kept_distance = payoff.distances(score.fairness, score.kept, tradeoff)
            return kept_distance > fairness_distance

        _, kept_price = self._noising(self._state(use), self.front_slope(), sweeps, keeps_too_few)
        best = self.archive.best(tradeoff)
        self.climb_with_kept(best.use, best.score.kept, kept_price)

    def maximise_fairness_with_kept(
        self, use: Mask, min_kept: int, sweeps: int = SWEEPS, kept_price: float | None = None
    ) -> None:
        """Among plans that keep `min_kept` pairs. `kept_price` is a first guess at the multiplier of that."""
        plan, kept_price = self._noising(
            self._state(use), kept_price or self.front_slope(), sweeps, lambda score: score.kept < min_kept
        )
        self.climb_with_kept(plan.use, min_kept, kept_price)

    def limit_handoffs(self, tradeoff: Tradeoff, min_kept: int, sweeps: int = SWEEPS) -> None:
        """If the best plan keeps less than `min_kept`, look for the best that does not."""
        archive = self.archive
        if archive.best(tradeoff).score.kept < min_kept <= archive.most_kept:
            self._climb(self._state(archive.best(tradeoff, min_kept).use), STABILITY_PRICE, min_kept=min_kept)
            self.maximise_fairness_with_kept(archive.best(tradeoff, min_kept).use, min_kept, sweeps)

    def climb_with_kept(self, use: Mask, min_kept: int, kept_price: float) -> None:
        """With no noise: raise the price of a kept pair until `min_kept` is met, then climb within that."""
        state = self._state(use)
        kept_price = max(kept_price, TIE_BREAK_PRICE)
        for tries in range(1, MAX_CLIMB_SWEEPS):
            if state.kept[0] >= min_kept or kept_price > STABILITY_PRICE or self.clock.expired():
                break
            self._sweep(state, kept_price, min_kept=min_kept)
            kept_price *= KEPT_PRICE_GROWTH ** (tries / self._effort)
        self._climb(state, TIE_BREAK_PRICE, min_kept=min_kept)

    def redistribute_resources(self, rounds: int = 2 * SWEEPS) -> None:
        """Iterated local search for linear resource constraints.

        Each is a knapsack, whose duality gap hides some optima from every price. Here one random
        channel takes what it likes, and the others get rising prices until they have made room.
        """
        if not self._is_shared.any():
            return
        present = self.archive.best(FAIREST)
        if self._black_box:  # a round takes several sweeps
            rounds = self._scaled_effort(rounds / len(RISING_PRICES))
        for _ in range(self._scaled_effort(rounds)):
            if self.clock.expired():
                break
            if (new := self._perturb_resources(present.use)) is not None:
                served_weight, fairness, _ = present.score
                accepted_loss = METROPOLIS_TEMPERATURE * served_weight * self._rng.exponential()
                if (new.score.served_weight, new.score.fairness) >= (served_weight, fairness - accepted_loss):
                    present = new

    def front_slope(self) -> float:
        """What a kept pair costs in fairness, on average along the Pareto front."""
        payoff = self.archive.payoff(self.archive.served_weight())
        if not payoff.conflict:
            return DEFAULT_KEPT_PRICE
        return payoff.fairness_range / payoff.kept_range / float(self.scaled.network.weight.mean())

    def repair(self, use: Mask) -> Mask:
        """Change one channel after another, only until the plan meets the user's constraints. It may fail."""
        assert self.scaled.black_box is not None
        state = self._state(use)
        for tries in range(REPAIR_SWEEPS):
            for channel in self._rng.permutation(use.shape[1]):
                if self.scaled.black_box.judge(state.power.T)[0]:
                    return state.power.T > 0
                self._sweep(
                    state, TIE_BREAK_PRICE, sigma=NOISE if tries else 0.0, channels=np.array([channel])
                )
        return state.power.T > 0

    def _ruined(self, state: PlanState) -> PlanState:
        """Ruin and recreate: a link's only channel is pinned by admission, so take some of those away."""
        ruined = (state.counts == 1) & (self._rng.random(len(state.counts)) < RUIN_SHARE)
        return self._state((state.power.T > 0) & ~ruined[:, None])

    def _oscillated(self, state: PlanState, kept_price: float, share: float) -> PlanState:
        """Strategic oscillation: improve a share of the channels with no constraints, and then repair.

        Under a constraint that couples links, such as an equality, no change of one channel may be feasible.
        """
        assert self._black_box is not None
        channels = np.flatnonzero(self._rng.random(len(state.power)) <= share)
        outside = deepcopy(state)
        with self._black_box.ignoring_constraints():
            self._sweep(outside, kept_price, sigma=NOISE, channels=channels)
        repaired = self._state(self.repair(outside.power.T > 0))
        self._record(repaired)
        return state if self._black_box.is_violated(repaired) else repaired

    def _eviction_prices(self, waiting: Mask) -> Floats | float:
        """(links,): prices of a resource that are at times so high that links give way to a `waiting` one."""
        if not self._is_shared.any():
            return 0.0
        favoured = waiting & (self._rng.random(len(waiting)) < 0.5)
        return np.where(favoured, RESOURCE_PRICE, MAX_RESOURCE_PRICE ** self._rng.random())

    def _perturb_resources(self, use: Mask) -> Candidate | None:
        """One round of `redistribute_resources`. None if the other channels did not make room."""
        state = self._state(use)
        channels = np.arange(use.shape[1])
        favoured = channels == self._rng.choice(channels)
        # Most often, this is most of what is in use.
        limit_relaxation = state.resource_usage * self._rng.random() ** 0.3
        state.resource_usage[:] -= limit_relaxation
        self._sweep(state, TIE_BREAK_PRICE, sigma=2 * NOISE, resource_price=0.0, channels=channels[favoured])
        for price in RISING_PRICES:
            if (state.resource_usage + limit_relaxation <= SAFE_LIMIT).all():
                state.resource_usage[:] += limit_relaxation
                return self._climb(state, TIE_BREAK_PRICE, sweeps=3)
            self._sweep(
                state,
                TIE_BREAK_PRICE,
                sigma=NOISE / 2,
                resource_price=price,
                channels=channels[~favoured],
            )
        return None

    def _noising(
        self,
        state: PlanState,
        kept_price: float,
        sweeps: int,
        keeps_too_few: Callable[[Score], bool] | None = None,
    ) -> tuple[Candidate, float]:
        """The noising method. `keeps_too_few` steers the price of a kept pair, which is returned too."""
        self._climb(state, kept_price)
        large_sets = self._large_sets.applies(state)
        sweeps = self._scaled_effort(sweeps / 2 if large_sets else sweeps)  # such a sweep does more
        # A link that may never lose its last channel pins that channel's set. So here a first channel has
        # a modest price, which climbs while the link goes without.
        admission_price = np.ones(len(state.counts))
        tight_share = float(np.mean(state.budget_used[self.arrays.sender] > TIGHT_BUDGET))
        first_sigma = NOISE * (1 + EXTRA_NOISE_FOR_BUDGETS * tight_share)
        for done, temperature in enumerate(np.linspace(1, 0, sweeps, endpoint=False)):
            if self.clock.expired():
                break
            is_due = done % OSCILLATION_PERIOD == (OSCILLATION_PERIOD - 1 if state.counts.all() else 0)
            if is_due and self.scaled.black_box and self.scaled.black_box.has_constraints:
                state = self._oscillated(state, kept_price, temperature)
            # A user-defined objective may prefer to serve nobody, so admission keeps its full price.
            if self._has_user_objective:
                admission_price = np.full(len(state.counts), ADMISSION_PRICE)
                if done % RUIN_PERIOD == 0:
                    state = self._ruined(state)
            self._sweep(
                state,
                kept_price,
                sigma=first_sigma * temperature,
                budget_penalty=BUDGET_PENALTY * math.sqrt(temperature),
                admission_price=admission_price,
            )
            admission_price = np.maximum(
                admission_price
                * np.exp(np.where(state.counts == 0, ADMISSION_RISE, -ADMISSION_FALL) / sweeps),
                1,
            )
            score = self._record(state).score
            if keeps_too_few:
                factor = 1 + FINAL_KEPT_STEP + EXTRA_KEPT_STEP_WHEN_HOT * temperature**2
                kept_price = kept_price * factor if keeps_too_few(score) else kept_price / factor
                kept_price = min(max(kept_price, TIE_BREAK_PRICE), STABILITY_PRICE)
        admission_sweeps = 2 * sweeps if large_sets else sweeps // 4
        return self.admit(self._record(state).use, admission_sweeps, kept_price), kept_price

    def _climb(
        self,
        state: PlanState,
        kept_price: float,
        *,
        min_kept: int = 0,
        sweeps: int = MAX_CLIMB_SWEEPS,
    ) -> Candidate:
        """Hill climbing: sweeps with no noise, until none changes anything."""
        # Large sets always offer one more small gain, so there the cap ends a climb, and it falls as effort².
        max_sweeps = self._scaled_effort(self._scaled_effort(sweeps))
        if self._black_box:
            max_sweeps = min(sweeps, self._scaled_effort(BLACK_BOX_CLIMB_SWEEPS))
        for _ in range(max_sweeps):
            if self.clock.expired() or not self._sweep(
                state, kept_price, min_kept=min_kept, resource_price=0.0
            ):
                break
        return self._record(state)

    def _sweep(
        self,
        state: PlanState,
        kept_price: float,
        *,
        min_kept: int = 0,
        sigma: float = 0.0,
        budget_penalty: float = 0.0,
        admission_price: Floats | float = ADMISSION_PRICE,
        resource_price: Floats | float = RESOURCE_PRICE,
        channels: Ints | None = None,
    ) -> int:
        """One sweep over `channels`, or all, in random order. Returns how many changed."""
        arrays = self.arrays
        rng = self._rng
        shape = state.power.shape
        members = state.power > 0
        size = members.sum(axis=1, keepdims=True)
        expected_free = np.maximum(FREE_MEMBERS, FREE_SHARE * size)
        branch_first = members & (rng.random(shape) * size > expected_free)
        scale = max(kept_price, 1.0)  # admission and resources stay above a high price for kept pairs
        is_noisy = sigma > 0
        if self._black_box and self._is_shared.any() and self._black_box.is_violated(state):
            # A lower limit may need resources that other links hold, so those must give way.
            resource_price = VIOLATION_PRICE ** rng.random()
            is_noisy = True
        penalty = budget_penalty * state.budget_used[arrays.sender] ** 4
        objective = SweepObjective(
            admission_price=admission_price * scale * self._admission_weight,
            kept_price=float(kept_price),
            min_kept=int(min_kept),
            power_price=arrays.weight * (TIE_BREAK_PRICE**2 + penalty),  # the last tie goes to less power
            is_priced=self._is_shared,
            resource_price=scale * resource_price * np.ones(shape[1]),
            perturbation=np.exp(sigma * rng.standard_normal(shape)) if sigma else np.ones(shape),
            branch_first=branch_first,
        )
        order = rng.permutation(shape[0] if channels is None else channels)
        node_limit = NODE_LIMIT + shape[1] // 4
        if self._black_box:
            return self._black_box.sweep(state, objective, order, node_limit, noisy=is_noisy)
        if self._large_sets.applies(state):
            return self._large_sets.sweep(state, objective, order, sigma)
        return sweep(arrays, state, objective, order, node_limit, self.clock.stop_flag, *self._scratch)

    def _scaled_effort(self, sweeps: float) -> int:
        return math.ceil(sweeps * self._effort)

    def _state(self, use: Mask) -> PlanState:
        scaled = self.scaled
        power = powers_of_valid(scaled, use)
        usage = scaled.resources.usage(power) if scaled.resources else np.zeros(0)
        return PlanState(
            power=power.T.copy(),
            counts=use.sum(axis=1, dtype=np.int64),
            budget_used=scaled.budget_used(power),
            kept=np.array([use[scaled.network.held].sum()], dtype=np.int64),
            resource_usage=np.append(usage, 0.0),
        )

    def _record(self, state: PlanState) -> Candidate:
        return self.archive.add(state.power.T > 0)
