"""Random formulations from a grammar of cvxpy's atoms, and a judge that asks cvxpy for values and domains.

A formulation is drawn as a recipe, such as ("sum", ("pos", "mw")), which can be built on any model. The word
"t" is a variable of the user's own.
"""

import itertools
import warnings
from dataclasses import dataclass
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from hypothesis import strategies as st
from scipy import sparse

import dcp_alloc as da
from references import brute_force

AMOUNTS = ("use", "mw", "channels")
LOGS = ("log_use", "log_mw", "log_channels")
# Each takes a vector and a `Numbers`, and gives a vector.
UNARY = {
    "exp": lambda v, n: cp.exp(v),
    "log": lambda v, n: cp.log(v),
    "log1p": lambda v, n: cp.log1p(v),
    "logistic": lambda v, n: cp.logistic(v),
    "sqrt": lambda v, n: cp.sqrt(v),
    "square": lambda v, n: cp.square(v),
    "inverse": lambda v, n: cp.inv_pos(v + n.level()),
    "delay": lambda v, n: cp.inv_pos(v - n.level()),
    "cube": lambda v, n: cp.power(v - n.level(), 3),
    "entr": lambda v, n: cp.entr(v),
    "abs": lambda v, n: cp.abs(v - n.level()),
    "pos": lambda v, n: cp.pos(v - n.level()),
    "capped": lambda v, n: cp.minimum(v, n.level()),
    "huber": lambda v, n: cp.huber(v),
    "negated": lambda v, n: -v,
    "shifted": lambda v, n: v + n.level(),
    "scaled": lambda v, n: n.coefficient() * v,
    "weighted": lambda v, n: cp.multiply(n.weights(v.size), v),
    "signed": lambda v, n: cp.multiply(n.weights(v.size) * n.rng.choice([-1, 0, 1], v.size), v),
    "entry": lambda v, n: v[[n.rng.integers(v.size)]],
    "reversed": lambda v, n: v[::-1],
    "cumsum": lambda v, n: cp.cumsum(v),
    "sum": lambda v, n: cp.sum(v, keepdims=True),
    "max": lambda v, n: cp.max(v, keepdims=True),
    "min": lambda v, n: cp.min(v, keepdims=True),
    "log_sum_exp": lambda v, n: cp.log_sum_exp(v, keepdims=True),
    "norm": lambda v, n: cp.hstack([cp.norm(v, [1, 2, "inf"][n.rng.integers(3)])]),
    "sum_squares": lambda v, n: cp.hstack([cp.sum_squares(v)]),
    "sum_largest": lambda v, n: cp.hstack([cp.sum_largest(v, 2)]),
    "geo_mean": lambda v, n: cp.hstack([cp.geo_mean(v)]),
}
# Each takes two vectors of one size.
BINARY = {
    "plus": lambda a, b, n: a + b,
    "minus": lambda a, b, n: a - b,
    "times": lambda a, b, n: cp.multiply(a, b),
    "over": lambda a, b, n: a / b,
    "maximum": lambda a, b, n: cp.maximum(a, b),
    "minimum": lambda a, b, n: cp.minimum(a, b),
    "sum on an axis": lambda a, b, n: cp.sum(cp.vstack([a, b]), axis=n.axis()),
    "max on an axis": lambda a, b, n: cp.max(cp.vstack([a, b]), axis=n.axis()),
    "min on an axis": lambda a, b, n: cp.min(cp.vstack([a, b]), axis=n.axis()),
    "log_sum_exp on an axis": lambda a, b, n: cp.log_sum_exp(cp.vstack([a, b]), axis=n.axis()),
}
# These keep a constraint linear, or very nearly, which is where a false proof could come from.
NEARLY_LINEAR = ("scaled", "weighted", "signed", "entry", "sum", "max", "min", "pos", "capped", "abs", "log")
NEARLY_LINEAR += ("plus", "minus", "maximum", "minimum", "sum on an axis", "max on an axis")
# The judge leaves a constraint undecided that is missed by less than this share of its terms.
MARGIN = 1e-5
# The judge tries these values of t, whose bounds are the first and the last.
VALUES_OF_T = np.linspace(0.5, 3, 11)
# These have a finite value outside their domain.
WITH_A_HOLE = ("delay", "cube")


def recipes(words, atoms, depth):
    if depth == 0:
        return st.sampled_from(words)
    below = recipes(words, atoms, depth - 1)
    unary = st.tuples(st.sampled_from([name for name in atoms if name in UNARY]), below)
    binary = st.tuples(st.sampled_from([name for name in atoms if name in BINARY]), below, below)
    return st.one_of(unary, st.sampled_from(words), binary, unary.map(tuple))


def expressions(more_words=()):
    kinds = [
        recipes(AMOUNTS + more_words, NEARLY_LINEAR, 2),
        recipes(AMOUNTS + LOGS + more_words, (*UNARY, *BINARY), 3),
        recipes(AMOUNTS + more_words, (*UNARY, *BINARY), 2),
        st.tuples(st.sampled_from(WITH_A_HOLE), recipes(AMOUNTS + more_words, NEARLY_LINEAR, 1)),
    ]
    return st.sampled_from(kinds).flatmap(lambda kind: kind)  # one_of would favour those with most branches


