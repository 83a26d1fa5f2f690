"""Local search: sweeps that give each channel its best set in turn, shaken by noise that dies away."""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy

import numpy as np

from dcp_alloc.model.arrays import Floats, Ints, Mask
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.objectives import Score
from dcp_alloc.model.powers import BUDGET, Scaled, powers_of_valid
from dcp_alloc.model.ranking import FAIREST, MOST_STABLE, Archive, Candidate, Tradeoff
from dcp_alloc.search.rent import Rent
from dcp_alloc.search.sweeps import sweep
from dcp_alloc.search.tables import Aim, Offer, Stack, Tables, Tally
from dcp_alloc.search.windows import Windows

# Prices, in units of fairness at a mean weight of 1. The steps between them stand in for the ranking.
TIE = 1e-7
STABLE = 1e3
SERVING = 1e4

SWEEPS = 100  # noisy ones; the usual effort
QUIET_SWEEPS = 30  # a cap: a descent takes about five
HEAT = 0.2  # the first sweep's standard deviation of log prices
FREED = 8  # members of a large set that are open to change in one sweep: this many, or a tenth
RESHARE_SLACK = 0.01  # the loss, in the measure of the gap, that `reshare` usually goes along with
NODES = 300
LARGE = 250  # links, above which sweeps are fewer in proportion


