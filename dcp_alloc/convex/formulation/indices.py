"""Keeps the meaning of indices where a network has lost links or channels of the one that the user passed.

A function is given a view of the model, in which `channel` indexes the channels that were passed. Links are
numbered among those that are left, so that `cp.min(model.rate)` is about those. If the function picks links
by their numbers, they are numbered as they were passed instead.

A view suits a function if the function says the same of each link and channel, by name, wherever the model
holds them. That is tried on the network that was passed, in other orders. If neither view suits, the function
is refused.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, wraps
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.axis_atom import AxisAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise

from dcp_alloc.convex.formulation import functions
from dcp_alloc.convex.formulation.constants import folded
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.vocabulary import WORDS, Vocabulary, words_of
from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.model.formulation import Function
from dcp_alloc.model.network import Network, taken
from dcp_alloc.solvers.expressions.trees import Values, dense, flat
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.errors import InputError, some

REMEDY = (
    "Pick links through m.network, which has those that are left. Write m.network.weight for the weights, "
    "and for a table of your own by link, table[[network.links.index(link) for link in m.network.links]]"
)


class View:
    """A model with the channels of `passed`. With `has_all_links`, it also has the links of `passed`."""

    def __init__(self, model: Vocabulary, passed: Network, *, has_all_links: bool) -> None:
        self._model = model
        self._passed = passed
        self._has_all_links = has_all_links
        self._links, self._channels = _places(model.network, passed)
        self.link = self._links[model.link] if has_all_links else model.link
        self.channel = self._channels[model.channel]
        self._rows = self._links if has_all_links else np.arange(len(self._links))
        self._shape = len(passed.links if has_all_links else self._links), len(passed.channels)

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # so that a function can still tell the mode by isinstance
        return type(self._model)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._model, name)
        if self._has_all_links and name in WORDS and WORDS[name].quantity.is_per_link:
            place = np.zeros(self._shape[0], dtype=np.int64)  # no function that reads a lost link gets here
            place[self._links] = np.arange(len(self._links))
            return value[place]
        return value

    @cached_property
    def network(self) -> Network:
        """With the present gains. Each link avoids the channels that it cannot have."""
        passed, present = self._passed, self._model.network
        nodes = np.array([passed.nodes.index(node) for node in present.nodes])
        gain_db = passed.gain_db.copy()
        gain_db[np.ix_(nodes, nodes, self._channels)] = present.gain_db
        lost = set(passed.channels) - set(present.channels)
        avoid = [
            avoided | lost if link in present.links else passed.channels
            for link, avoided in zip(passed.links, passed.avoid, strict=True)
        ]
        whole = passed.replace(gain_db=gain_db, avoid=avoid, previous=present.previous, quiet=True)
        return whole if self._has_all_links else taken(whole, self._links, np.arange(self._shape[1]))

    @property
    def in_range(self) -> Mask:
        return np.asarray(self._widened(self._model.in_range, fill=False))

    @property
    def index(self) -> Ints:
        return np.asarray(self._widened(self._model.index, fill=len(self.link)))

    def _widened(self, table: Any, *, fill: int) -> Any:
        wide = np.full(self._shape, fill)
        wide[np.ix_(self._rows, self._channels)] = table
        return wide


def reindexed(name: str, function: Function, passed: Network, present: Network) -> Function:
    """`function`, which was written for `passed`, as one for the models of `present`.

    Args:
        name: "objective" or "constraints".
    """
    usable, still_usable = (Scaled.of(each).usable for each in (passed, present))
    links, channels = _places(present, passed)
    has_same_range = np.array_equal(usable[np.ix_(links, channels)], still_usable)
    if (has_same_range and present.shape == passed.shape) or not (usable.any() and still_usable.any()):
        return function
    try:
        written = _trees(name, function, _model(passed))
    except InputError:  # so it was written for what is left, if for anything
        return function
    if not all(map(functions.has_terms, written)):
        raise InputError(f"{name} {functions.NO_PAIR}")

    moves = np.less(present.shape, passed.shape) | (not has_same_range)
    is_lost = ~np.isin(np.arange(len(passed.links)), links)
    fault = "picks entries by a position that has changed"
    for has_all_links in (False, True):
        viewed = _through_view(function, passed, has_all_links=has_all_links)
        if _is_independent_of_order(name, viewed, passed, moves, is_lost & has_all_links):
            try:
                stated = _trees(name, viewed, _model(present))
            except InputError as error:
                fault = f"failed ({error})"
                continue
            if all(tree.variables() or tree.value() for tree in stated):
                return viewed
            fault = "asks for something of a link or a channel that is gone"
    gone = [str(link) for link in passed.links if link not in present.links]
    if not gone:
        raise InputError(f"{name} {fault}. Pick by m.link and m.channel, which have what is left")
    raise InputError(f"{name} {fault}, now that the network has lost {some(gone, 2)}. {REMEDY}")


def _through_view(function: Function, passed: Network, *, has_all_links: bool) -> Function:
    """What is lost makes empty selections, which are no mistake here."""

    @wraps(function)
    def viewed(model: Vocabulary) -> Any:
        answer = function(View(model, passed, has_all_links=has_all_links))
        return without_empty_selections(list(answer) if isinstance(answer, Iterator) else answer, model)

    def without_empty_selections(answer: Any, model: Vocabulary) -> Any:
        if isinstance(answer, cp.Constraint | cp.Maximize | cp.Minimize):
            return folded(answer, words_of(model))
        if isinstance(answer, Mapping):
            return {key: without_empty_selections(each, model) for key, each in answer.items()}
        return [without_empty_selections(each, model) for each in answer]

    return viewed


def _is_independent_of_order(
    name: str, function: Function, passed: Network, moves: Mask, is_ignored: Mask
) -> bool:
    """It must also be independent of the entries by link of those that are ignored.

    A rotation and one exchange generate all orders, so those two are tried on each axis that `moves`.
    """
    rng = np.random.default_rng(0)
    by_name = rng.uniform(1, 2, (len(WORDS) + 1, len(passed.links), len(passed.channels) + 1))
    changed = by_name.copy()
    changed[:, is_ignored, -1] += 1
    with suppress(InputError):
        first = _signature(name, function, passed, passed, by_name)
        for reorder in (lambda size: np.roll(np.arange(size), 1), _first_two_exchanged):
            orders = [
                reorder(n) if move else np.arange(n) for n, move in zip(passed.shape, moves, strict=True)
            ]
            other = _signature(name, function, taken(passed, *orders), passed, changed)
            if other.shape != first.shape or not np.allclose(other, first, rtol=1e-9, atol=0):
                return False
        return True
    return False


def _first_two_exchanged(size: int) -> Ints:
    order = np.arange(size)
    return np.concatenate([order[:2][::-1], order[2:]])


def _signature(name: str, function: Function, network: Network, passed: Network, by_name: Floats) -> Floats:
    """The values of the sides of all rows, and of their products, in rising order.

    Args:
        by_name: (words + 1, links, channels + 1): a value for each pair of `passed`, and last for each link.
            The last word stands for the user's own variables.
    """
    model = _model(network)
    trees = _trees(name, function, model)
    links, channels = _places(network, passed)
    by_link = by_name[:, links, -1]
    by_pair = by_name[:, links[model.link], channels[model.channel]]
    values: Values = {}
    for variable in (each for tree in trees for each in tree.variables()):
        sized = (each[-1] for each in (by_link, by_pair) if each.shape[1:] == variable.shape)
        values[id(variable)] = next(sized, np.sqrt(2 + np.arange(variable.size)).reshape(variable.shape))
    for number, (word, (quantity, _)) in enumerate(WORDS.items()):
        if word in vars(model):
            values[id(getattr(model, word))] = (by_link if quantity.is_per_link else by_pair)[number]
    found = [np.zeros(0)]
    for tree in trees:
        sides = [_generic_value(side, values) for side in tree.args]
        found += map(flat, sides)
        if len(sides) == 2 and np.shape(sides[0]) in ((), np.shape(sides[1])):
            found.append(flat(sides[0] * sides[1]))
    return np.sort(np.concatenate(found))


def _generic_value(node: cp.Expression, values: Values) -> Any:
    """With a sum in the place of each atom that could hide an entry, as `cp.max` and `cp.pos` do."""
    if id(node) in values:
        return values[id(node)]
    if node.is_constant():
        return np.nan_to_num(dense(node.value), posinf=1e3, neginf=-1e3) + np.zeros(node.shape)
    args = [_generic_value(arg, values) for arg in node.args]
    if isinstance(node, Elementwise):
        return sum(args) / np.e
    if isinstance(node, AxisAtom) and not node.is_atom_affine() and node.size < node.args[0].size:
        return np.sum(args[0], node.axis, keepdims=node.keepdims) / np.e
    with np.errstate(all="ignore"):
        return dense(node.numeric(args if node.is_atom_affine() else [abs(arg) for arg in args]))


def _trees(name: str, function: Function, model: Vocabulary) -> list[Any]:
    if name == "objective":
        return [functions.given_objective(function, model)]
    return [each.constraint for each in functions.given_constraints(function, model)]


def _model(network: Network) -> Vocabulary:
    return Vocabulary(Pairs(Scaled.of(network)))


def _places(network: Network, passed: Network) -> tuple[Ints, Ints]:
    """Where `passed` has each link of `network`, and each channel."""
    link_place = {link: i for i, link in enumerate(passed.links)}
    links = np.array([link_place[link] for link in network.links])
    return links, np.array([passed.channels.index(channel) for channel in network.channels])
