"""A load-balanced collection tree: a shortest-path tree on ETX³, improved by local search over parents.

Only links that are reliable in both directions are used, but for nodes that have no path over those. The
search moves one node at a time to the parent that lowers this cost most:

    ln(load of the busiest radio, or of the spectrum)  +  HOP_COST × mean ETX³ of a packet's path
                                                       -  hysteresis × share of parents that stay

With equal rates, a sensor's rate is inversely proportional to that load. So the cost is in the unit of
fairness per sensor, ln(rate).
"""

from collections.abc import Mapping
from functools import partial
from itertools import compress

import numpy as np

from dcp_alloc.model import trees
from dcp_alloc.model.network import Network, parts_of
from dcp_alloc.model.plan import Link
from dcp_alloc.support.arrays import Floats, Ints
from dcp_alloc.support.clock import Clock
from dcp_alloc.tsch.delivery import delivery_ratio
from dcp_alloc.tsch.slotframe import Slotframe

# A pair that drops out now and then in a survey mostly does so more often later. So each outage is counted
# this many more times.
OUTAGE_WEIGHT = 2.0
# The least delivery ratio, by that pessimistic estimate, of a reliable link.
MIN_RELIABLE_DELIVERY = 0.3
# Plain ETX would prefer one poor link to two good ones.
ETX_EXPONENT = 3
# The cost of one more lossless hop for every packet: as much as 2% of the rates.
HOP_COST = 0.02
# From this hysteresis up, a previous parent is kept even over an unreliable link.
FIRM_HYSTERESIS = 1.0
# With any hysteresis, the first tree keeps the previous links: their lengths are multiplied by this.
PREVIOUS_LINK_FACTOR = 1e-3
# With any hysteresis, the previous sink stays while it reaches this share of the nodes that the best does.
MIN_SINK_REACH = 0.9

# Loads are joined by this p-norm, which is nearly their maximum, yet sees the second busiest radio.
LOAD_NORM = 8
# A load that always counts in the norm. Well below it the rates are met, and balance gains nothing.
BASE_LOAD = 0.5
# The cells that can share a slot and an offset, as a guess.
SPATIAL_REUSE = 1.5

# Limits on the work of the search.
MAX_SINKS = 4  # that are each tried with a search of their own
MAX_NODES_FOR_SEVERAL_SINKS = 100
MAX_PARENTS = 40  # tried for a node: this many with the best links, and as many near the sink
MAX_PASSES = 12
PAIRS_PER_BATCH = 20_000  # whose delivery is worked out between two looks at the clock


def best_tree(
    network: Network,
    slotframe: Slotframe,
    previous_parents: Mapping[str, str],
    hysteresis: float,
    clock: Clock,
) -> trees.Tree:
    """The tree toward `network.tsch.sink`. For "auto", the sink is chosen too.

    Args:
        hysteresis: The penalty for changing every node's parent, in fairness per sensor.
    """
    index = {name: i for i, name in enumerate(network.nodes)}
    previous_parent = np.full(len(index), -1)
    for child, parent in previous_parents.items():
        if child in index and parent in index:
            previous_parent[index[child]] = index[parent]
    delivery = _reliable_links(network, slotframe, previous_parent, hysteresis, clock.portion(0.6))

    def lengths(delivery: Floats) -> Floats:
        length = np.divide(1, delivery**ETX_EXPONENT, out=np.zeros(delivery.shape), where=delivery > 0)
        if hysteresis:
            length[previous_parent[:, None] == np.arange(len(index))] *= PREVIOUS_LINK_FACTOR
        return length

    def search_toward(sink: int) -> _ParentSearch:
        tree = trees.cheapest_paths(length, sink)
        stranded = np.setdiff1d(np.flatnonzero(tree.parent < 0), sink)
        usable = _with_weak_links(network, slotframe, delivery, stranded, clock)
        if usable is not delivery:
            tree = trees.cheapest_paths(lengths(usable), sink)
        return _ParentSearch(tree, usable, slotframe, previous_parent, hysteresis)

    if not delivery.any():
        delivery = _with_weak_links(network, slotframe, delivery, np.arange(len(index)), clock)
    length = lengths(delivery)
    if network.tsch.sink == "auto":
        sinks = _candidate_sinks(length, previous_parent, hysteresis, clock.portion(0.3))
    else:
        sinks = [index[str(network.tsch.sink)]]
    searches = list(map(search_toward, sinks))
    for search in searches:
        search.run(clock)
    best = min(searches, key=lambda search: (search.parent.count(-1), search.cost))
    return trees.Tree(best.sink, np.array(best.parent))


