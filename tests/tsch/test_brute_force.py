"""Schedules against the rules written out again, and against every schedule of a tiny network."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import optimize

import dcp_alloc as da
from dcp_alloc.tsch.flows import Flows
from dcp_alloc.tsch.slotframe import Slotframe
from tests.networks import examples

pytestmark = pytest.mark.filterwarnings("ignore:.*(share the factor|have a cycle|do not carry a packet)")
LEAKAGE_DB = (6, 14)


@st.composite
def tiny(draw, max_links=3):
    """A network whose links are a tree or not, with a slotframe. Interference and leakage are strong."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size = draw(st.integers(2, max_links))
    if draw(st.booleans()):
        nodes, links = size + 1, [(i, max(0, i - rng.integers(1, 3))) for i in range(1, size + 1)]
    else:
        nodes = draw(st.integers(3, 2 * size))
        links = rng.permutation(list(itertools.permutations(range(nodes), 2)))[:size].tolist()
    gain_db = rng.normal(draw(st.sampled_from([-88, -75, -100])), 8, (nodes, nodes, 3))
    for tx, rx in links:
        gain_db[[tx, rx], [rx, tx]] = rng.normal(-78, 7, (2, 3))
    network = da.Network(
        gain_db,
        links,
        channels=[11, 12, 14],
        weight=rng.integers(1, 4, len(links)),
        max_power_dbm=rng.uniform(-3, 3, nodes),
        pdr=rng.uniform(0.5, 1, gain_db.shape) if draw(st.booleans()) else None,
    )
    hopping = draw(st.sampled_from([[11], [11, 12], [14, 11, 12]]))
    return network, {
        "slots": draw(st.integers(2, max_links + 1)),
        "hopping": hopping,
        "leakage_db": LEAKAGE_DB,
    }


def slot_is_valid(network, frame, slot, cells):
    """`cells` are (sender, receiver, offset), by the nodes' numbers."""
    hopping, ends = frame["hopping"], [node for cell in cells for node in cell[:2]]
    if len(set(ends)) < len(ends):
        return False
    for number, way in itertools.product(range(slot, frame["slots"] * len(hopping), frame["slots"]), (1, -1)):
        on_air = [(*cell[:2][::way], hopping[(number + cell[2]) % len(hopping)]) for cell in cells]
        for tx, rx, channel in on_air:
            heard = network.max_power_dbm + network.gain_db[:, rx, network.channels.index(channel)]
            disturbance = 1e-10 + sum(
                10 ** ((heard[other] - (0, *LEAKAGE_DB)[min(abs(theirs - channel), 2)]) / 10)
                for other, _, theirs in on_air
                if other != tx
            )
            if heard[tx] - 10 * math.log10(disturbance) < min(10, heard[tx] + 100 - 1) - 1e-4:
                return False
    return True


def is_valid(network, frame, schedule):
    by_slot = itertools.groupby(sorted(schedule, key=lambda cell: cell.slot), lambda cell: cell.slot)
    return all(
        slot_is_valid(network, frame, slot, [(int(c.tx), int(c.rx), c.offset) for c in cells])
        for slot, cells in by_slot
    )


@examples(8)
@given(tiny(4), st.integers(0, 2**32))
def test_verify_agrees_on_any_schedule(made, seed):
    (network, frame), rng = made, np.random.default_rng(seed)
    cells = [
        (*link, slot, rng.integers(len(frame["hopping"])), network.max_power_dbm[int(link.tx)])
        for link in network.links
        for slot in range(1, frame["slots"])
        if rng.random() < 0.35
    ]
    assume(cells)
    network = network.replace(tsch=network.tsch._replace(**frame))
    counts = np.array([sum(cell[:2] == link for cell in cells) for link in network.links])
    delivers = Flows.of(network, Slotframe.of(network.channels, network.tsch)).rates(counts).any()
    verdict = da.verify(network, da.Schedule(cells))
    broken = {violation.rule for violation in verdict.violations}
    assert ("empty" not in broken, broken <= {"empty"}) == (
        delivers,
        is_valid(network, frame, da.Schedule(cells)),
    )


