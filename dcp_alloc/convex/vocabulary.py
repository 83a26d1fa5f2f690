"""What objectives and constraints are written in: a model's expressions, and what each means at a plan."""

from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcp_alloc.convex.pairs import TINY, Pairs
from dcp_alloc.model.network import Network
from dcp_alloc.signomial.log_space import log_sums
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.errors import InputError


class Quantity(NamedTuple):
    """Something that a plan has. It is linear in its `basis`, of which each pair has one value.

    Attributes:
        basis: Power is a share of the budget, SINR a ratio, and rate in bit/s/Hz.
    """

    basis: Literal["use", "power", "sinr", "rate"]
    in_mw: bool = False
    is_per_link: bool = False

    def of(self, pairs: Pairs, basis: Any) -> Any:
        """From (pairs, plans) to (entries, plans)."""
        values = basis * pairs.budget_mw[:, None] if self.in_mw else basis
        return pairs.of_links @ values if self.is_per_link else values

    def slopes_in_basis(self, pairs: Pairs, slopes: Floats) -> Floats:
        """The transpose of `of`."""
        slopes = slopes[pairs.link] if self.is_per_link else slopes
        return slopes * pairs.budget_mw[:, None] if self.in_mw else slopes


USE = Quantity("use")
CHANNELS = Quantity("use", is_per_link=True)
POWER = Quantity("power")
MW = Quantity("power", in_mw=True)
SINR = Quantity("sinr")
RATE = Quantity("rate", is_per_link=True)


class Word(NamedTuple):
    quantity: Quantity
    is_log: bool


# Each is an attribute of `Vocabulary`. Where two are one object, messages use the later name.
WORDS = {
    "beta": Word(USE, is_log=True),
    "gamma": Word(POWER, is_log=True),
    "x": Word(USE, is_log=False),
    "p": Word(POWER, is_log=False),
    "log_use": Word(USE, is_log=True),
    "use": Word(USE, is_log=False),
    "log_mw": Word(MW, is_log=True),
    "mw": Word(MW, is_log=False),
    "log_channels": Word(CHANNELS, is_log=True),
    "channels": Word(CHANNELS, is_log=False),
    "log_sinr": Word(SINR, is_log=True),
    "sinr": Word(SINR, is_log=False),
    "rate": Word(RATE, is_log=False),
}


