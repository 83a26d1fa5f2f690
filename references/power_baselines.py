"""WMMSE, SCALE, water-filling, and searches over grids. They share no code with dcp_alloc.

Powers are (channels, links), in mW. Every link must have a sender of its own.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

# WMMSE switches a link off slowly. After 300 iterations, it can still gain a tenth.
WMMSE_ITERATIONS = 10_000
SCALE_ITERATIONS = 1_000
# SCALE tightens its bound after this many fixed-point iterations.
INNER_ITERATIONS = 5
BISECTIONS = 30
WATER_FILLINGS = 300
# Neither method knows half duplex. So such links hear each other at these multiples of their own gain, the
# weaker of any two is then switched off, and the method runs again. The best of these runs counts.
SELF_INTERFERENCE = (1.0, 1e2, 1e4)

# By the number of channels: the powers of a pair, as shares of the budget. All their sums fit.
GRIDS = {2: np.append(0, np.geomspace(1e-6, 1 / 2, 7)), 3: np.array([0, 1e-4, 1e-2, 1 / 3])}
# The best grid points of this many on/off patterns are refined by SLSQP.
REFINED_PATTERNS = 40

Array = np.ndarray[Any, Any]
# Takes each link's rate and total power along a last axis. A greater value is better.
Utility = Callable[[Array, Array], Array]


class Channel(NamedTuple):
    direct: Array  # (channels, links)
    cross: Array  # (channels, receivers, senders)
    noise: Array  # (channels, links)
    budget: Array  # (links,)
    weight: Array  # (links,)
    exclusive: Array  # (links, links): one's sender is the other's receiver

    @classmethod
    def of(cls, network: Any) -> "Channel":
        tx, rx = network.sender, network.receiver
        gain = 10 ** (network.gain_db[tx, rx[:, None]].transpose(2, 0, 1) / 10)
        exclusive = (tx[:, None] == rx) | (rx[:, None] == tx)
        cross = np.where(exclusive | np.eye(len(tx), dtype=bool), 0.0, gain).copy(order="C")  # for BLAS
        noise = 10 ** (network.noise_dbm[rx].T.copy() / 10)
        budget = 10 ** (network.max_power_dbm[tx] / 10)
        return cls(np.einsum("sii->si", gain).copy(), cross, noise, budget, network.weight, exclusive)

    def interference(self, power: Array) -> Array:
        return (self.cross @ power[..., None])[..., 0] + self.noise

    def harm(self, price: Array) -> Array:
        """What a mW of each sender costs, at a price for each receiver's interference."""
        return (price[:, None] @ self.cross)[:, 0]

    def rates(self, power: Array) -> Array:
        return np.log2(1 + self.direct * power / self.interference(power)).sum(axis=-2)

    def value(self, power: Array, *, fair: bool) -> float:
        """The weighted sum of the rates, or their weighted geometric mean."""
        rates = self.rates(power)
        return float(
            np.exp(np.average(np.log(rates + 1e-300), weights=self.weight)) if fair else self.weight @ rates
        )

    def priorities(self, power: Array, *, fair: bool) -> Array:
        return self.weight / np.maximum(self.rates(power), 1e-12) if fair else self.weight


def wmmse(channel: Channel, power: Array, *, fair: bool, iterations: int = WMMSE_ITERATIONS) -> Array:
    """Shi, Razaviyayn, Luo and He (2011), with one antenna and a budget over all channels."""
    root = np.sqrt(channel.direct)
    for _ in range(iterations):
        interference = channel.interference(power)
        received = interference + channel.direct * power
        u = root * np.sqrt(power) / received
        w = channel.priorities(power, fair=fair) * received / interference
        power = _within_budget(
            w * u * root, channel.harm(w * u**2) + w * u**2 * channel.direct, channel.budget, 2
        )
    return power