class LocalSearch:
    """Improves plans, and offers every plan that it passes to `archive`. Served weight comes first."""

    def __init__(self, scaled: Scaled, archive: Archive, clock: Clock, seed: int) -> None:
        self.scaled, self.archive, self.clock = scaled, archive, clock
        self.tables = Tables.of(scaled)
        self._rng = np.random.default_rng(seed)
        links = len(scaled.network.links)
        # Even the lightest link's first channel must outbid the heaviest link's second.
        self._claim = np.maximum(self.tables.weight, 10 / SERVING * self.tables.weight.max())
        self._pace = min(1.0, LARGE / links)
        self._scratch = Offer.blank(self.tables), Stack.blank(links), np.zeros((1, links))
        self._rent = Rent(self.tables, scaled.rations)
        self._windows = Windows(scaled, self.tables, clock, self._rng)

    def charge(self, prices: Floats) -> None:
        """Start from these prices, in fairness, for the whole of each of a user's rations."""
        self._rent.start(prices / self.scaled.network.weight.mean())

    def run(self, tradeoff: Tradeoff, min_kept: int = 0, sweeps: int = SWEEPS) -> None:
        """The whole search, from the plans in the archive: the method `greedy`."""
        archive = self.archive
        self.clock.report("local search: fairness")
        self.fairest(archive.best(FAIREST).use, sweeps)
        self.trade(tradeoff, min_kept, sweeps)

    def trade(self, tradeoff: Tradeoff, min_kept: int, sweeps: int) -> None:
        """All of `run` that follows the search for the fairest plan."""
        archive = self.archive
        if not self.scaled.network.held.any():
            return
        self.clock.report("local search: stability")
        self.most_stable(archive.best(MOST_STABLE).use, sweeps)
        self.clock.report("local search: trade-off")
        self.balance(archive.best(tradeoff).use, tradeoff, sweeps)
        self.limit_handoffs(tradeoff, min_kept, sweeps)

    def serve(self, use: Mask, sweeps: int = SWEEPS, keeping: float = TIE) -> Candidate:
        """Raise the served weight. A link grows more urgent while it is left out, until it evicts another."""
        tally = self._tally(use)
        best = self._descend(tally, keeping)
        reachable = self.scaled.usable.sum(axis=1) > 0
        urgency = np.ones(len(reachable))
        for _ in range(self._paced(2 * sweeps)):
            waiting = reachable & (tally.counts == 0)
            if not waiting.any() or self.clock.expired():
                break
            urgency = 1 + 0.9 * (urgency - 1) + waiting * self._rng.uniform(0, 0.5, len(waiting))
            self._sweep(
                tally,
                keeping,
                heat=HEAT,
                serving=SERVING * urgency,
                rent=self._rent.squeeze(self._rng, waiting),
            )
            settled = self._descend(deepcopy(tally), keeping, sweeps=2)
            best = max(best, settled, key=lambda plan: plan.score.served_weight)
        return best

    def fairest(self, use: Mask, sweeps: int = SWEEPS) -> Candidate:
        """Raise fairness, with kept breaking ties."""
        return self._anneal(self._tally(use), TIE, sweeps)[0]

    def reshare(self, rounds: int = 2 * SWEEPS) -> None:
        """A ration is a knapsack, and at no price does a set get in that takes much of it for a fair return.
        So let one channel take what it likes, and raise the rent for the others until they have made room."""
        now = self.archive.best(FAIREST)
        channels = np.arange(now.use.shape[1])
        for _ in range(self._paced(rounds) if self._rent.charged else 0):
            if self.clock.expired():
                break
            tally, favoured = self._tally(now.use), channels == self._rng.choice(channels)
            credit = tally.load * self._rng.random() ** 0.3
            tally.load[:] -= credit
            self._sweep(tally, TIE, heat=2 * HEAT, rent=0.0, channels=channels[favoured])
            for rent in np.geomspace(1, 1e4, 12):
                if (tally.load + credit <= (1 + BUDGET) / 2).all():
                    tally.load[:] += credit
                    new = self._descend(tally, TIE, sweeps=3, rents=(0.0,))
                    slack = RESHARE_SLACK * now.score.served_weight * self._rng.exponential()
                    now = (
                        new if new.score[:2] >= (now.score.served_weight, now.score.fairness - slack) else now
                    )
                    break
                self._sweep(tally, TIE, heat=HEAT / 2, rent=rent, channels=channels[~favoured])

    def most_stable(self, use: Mask, sweeps: int = SWEEPS) -> Candidate:
        """Raise kept, with fairness breaking ties."""
        # Links that are served early take channels that others could have kept, so kept goes first.
        tally = self._tally(use)
        self._sweep(tally, STABLE, serving=TIE)
        self._offer(tally)
        self._anneal(tally, STABLE, sweeps)
        self._descend(self._tally(self.archive.best(MOST_STABLE).use), STABLE)
        best = self.archive.best(MOST_STABLE)
        if self._windows.suit(tally):  # a window cannot give up a kept pair here and win one back there
            self._descend(self._tally(best.use), 2 * self.slope(), best.score.kept)
        else:
            self.keep(best.use, best.score.kept, sweeps // 2, 2 * self.slope())
        best = self.archive.best(MOST_STABLE)
        return self._descend(self._tally(best.use), TIE, best.score.kept)

    def balance(self, use: Mask, tradeoff: Tradeoff, sweeps: int = SWEEPS) -> None:
        """Lower the Chebyshev distance, scaled by the plans in the archive."""
        archive = self.archive
        payoff = archive.payoff(archive.served_weight())
        if not payoff.conflict or not all(tradeoff):
            return

        def lacks_kept(score: Score) -> bool:
            from_fairest, from_most_stable = payoff.distances(score.fairness, score.kept, tradeoff)
            return from_most_stable > from_fairest

        _, keeping = self._anneal(self._tally(use), self.slope(), sweeps, lacks_kept)
        for step in (0, 1, -1)[: self._paced(3)]:
            best = archive.best(tradeoff)
            self.land(best.use, best.score.kept + step, keeping)

    def keep(self, use: Mask, min_kept: int, sweeps: int = SWEEPS, keeping: float | None = None) -> None:
        """Raise fairness among plans that keep `min_kept`. `keeping` is a first guess at its price."""
        start = keeping or self.slope()
        plan, keeping = self._anneal(self._tally(use), start, sweeps, lambda score: score.kept < min_kept)
        self.land(plan.use, min_kept, keeping)

    def limit_handoffs(self, tradeoff: Tradeoff, min_kept: int, sweeps: int = SWEEPS) -> None:
        """If the best plan keeps less than `min_kept`, look for the best that does not."""
        archive = self.archive
        if archive.best(tradeoff).score.kept < min_kept <= archive.most_kept:
            self._descend(self._tally(archive.best(tradeoff, min_kept).use), STABLE, min_kept)
            self.keep(archive.best(tradeoff, min_kept).use, min_kept, sweeps)

    def land(self, use: Mask, min_kept: int, keeping: float) -> None:
        """Raise the price of a kept pair until `min_kept` is met, then lower it while holding on to that."""
        tally = self._tally(use)
        keeping = max(keeping, TIE)
        for step in range(1, QUIET_SWEEPS):
            if tally.kept[0] >= min_kept or keeping > STABLE or self.clock.expired():
                break
            self._sweep(tally, keeping, min_kept)
            keeping *= 1.03 ** (step / self._pace)
        for share in (1.0, 0.9, 0.75, 0.5)[: self._paced(4)]:
            self._descend(tally, share * keeping, min_kept, sweeps=2)
        self._descend(tally, TIE, min_kept)

    def _paced(self, sweeps: float) -> int:
        return math.ceil(sweeps * self._pace)

    def slope(self) -> float:
        """What a kept pair costs in fairness, on average along the front."""
        payoff = self.archive.payoff(self.archive.served_weight())
        if not payoff.conflict:
            return 0.1
        return payoff.fairness_range / payoff.kept_range / float(self.scaled.network.weight.mean())

    def _anneal(
        self, tally: Tally, keeping: float, sweeps: int, lacks_kept: Callable[[Score], bool] | None = None
    ) -> tuple[Candidate, float]:
        """Noisy sweeps, then quiet ones. `lacks_kept` steers the price of a kept pair, which is returned."""
        self._descend(tally, keeping)
        windows = self._windows.suit(tally)
        sweeps = self._paced(sweeps / 2 if windows else sweeps)  # a sweep through windows does more
        # A link that may never lose its last channel pins that channel's set. So here a first channel has
        # a modest price, which climbs while the link goes without.
        serving = np.ones(len(tally.counts))
        # Budgets that bind make deeper local optima.
        hottest = HEAT * (1 + 1.5 * float(np.mean(tally.spent[self.tables.sender] > 0.7)))
        for cooling in np.linspace(1, 0, sweeps, endpoint=False):
            if self.clock.expired():
                break
            shaken = serving * self._rng.lognormal(0, HEAT * cooling, len(serving))
            self._sweep(tally, keeping, heat=hottest * cooling, thrift=math.sqrt(cooling), serving=shaken)
            serving = np.maximum(serving * np.exp(np.where(tally.counts == 0, 8, -2) / sweeps), 1)
            score = self._offer(tally).score
            self._rent.adjust(tally.load, cooling)
            if lacks_kept:
                step = 1.01 + 0.3 * cooling**2
                keeping = min(max(keeping * step if lacks_kept(score) else keeping / step, TIE), STABLE)
        return self.serve(self._offer(tally).use, 2 * sweeps if windows else sweeps // 4, keeping), keeping

    def _descend(
        self,
        tally: Tally,
        keeping: float,
        min_kept: int = 0,
        sweeps: int = QUIET_SWEEPS,
        rents: Sequence[float] = (),
    ) -> Candidate:
        # Large sets always offer one more small gain, so there the cap is what ends a descent.
        for rent in rents or self._rent.easing():
            for _ in range(self._paced(self._paced(sweeps))):
                if self.clock.expired() or not self._sweep(tally, keeping, min_kept, rent=rent):
                    break
        return self._offer(tally)

    def _sweep(
        self,
        tally: Tally,
        keeping: float,
        min_kept: int = 0,
        *,
        heat: float = 0.0,
        thrift: float = 0.0,
        serving: Floats | float = SERVING,
        rent: Floats | float = 1.0,
        channels: Ints | None = None,
    ) -> int:
        """One sweep. With `thrift`, senders near their budget pay for power, and seek cheap channels."""
        tables, rng = self.tables, self._rng
        shape = tally.power.shape
        # A search cut short by its node limit never gets back to the first members of a large set.
        members = tally.power > 0
        size = members.sum(axis=1, keepdims=True)
        sticky = members & (rng.random(shape) * size > np.maximum(FREED, size / 10))
        aim = Aim(
            serving=serving * max(keeping, 1.0) * self._claim,
            keeping=float(keeping),
            min_kept=int(min_kept),
            cost=tables.weight * (TIE * TIE + 0.5 * thrift * tally.spent[tables.sender] ** 4),
            rent=max(keeping, 1.0) * self._rent.prices,
            rent_share=rent * self._rent.shaken(rng, heat),
            noise=np.exp(heat * rng.standard_normal(shape)) if heat else np.ones(shape),
            sticky=sticky,
        )
        order = rng.permutation(shape[0] if channels is None else channels)
        if self._windows.suit(tally):
            return self._windows.sweep(tally, aim, order, heat)
        return sweep(tables, tally, aim, order, NODES + shape[1] // 4, self.clock.flag, *self._scratch)

    def _tally(self, use: Mask) -> Tally:
        power = powers_of_valid(self.scaled, use)
        kept = np.array([use[self.scaled.network.held].sum()], dtype=np.int64)
        load = np.append(self.scaled.rations.load(power) if self.scaled.rations else [], 0.0)
        return Tally(power.T.copy(), use.sum(axis=1, dtype=np.int64), self.scaled.spent(power), kept, load)

    def _offer(self, tally: Tally) -> Candidate:
        return self.archive.offer(tally.power.T > 0)