def all_counts(network, frame):
    """Each link's number of cells, in every valid schedule."""
    ends, counts = list(zip(network.sender, network.receiver, strict=True)), {(0,) * len(network.links)}
    for slot in range(1, frame["slots"]):
        sets = {
            tuple(offset >= 0 for offset in offsets)
            for offsets in itertools.product(range(-1, len(frame["hopping"])), repeat=len(ends))
            if slot_is_valid(
                network, frame, slot, [(*e, o) for e, o in zip(ends, offsets, strict=True) if o >= 0]
            )
        }
        counts = {tuple(np.add(count, members)) for count in counts for members in sets}
    return counts


@examples(2)
@given(tiny(5), st.sampled_from([3, 4]))
def test_the_greatest_weight_that_fits_is_served(made, slots):
    network, frame = made[0], made[1] | {"slots": slots}
    result = da.schedule(network, **frame)
    flows = Flows.of(network, result.frame)
    patterns = {tuple(np.array(count) > 0) for count in all_counts(network, frame)}
    assert result.served_weight == max(
        network.weight @ flows.connected(np.array(has) & (flows.delivery > 0)) for has in patterns
    )


@given(tiny(8), st.integers(2, 4), st.booleans())
def test_the_slots_that_would_do_do(made, slots, sink):
    network, frame = made
    network = network.replace(tsch=network.tsch._replace(sink="auto" if sink else None))

    def advice(slots):
        reasons = {each.reason for each in da.schedule(network, **frame | {"slots": slots}).unserved}
        return [reason.split()[3] for reason in reasons if reason.startswith("too few slots")]

    try:
        advised = advice(slots)
    except da.NoPlanError:
        advised = []
    assume(advised)
    assert advice(int(advised[0])) == []


@examples(3)
@given(tiny(), st.sampled_from([None, 0.05]))
def test_no_schedule_beats_the_bound(made, period_s):
    network, frame = made
    result = da.schedule(network, period_s=period_s, **frame)
    assert is_valid(network, frame, result.schedule)

    counts = all_counts(network, frame)
    flows = Flows.of(network, result.frame)
    utilities = [flows.utility(flows.rates(np.array(count))) for count in counts]
    assert (
        max(fairness for served, fairness in utilities if served >= result.served_weight)
        <= result.fairness_bound + 1e-9
    )
    assert (result.served_weight, pytest.approx(result.fairness)) in utilities


@examples(2)
@given(tiny(7), st.integers(0, 2**32))
def test_the_rates_are_the_fairest_that_the_cells_allow(made, seed):
    """At the optimum no feasible rates have a greater Σ weight × their rate / ours."""
    network, frame = made
    flows = Flows.of(network, da.schedule(network, **frame | {"slots": 31}).frame)
    cells = np.random.default_rng(seed).integers(0, 9, len(network.links))
    rate = flows.rates(cells)
    assume(rate.any())
    assert (flows.routing_matrix @ rate <= cells * flows.delivery + 1e-9).all()
    slope = np.divide(network.weight, rate, out=np.zeros(len(rate)), where=rate > 0)
    best = optimize.linprog(-slope, flows.routing_matrix, cells * flows.delivery)
    assert -best.fun == pytest.approx(network.weight[rate > 0].sum())


@examples(1.5)
@given(tiny(8), st.sampled_from([(1, 1), (1, 0), (0, 1)]), st.booleans(), st.integers(5, 24))
def test_every_schedule_is_valid_and_has_no_spare_cell(made, tradeoff, sink, slots):
    network, frame = made
    network, frame = (
        network.replace(tsch=network.tsch._replace(sink="auto" if sink else None)),
        frame | {"slots": slots},
    )
    try:
        first = da.schedule(network, **frame)
        drift = np.random.default_rng(0).normal(0, 3, network.gain_db.shape)
        later = da.schedule(
            network.replace(gain_db=network.gain_db + drift), previous=first, tradeoff=tradeoff, **frame
        )
    except da.NoPlanError:
        assume(not sink)
        raise
    for result in (first, later):
        assert is_valid(result.network, frame, result.schedule)
        assert result.fairness <= result.fairness_bound
    assert later.kept == len({cell[:4] for cell in first.schedule} & {cell[:4] for cell in later.schedule})
    flows = Flows.of(first.network, first.frame)
    counts = np.array([sum(cell[:2] == link for cell in first.schedule) for link in first.network.links])
    for fewer in (counts - row for row in np.eye(len(counts), dtype=int)[counts > 0]):
        assert flows.utility(flows.rates(fewer)) < flows.utility(flows.rates(counts))