def scale(channel: Channel, power: Array, *, fair: bool) -> Array:
    """Papandriopoulos and Evans (2009): the bound a ln SINR + b, maximised by a fixed-point iteration."""
    for _ in range(SCALE_ITERATIONS // INNER_ITERATIONS):
        sinr = channel.direct * power / channel.interference(power)
        a = channel.priorities(power, fair=fair) * sinr / (1 + sinr)
        for _ in range(INNER_ITERATIONS):
            power = _within_budget(a, channel.harm(a / channel.interference(power)), channel.budget, 1)
    return power


def _within_budget(top: Array, bottom: Array, budget: Array, exponent: int) -> Array:
    """(top / (bottom + λ)) ** exponent, for each link's least λ that meets its budget."""
    high = ((top**exponent).sum(axis=0) / budget) ** (1 / exponent) + 1e-200
    low = 1e-12 * high
    for _ in range(BISECTIONS):
        middle = np.sqrt(low) * np.sqrt(high)
        is_over = ((top / (bottom + middle)) ** exponent).sum(axis=0) > budget
        low = np.where(is_over, middle, low)
        high = np.where(is_over, high, middle)
    power = (top / (bottom + high)) ** exponent
    return np.where(power > 1e-60, power, 0.0)  # subnormal numbers would slow it down


def equal_powers(channel: Channel) -> Array:
    return np.ones(channel.direct.shape) * channel.budget / len(channel.direct)


def baseline(method: Callable[..., Array], channel: Channel, *, fair: bool) -> float:
    """The value of the method's valid powers, from equal ones."""
    if not channel.exclusive.any():
        return channel.value(method(channel, equal_powers(channel), fair=fair), fair=fair)
    values = []
    for factor in SELF_INTERFERENCE:
        loud = channel._replace(cross=channel.cross + factor * channel.exclusive * channel.direct[:, :, None])
        power = method(loud, equal_powers(channel), fair=fair)
        sinr = channel.direct * power / loud.interference(power)
        worth = channel.priorities(power, fair=fair) * np.log1p(sinr)
        for s, order in enumerate(np.argsort(-worth, axis=1)):
            for link in order:
                power[s, channel.exclusive[link] & (power[s, link] > 0)] = 0.0
        values.append(channel.value(method(channel, power, fair=fair), fair=fair))
    return max(values)


def grid_optimum(channel: Channel, utility: Utility, floor: float = 0.0) -> float:
    """The best utility over all channels and a grid of powers, refined locally. No rate is under `floor`."""
    channels, links = channel.direct.shape
    grid = np.array(list(product(GRIDS[channels], repeat=links))) * channel.budget  # of one channel
    pattern_of = (grid > 0) @ 2 ** np.arange(links)
    sinr = channel.direct * grid[:, None] / channel.interference(grid[:, None])
    rate = np.log2(1 + sinr)  # (grid points, channels, links)
    rest = np.array(list(product(range(len(grid)), repeat=channels - 1)))
    rest_rate = rate[rest, np.arange(1, channels)].sum(axis=1)
    rest_power = grid[rest].sum(axis=1)
    rest_pattern = pattern_of[rest] @ (2**links) ** np.arange(1, channels)
    order = np.argsort(rest_pattern, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(rest_pattern[order])) + 1)

    best = np.full((2**links, len(rest)), -np.inf)
    best_first = np.zeros(best.shape, dtype=int)
    for first, pattern in enumerate(pattern_of):
        rates = rate[first, 0] + rest_rate
        with np.errstate(divide="ignore"):
            value = utility(rates, grid[first] + rest_power) - 1e3 * np.maximum(floor - rates, 0).sum(axis=1)
        best_first[pattern, value > best[pattern]] = first
        best[pattern] = np.maximum(best[pattern], value)
    winners = [
        (pattern, group[best[pattern, group].argmax()]) for pattern in range(len(best)) for group in groups
    ]
    winners.sort(key=lambda at: -best[at])
    starts = [grid[[best_first[at], *rest[at[1]]]] for at in winners[:REFINED_PATTERNS]]
    return max(_refined(channel, utility, floor, start) for start in starts)