class Numbers:
    """The constants of a recipe. The same seed gives the same ones on every model."""

    def __init__(self, seed, budget_mw):
        self.rng = np.random.default_rng(seed)
        self.budget_mw = budget_mw
        self.t = cp.Variable(bounds=[VALUES_OF_T[0], VALUES_OF_T[-1]], name="t", value=1.0)

    def level(self):
        return self.rng.choice([0.5, 1.0, 2.0, 0.1 * self.budget_mw, 0.01 * self.budget_mw])

    def axis(self):
        return int(self.rng.integers(2))

    def weights(self, size):
        """From a generator of their own, so that what follows does not depend on `size`."""
        return np.random.default_rng(self.rng.integers(2**32)).lognormal(0, 1, size)

    def coefficient(self):
        value = 10.0 ** self.rng.integers(-12, 7) if self.rng.random() < 0.5 else self.level()
        return [
            value,
            value,
            cp.Parameter(pos=True, value=value),
            cp.Parameter(nonneg=True, value=value * self.rng.integers(2)),
            cp.Parameter(value=value * self.rng.integers(-1, 2)),
        ][self.rng.integers(5)]


def built(recipe, model, numbers):
    if recipe == "t" and not hasattr(model, "t"):
        return cp.hstack([numbers.t, numbers.t])
    if isinstance(recipe, str):
        return getattr(model, recipe)
    name, *parts = recipe
    args = [built(part, model, numbers) for part in parts]
    if name in UNARY:
        return UNARY[name](*args, numbers)
    size = min(arg.size for arg in args)
    return BINARY[name](args[0][:size], args[1][-size:], numbers)


def small_network(seed):
    """Budgets are from -40 to 30 dBm. In a third of the networks, a link has no pair in range."""
    rng = np.random.default_rng(seed)
    links, channels = [(2, 2), (2, 3), (3, 2), (3, 2), (3, 3)][rng.integers(5)]
    budget_dbm = rng.uniform(-40, 30)
    gain_db = rng.normal(-100 - budget_dbm, 12, (2 * links, 2 * links, channels))
    for link in range(links):
        gain_db[2 * link, 2 * link + 1] = -90 - budget_dbm + rng.uniform(-1, 20, channels)
    gain_db[0, 1, 0] = -80 - budget_dbm
    if rng.random() < 1 / 3:
        gain_db[2, 3] = -np.inf
    pairs = [(2 * link, 2 * link + 1) for link in range(links)]
    return da.Network(gain_db, pairs, weight=rng.uniform(1, 5, links), max_power_dbm=budget_dbm, quiet=True)


def valid_plans_mw(network):
    """(plans, links, channels): every valid plan, with its least powers."""
    links, channels = network.shape
    budget_mw = 10 ** (network.max_power_dbm[network.sender] / 10)
    plans = []
    for sets in itertools.product(*(brute_force.channel_sets(network, s) for s in range(channels))):
        mw = np.zeros((links, channels))
        for s, (members, power_mw) in enumerate(sets):
            mw[list(members), s] = power_mw
        if (np.bincount(network.sender, mw.sum(axis=1))[network.sender] <= budget_mw).all():
            plans.append(mw)
    return np.array(plans)


def rows_of(network, mw):
    return [(*network.links[i], network.channels[s], 10 * np.log10(mw[i, s])) for i, s in np.argwhere(mw)]


def mw_of(network, plan):
    mw = np.zeros(network.shape)
    for row in plan:
        mw[network.links.index(row[:2]), network.channels.index(row.channel)] = 10 ** (row.power_dbm / 10)
    return mw


class Judge:
    """A stand-in for a model, whose vocabulary is plain variables. It holds every plan of the network."""

    def __init__(self, network):
        self.network = network
        self.plans = valid_plans_mw(network)
        link, channel = np.nonzero(self.plans.any(axis=0))
        sizes = {"use": len(link), "mw": len(link), "channels": len(network.links)}
        words = {name: cp.Variable(sizes[name.removeprefix("log_")]) for name in AMOUNTS + LOGS}
        self.model = SimpleNamespace(link=link, channel=channel, **words)

    def value(self, expression, mw):
        """NaN if any part of it is undefined at this plan, or outside its domain."""
        sent = mw[self.model.link, self.model.channel]
        amounts = {"use": 1.0 * (sent > 0), "mw": sent, "channels": 1.0 * np.count_nonzero(mw, axis=1)}
        with warnings.catch_warnings(action="ignore"):
            for name, amount in amounts.items():
                getattr(self.model, name).save_value(amount)
                getattr(self.model, f"log_{name}").save_value(np.log(amount))
            is_defined = not any(np.isnan(part.value).any() for part in parts_of(expression))
            is_defined = is_defined and all(np.max(each.violation()) <= 0 for each in expression.domain)
            return expression.value if is_defined else np.full(expression.shape, np.nan)

    def beyond_domain(self, expression, mw):
        """For each entry of each condition of its domain: by how much it is missed, less the margin."""
        self.value(expression, mw)
        with warnings.catch_warnings(action="ignore"):
            excess = [np.ravel(each.expr.value - MARGIN * size_of(each.expr)) for each in expression.domain]
        return np.concatenate([[], *excess])

    def size(self, expression, mw):
        """What rounding errors refer to: each part's value, times all the factors that stand above it."""
        self.value(expression, mw)
        return size_of(expression)