class Vocabulary:
    """The variables of a relaxation, and expressions of them. Each works in both modes.

    Attributes:
        gp: The variables are x and p, for `gp=True`. Otherwise they are β and γ.
        link, channel: (pairs,): the index of each pair's link and channel in the network.
        x, p, beta, gamma: The paper's variables and their logarithms. p is a share of the sender's budget.
    """

    gp: ClassVar[bool] = False

    def __init__(self, pairs: Pairs) -> None:
        if not pairs.free_size:
            raise InputError("no link is in range on any channel, so there is nothing to relax")
        self.pairs = pairs
        self.link = pairs.link
        self.channel = pairs.channel
        if self.gp:
            self.x = cp.Variable(pairs.free_size, pos=True, name="x")
            self.p = cp.Variable(pairs.size, pos=True, name="p")
            self.beta = cp.log(self.x)
            self.gamma = cp.log(self.p)
        else:
            self.beta = cp.Variable(pairs.free_size, name="beta")
            self.gamma = cp.Variable(pairs.size, name="gamma")
            self.x = cp.exp(self.beta)
            self.p = cp.exp(self.gamma)
        self.variables = (self.x, self.p) if self.gp else (self.beta, self.gamma)

    @cached_property
    def log_use(self) -> cp.Expression:
        """The logarithm of `use`. It includes any link-channel pairs that rounding has fixed at x = 1."""
        # Algorithm 2 fixes pairs by substituting β = 0. A constraint to that effect would leave no interior.
        fixed = np.zeros(self.pairs.size - self.pairs.free_size)
        return cp.hstack([self.beta, fixed]) if fixed.size else self.beta

    @cached_property
    def use(self) -> cp.Expression:
        """The use x of each link-channel pair. In a plan it is 1 if the link has the channel, and else 0."""
        fixed = np.ones(self.pairs.size - self.pairs.free_size)
        return cp.hstack([self.x, fixed]) if fixed.size else self.x

    @cached_property
    def log_mw(self) -> cp.Expression:
        """The logarithm of `mw`, for each link-channel pair."""
        log_mw = self.log_use + self.gamma + np.log(self.pairs.budget_mw)
        return log_mw[:]  # cvxpy merges a sum into any sum that holds it, where it could not be found again

    @cached_property
    def mw(self) -> cp.Expression:
        """The power that each link-channel pair sends, in mW: x p times the sender's budget."""
        if not self.gp:
            return cp.exp(self.log_mw)
        return cp.multiply(self.pairs.budget_mw, cp.multiply(self.use, self.p))

    @cached_property
    def log_channels(self) -> cp.Expression:
        """The logarithm of `channels`. For a link that is in range on no channel, it is very negative."""
        return log_sums(self._sum_by_link, cp.hstack([self.log_use, np.log([TINY])]))[:]

    @cached_property
    def channels(self) -> cp.Expression:
        """Each link's number of channels: the sum of its x."""
        return self._sum_by_link @ cp.hstack([self.use, np.array([TINY])])

    @cached_property
    def log_sinr(self) -> cp.Expression:
        """The logarithm of `sinr`, for each link-channel pair."""
        pairs = self.pairs
        log_sent = self.log_use + self.gamma
        with_noise = cp.hstack([log_sent, np.zeros(1)])
        blocks = [
            cp.log_sum_exp(with_noise[j] + log_coupling, axis=1) for _, j, log_coupling in pairs.interference
        ]
        order = np.argsort(np.concatenate([block.row for block in pairs.interference]))
        log_needed = cp.hstack(blocks)[order]  # ln(Σ F x p + u), the power that would just meet the target
        return (log_sent - log_needed + np.log(pairs.scaled.target[self.link]))[:]

    @cached_property
    def sinr(self) -> cp.Expression:
        """The SINR of each link-channel pair at the powers `mw`, as a ratio. In a plan it is 0 if unused.

        If the network has a `reliability`, this is the SINR at the worst-case gains.
        """
        return cp.exp(self.log_sinr)

    @cached_property
    def rate(self) -> cp.Expression:
        """Each link's rate in bit/s/Hz: the sum of log2(1 + `sinr`) over its channels."""
        return self._sum_by_link / np.log(2) @ cp.hstack([cp.logistic(self.log_sinr), np.array([TINY])])

    @property
    def network(self) -> Network:
        """The network whose links and channels `link` and `channel` index.

        Under `simulate` or `exclude`, it may lack links of the network that you passed, but no channel.
        """
        return self.pairs.scaled.network

    @property
    def in_range(self) -> Mask:
        """(links, channels): true if the link is in range and allowed on the channel, so has variables."""
        return self.pairs.free

    @property
    def index(self) -> Ints:
        """(links, channels): each link-channel pair's position in the variables. Valid only if `in_range`."""
        return np.where(self.in_range, self.pairs.index, self.pairs.size)

    @cached_property
    def _sum_by_link(self) -> sparse.csr_array:
        """(links, pairs + 1). A link with no pair has the last column."""
        has_no_pair = self.pairs.of_links.sum(axis=1) == 0
        return sparse.csr_array(sparse.hstack([self.pairs.of_links, sparse.csr_array(has_no_pair[:, None])]))


def names_of(model: Vocabulary) -> dict[int, str]:
    """By the id of each expression that has been asked for so far. Building the others could be costly."""
    return {id(vars(model)[name]): name for name in WORDS if name in vars(model)}


def words_of(model: Vocabulary) -> dict[int, Word]:
    return {key: WORDS[name] for key, name in names_of(model).items()}