def _refined(channel: Channel, utility: Utility, floor: float, start: Array) -> float:
    """SLSQP in the log powers. The last variable is a floor under the rates, which makes max-min smooth."""

    def power_of(z: Array) -> Array:
        return np.exp(z[:-1]).reshape(start.shape) * channel.budget

    def value(power: Array, lowest: float = np.inf) -> float:
        rates = channel.rates(power)
        return float(
            utility(
                np.full(len(rates), lowest) if is_max_min and lowest < np.inf else rates, power.sum(axis=0)
            )
        )

    def slack(z: Array) -> Array:
        power = power_of(z)
        return np.concatenate([1 - power.sum(axis=0) / channel.budget, channel.rates(power) - z[-1]])

    is_max_min = utility is least_rate
    first = np.append(np.log(np.maximum(start / channel.budget, 1e-14)), floor)
    unit = abs(value(power_of(first))) + 1e-9
    found = minimize(
        lambda z: -value(power_of(z), z[-1]) / unit,
        first,
        method="SLSQP",
        bounds=[(-35, 0)] * start.size + [(floor, None)],
        constraints={"type": "ineq", "fun": slack},
        options={"maxiter": 200, "ftol": 1e-9},
    )
    feasible = [z for z in (first, np.append(found.x[:-1], floor)) if slack(z).min() > -1e-6]
    return max((value(power_of(z)) for z in feasible), default=-np.inf)


def least_rate(rates: Array, power: Array) -> Array:
    return np.min(rates, axis=-1)


def least_powers(channel: Channel, rate: float) -> Array | None:
    """On one channel: the powers that give every link this rate, or None if the budgets allow none."""
    per_mw = (2**rate - 1) / channel.direct[0]
    power = np.linalg.solve(
        np.eye(len(per_mw)) - per_mw[:, None] * channel.cross[0], per_mw * channel.noise[0]
    )
    return power[None] if ((power > 0) & (power <= channel.budget)).all() else None


def iterative_water_filling(channel: Channel, rate: float) -> Array | None:
    """Yu, Ginis and Cioffi (2002): each link takes the least power that gives it this rate, if any does.

    On one channel its limit is the optimum, which is found directly.
    """
    if len(channel.direct) == 1:
        return least_powers(channel, rate)
    power = np.zeros(channel.direct.shape)
    used = np.arange(1, len(power) + 1)[:, None]
    for _ in range(WATER_FILLINGS):
        floor = channel.interference(power) / channel.direct
        level = np.exp2(((rate + np.sort(np.log2(floor), axis=0).cumsum(axis=0)) / used).min(axis=0))
        power = (power + np.maximum(level - floor, 0.0)) / 2  # all links move at once, so each goes half way
        if (power.sum(axis=0) > channel.budget).any():
            return None
    return power if channel.rates(power).min() > 0.999 * rate else None


def max_min_rate(channel: Channel) -> float:
    """The greatest rate that iterative water-filling gives every link, by bisection."""
    low, high = 1e-6, 1e4
    while high > 1.0001 * low:
        middle = np.sqrt(low * high)
        low, high = (low, middle) if iterative_water_filling(channel, middle) is None else (middle, high)
    return float(low)


def every_choice_of_levels(channel: Channel, levels_mw: Array, min_sinr: float = 0.0) -> tuple[Array, Array]:
    """The rates and the total powers of each valid plan on a radio's levels, as (plans, links)."""
    channels, links = channel.direct.shape
    of_a_link = np.array(list(product(np.append(0, levels_mw), repeat=channels)))
    choices = [of_a_link[of_a_link.sum(axis=1) <= budget * (1 + 1e-9)] for budget in channel.budget]
    chosen = np.indices([len(each) for each in choices]).reshape(links, -1)
    power = np.stack([each[which] for each, which in zip(choices, chosen, strict=True)], axis=-1)
    sinr = channel.direct * power / channel.interference(power)
    is_valid = ((power == 0) | (sinr >= min_sinr)).all(axis=(1, 2))
    return np.log2(1 + sinr[is_valid]).sum(axis=1), power[is_valid].sum(axis=1)