def parts_of(expression):
    if not sparse.issparse(expression.value):
        yield expression
    for arg in expression.args:
        yield from parts_of(arg)


def size_of(expression):
    with warnings.catch_warnings(action="ignore"):
        own = np.abs(np.nan_to_num(expression.value + np.zeros(expression.shape), posinf=0, neginf=0)).max()
    if "log" in type(expression).__name__:
        return max(own, 1.0)
    if not expression.args:
        return own if expression.is_constant() else max(own, 1.0 * (np.min(expression.value) < 0))
    sizes = [size_of(arg) for arg in expression.args]
    if isinstance(expression, cp.multiply):
        return max(own, np.prod(sizes))
    return max(own, *sizes) if expression.is_atom_affine() else own


@dataclass(repr=False)
class Limit:
    """A constraint on an expression. The limit is near the expression's value at some valid plan."""

    recipe: object
    seed: int
    sense: str
    factor: float
    through: str  # what stands for the limit: "number", "parameter", or a kind of variable
    network_seed: int

    def __post_init__(self):
        self.network = small_network(self.network_seed)
        self.judge = Judge(self.network)
        self.judged = self.expression(self.judge.model)
        self._own = [each for each in self.judged.variables() if each.name() == "t"]
        witness = np.random.default_rng(self.seed).choice(self.judge.plans)
        values = self.judge.value(self.judged, witness)
        values = values[abs(values) < 1e25]
        extreme = np.min if self.sense == ">=" else np.max
        self.limit = self.factor * float(extreme(values)) if len(values) else self.factor

    def __repr__(self):
        given = self.recipe, self.seed, self.sense, self.factor, self.through, self.network_seed
        return f"Limit{given!r}"

    def expression(self, model):
        return built(self.recipe, model, Numbers(self.seed, 10 ** (self.network.max_power_dbm[0] / 10)))

    def constraints(self, model):
        limit, more = self.limit, []
        is_upper = self.sense == "<="
        if self.through == "parameter":
            limit = cp.Parameter(value=limit)
        elif self.through != "number" and self.sense != "==":
            far = self.limit + (-0.5 if is_upper else 0.5) * (abs(self.limit) or 1)
            is_positive = self.through == "positive variable" and self.limit > 0
            bounds = None if self.through == "variable" else sorted([far, self.limit])
            limit = cp.Variable(bounds=bounds, pos=is_positive, name="limit")
            more = [] if bounds else [limit <= self.limit if is_upper else limit >= self.limit]
        left = self.expression(model)
        return [{"<=": left <= limit, ">=": left >= limit, "==": left == limit}[self.sense], *more]

    def is_met(self, mw):
        difference = self._for_each_t(self._difference, mw)
        excess = {"<=": difference, ">=": -difference, "==": abs(difference)}[self.sense]
        return bool((excess <= 0).all(axis=1).any())

    def is_broken(self, mw):
        """Beyond any tolerance, also on the powers, and beyond what lies between two values of t."""
        excess = np.array([self._for_each_t(self._beyond_margin, k * mw) for k in (0.9999, 1.0, 1.0001)])
        with np.errstate(invalid="ignore"):
            between = np.nan_to_num(abs(np.diff(excess, axis=1))).max(axis=1, keepdims=True, initial=0)
        return bool((excess > between).all(axis=(0, 1)).any())

    def is_outside_domain(self, mw):
        return bool((self.judge.beyond_domain(self.judged, mw) > 0).any())

    def _for_each_t(self, measure, mw):
        """(values of t, entries)."""
        found = []
        for value in VALUES_OF_T if self._own else [None]:
            for t in self._own:
                t.value = value
            found.append(np.ravel(measure(mw)))
        return np.array(found)

    def _difference(self, mw):
        return self.judge.value(self.judged, mw) - self.limit

    def _beyond_margin(self, mw):
        margin = MARGIN * (self.judge.size(self.judged, mw) + abs(self.limit))
        signs = {"<=": [1], ">=": [-1], "==": [1, -1]}[self.sense]
        missed = [np.ravel(sign * self._difference(mw) - margin) for sign in signs]
        return np.concatenate([*missed, self.judge.beyond_domain(self.judged, mw)])


seeds = st.integers(0, 2**32)
limits = st.builds(
    Limit,
    st.sampled_from([(), (), (), ("t",)]).flatmap(expressions),
    seeds,
    st.sampled_from(["<=", "<=", ">=", "=="]),
    st.sampled_from([1.0, 1.01, 0.6, 1.7]),
    st.sampled_from(["number"] * 4 + ["parameter", "variable", "bounded variable", "positive variable"]),
    seeds,
)
