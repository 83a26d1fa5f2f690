"""Limits on single channels and links hold by name, whatever `simulate` or `exclude` takes away."""

import cvxpy as cp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import dcp_alloc as da
from tests.networks import examples
from tests.properties.outcomes import outcome, with_outcomes

# Each gives the number of channels of the link that has the index i in the network that was passed.
BY_LINK = {
    "link": lambda m, i, network: cp.sum(m.use[m.link == i]),
    "table": lambda m, i, network: np.eye(len(network.links))[i, m.link] @ m.use,
    "position": lambda m, i, network: m.channels[i],
    "from the end": lambda m, i, network: m.channels[i - len(network.links)],
    "index": lambda m, i, network: cp.sum(m.use[m.index[i][m.in_range[i]]]),
    "name": lambda m, i, network: (
        np.array([link == network.links[i] for link in m.network.links]) @ m.channels
    ),
}
# These are never refused.
ALWAYS_RIGHT = ("link", "table", "index", "name")
# Each gives the power on the channel that has the index s.
BY_CHANNEL = {
    "channel": lambda m, s, network: cp.sum(m.mw[m.channel == s]),
    "table": lambda m, s, network: np.eye(len(network.channels))[s, m.channel] @ m.mw,
    "name": lambda m, s, network: (np.array(m.network.channels)[m.channel] == network.channels[s]) @ m.mw,
}


def mw_on(plan, channel):
    return sum(10 ** (row.power_dbm / 10) for row in plan if row.channel == channel)


@with_outcomes(lost_a_link=0.4, lost_a_channel=0.3)
@examples(2)
@given(
    st.integers(0, 2**32),
    st.sampled_from(list(BY_LINK)),
    st.sampled_from(list(BY_CHANNEL)),
    st.sampled_from(["simulate", "exclude", "both"]),
)
def test_limits_stay_with_their_names(seed, by_link, by_channel, how):
    rng = np.random.default_rng(seed)
    network = da.random_network(5, 8, seed % 1000, hold=0)
    network = network.replace(channels=rng.permutation(np.arange(11, 27))[:8])
    i, s = rng.integers(network.shape)
    limit_mw = mw_on(da.solve(network, "greedy").plan, network.channels[s]) / 20

    def limits(m):
        return [BY_LINK[by_link](m, i, network) <= 1, BY_CHANNEL[by_channel](m, s, network) <= limit_mw]

    keys = {"constraints": limits, "method": "greedy"}
    if how != "simulate":
        keys["exclude"] = rng.choice([link.tx for link in network.links])
    try:
        if how == "exclude":
            results = [da.solve(network, **keys)]
        else:
            dynamics = da.Dynamics(take=0.3, leave=0.25 * (how == "simulate"), drift_db=6)
            simulation = da.simulate(network, 3, dynamics=dynamics, tradeoffs=[(1, 1)], seed=seed, **keys)
            results = simulation.results["1,1"]
    except da.InputError as refusal:
        assert by_link not in ALWAYS_RIGHT
        assert "m.network" in str(refusal)  # noqa: PT017
        outcome("refused")
        return
    lost = np.any([np.less(result.network.shape, network.shape) for result in results], axis=0)
    outcome(*np.array(["lost_a_link", "lost_a_channel"])[lost].tolist())
    for result in results:
        assert len(result.plan) > 0
        assert sum(row.tx == network.links[i].tx for row in result.plan) <= 1
        assert mw_on(result.plan, network.channels[s]) <= limit_mw * (1 + 1e-6)