def _reliable_links(
    network: Network, slotframe: Slotframe, previous_parent: Ints, hysteresis: float, clock: Clock
) -> Floats:
    """(nodes, nodes): the pessimistic delivery ratio of each link that the tree may use, and 0 elsewhere.

    A node that the clock leaves no time for has only the network's link, and its previous one.
    """
    node = np.arange(len(network.nodes))
    delivery = np.zeros((len(node), len(node)))

    estimate = partial(_estimate, network, slotframe)
    had_parent = np.flatnonzero(previous_parent >= 0)
    previous = had_parent, previous_parent[had_parent]
    for links in ((network.sender, network.receiver), previous):
        delivery[links] = estimate(*links)
    for number, senders in enumerate(np.array_split(node, 1 + len(node) ** 2 // PAIRS_PER_BATCH)):
        if number and clock.stop_if_expired():
            break
        delivery[senders] = estimate(senders[:, None], node)
    delivery[delivery < MIN_RELIABLE_DELIVERY] = 0.0
    if hysteresis >= FIRM_HYSTERESIS:
        delivery[previous] = estimate(*previous, outage_weight=0.0)
    return delivery


def _estimate(
    network: Network, slotframe: Slotframe, tx: Ints, rx: Ints, outage_weight: float = OUTAGE_WEIGHT
) -> Floats:
    target_db = np.full(len(network.nodes), network.min_sinr_db.max())
    target_db[network.sender] = network.min_sinr_db
    return delivery_ratio(
        parts_of(network), slotframe.hopping, tx, rx, target_db[tx], outage_weight=outage_weight
    )


def _with_weak_links(
    network: Network, slotframe: Slotframe, delivery: Floats, stranded: Ints, clock: Clock
) -> Floats:
    """The `stranded` nodes also get the links that deliver enough by the plain estimate, ranked below all."""
    if not network.tsch.weak_links:
        return delivery
    widened = delivery
    for number, node in enumerate(stranded):
        if number * len(delivery) > PAIRS_PER_BATCH and clock.stop_if_expired():
            break
        plain = _estimate(network, slotframe, np.array([node]), np.arange(len(delivery)), outage_weight=0.0)
        if (weak := (plain >= MIN_RELIABLE_DELIVERY) & (delivery[node] == 0)).any():
            widened = widened.copy() if widened is delivery else widened
            widened[node, weak] = MIN_RELIABLE_DELIVERY * plain[weak]
    return widened


def weak_links(network: Network, slotframe: Slotframe) -> list[Link]:
    """Those of the network's links that are not reliable."""
    delivery = _estimate(network, slotframe, network.sender, network.receiver)
    return list(compress(network.links, (delivery < MIN_RELIABLE_DELIVERY) & network.tsch.weak_links))


def _candidate_sinks(length: Floats, previous_parent: Ints, hysteresis: float, clock: Clock) -> list[int]:
    """The previous sink, unless it now reaches far fewer; else the best few of those that reach most."""
    was_sink = (previous_parent < 0) & np.isin(np.arange(len(length)), previous_parent)
    likeliest_first = np.lexsort((-(length > 0).sum(axis=0), ~was_sink))
    ranked, reach = trees.ranked_sinks(length, likeliest_first, clock)
    previous_sinks = ranked[was_sink[ranked]].tolist()
    if hysteresis and previous_sinks and reach[previous_sinks[0]] >= MIN_SINK_REACH * reach.max():
        return [int(previous_sinks[0])]
    count = MAX_SINKS if len(length) <= MAX_NODES_FOR_SEVERAL_SINKS else 1
    return [int(node) for node in ranked[:count] if reach[node] == reach.max()]


class _ParentSearch:
    """A tree whose cost is updated as nodes move. A load is a share of the slotframe, at equal rates.

    It works on lists, which are faster than arrays for one entry at a time.
    """

    def __init__(
        self,
        tree: trees.Tree,
        delivery: Floats,
        slotframe: Slotframe,
        previous_parent: Ints,
        hysteresis: float,
    ) -> None:
        nodes = len(delivery)
        self.sink = tree.sink
        self.parent = [-1] * nodes
        self._leaves_first = tree.outward()[:0:-1].tolist()
        self._previous_parent = previous_parent.tolist()
        self._hysteresis = hysteresis
        self._delivery = delivery.tolist()
        self._neighbours = [  # from the best link down
            np.flatnonzero(row > 0)[np.argsort(-row[row > 0], kind="stable")].tolist() for row in delivery
        ]
        self._offsets = slotframe.offsets
        self._slots = slotframe.slots - 1
        self._sensors = max(len(self._leaves_first), 1)
        self._rate = min(self._slots / self._sensors, slotframe.most_packets)

        self._subtree_size = [1] * nodes
        self._radio_load = [0.0] * nodes
        self._sum_of_load_powers = 0.0  # Σ radio_load ** LOAD_NORM
        self._total_load = 0.0
        self._link_costs = 0.0  # of hops and changes of parent
        for node in reversed(self._leaves_first):
            self._attach(node, int(tree.parent[node]))

    @property
    def cost(self) -> float:
        spectrum_load = self._total_load / (SPATIAL_REUSE * self._offsets)
        powers = max(self._sum_of_load_powers, 0.0) + spectrum_load**LOAD_NORM + BASE_LOAD**LOAD_NORM
        return float(np.log(powers) / LOAD_NORM + self._link_costs / self._sensors)

    def run(self, clock: Clock) -> None:
        for _ in range(MAX_PASSES):
            moved = False
            for node in self._leaves_first:
                if clock.stop_if_expired():
                    return
                moved |= self._move_to_best_parent(node)
            if not moved:
                return

    def _move_to_best_parent(self, node: int) -> bool:
        present = self.parent[node]
        best = self.cost - 1e-6, present  # a move must gain more than rounding does
        self._detach(node)
        neighbours = self._neighbours[node]
        near_sink = [other for other in neighbours[MAX_PARENTS:] if self.sink in (other, self.parent[other])]
        for parent in neighbours[:MAX_PARENTS] + near_sink[:MAX_PARENTS]:
            if parent != present and self._reaches_the_sink(parent):
                self._attach(node, parent)
                best = min(best, (self.cost, parent))
                self._detach(node)
        _, parent = best
        self._attach(node, parent)
        return parent != present

    def _reaches_the_sink(self, node: int) -> bool:
        while self.parent[node] >= 0:
            node = self.parent[node]
        return node == self.sink

    def _attach(self, node: int, parent: int) -> None:
        self.parent[node] = parent
        self._count_uplink(node, +1)
        self._add_descendants(parent, self._subtree_size[node])

    def _detach(self, node: int) -> None:
        self._add_descendants(self.parent[node], -self._subtree_size[node])
        self._count_uplink(node, -1)
        self.parent[node] = -1

    def _add_descendants(self, node: int, count: int) -> None:
        """To `node`, and so to every node on its way to the sink."""
        while node != self.sink:
            self._count_uplink(node, -1)
            self._subtree_size[node] += count
            self._count_uplink(node, +1)
            node = self.parent[node]

    def _count_uplink(self, node: int, sign: int) -> None:
        """Put the link from the node to its parent into the totals, or take it out."""
        parent = self.parent[node]
        flows = self._subtree_size[node]
        delivery = self._delivery[node][parent]
        cells = max(1.0, flows * self._rate / delivery)
        rounding_loss = 1 / (12 * cells)  # 1 / 12 is the variance of rounding to whole cells
        load = sign * (cells + rounding_loss) / self._slots
        for end in (node, parent):
            before = self._radio_load[end]
            self._sum_of_load_powers += (before + load) ** LOAD_NORM - before**LOAD_NORM
            self._radio_load[end] = before + load
        self._total_load += load
        reward = self._hysteresis if parent == self._previous_parent[node] else 0.0
        self._link_costs += sign * (HOP_COST * flows / delivery**ETX_EXPONENT - reward)
