import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dcp_alloc as da
from dcp_alloc.convex import Relaxation
from dcp_alloc.solvers.backends import installed
from tests.networks import awkward
from tests.properties.equations import MODELS, generators, relaxable


def step(kind, network, start, solver="clarabel"):
    """The optimum of one step, for each unit of weight."""
    model = kind(network)
    model.condense(start)
    return model.fairness.at(model.solve(solver)) / network.weight.sum()


def front(network):
    return np.array([(p.served_weight, p.fairness, p.kept) for p in da.pareto(network)])


@given(relaxable(real=None), generators)
def test_both_modes_and_all_solvers_agree_on_a_step(network, rng):
    network = network.replace(weight=network.weight / network.weight.mean())
    start = rng.uniform(0.1, 1, network.shape)
    reference = step(Relaxation, network, start)
    for kind in MODELS:
        for solver in installed():
            assert step(kind, network, start, solver) == pytest.approx(
                reference, abs=2e-2 if solver == "scs" else 1e-4
            )


@given(relaxable(), st.floats(-60, 60))
def test_scaling_gains_and_noise_together_changes_nothing(network, shift_db):
    gain_db, noise_dbm = network.gain_db + shift_db, network.noise_dbm + shift_db
    shifted = network.replace(gain_db=gain_db, noise_dbm=noise_dbm, quiet=True)
    assert front(shifted) == pytest.approx(front(network))
    assert step(Relaxation, shifted, 1) == pytest.approx(step(Relaxation, network, 1), abs=1e-3)


@given(awkward(), generators)
def test_relabelling_leaves_the_optimum(network, rng):
    nodes, links, channels = (
        rng.permutation(len(items)) for items in (network.nodes, network.links, network.channels)
    )
    relabelled = da.Network(
        network.gain_db[np.ix_(nodes, nodes, channels)],
        [("n" + network.links[i].tx, "n" + network.links[i].rx) for i in links],
        nodes=["n" + network.nodes[i] for i in nodes],
        channels=channels + 100,
        weight=network.weight[links],
        min_sinr_db=network.min_sinr_db[links],
        max_power_dbm=network.max_power_dbm[nodes],
        noise_dbm=network.noise_dbm[np.ix_(nodes, channels)],
        power_levels_dbm=network.power_levels_dbm,
        avoid=[[channel + 100 for channel in network.avoid[i]] for i in links],
        max_channels=network.max_channels[links],
        previous=[("n" + tx, channel + 100) for tx, channel in network.previous],
        fading_db=None if network.fading_db is None else network.fading_db[np.ix_(nodes, nodes, channels)],
        heard=network.heard[np.ix_(nodes, nodes, channels)],
        reliability=network.reliability,
        quiet=True,
    )
    assert front(relabelled) == pytest.approx(front(network))
