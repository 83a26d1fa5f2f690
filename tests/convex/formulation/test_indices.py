"""Where a network has lost links or channels, a function picks the right entries, or is refused."""

import cvxpy as cp
import numpy as np
import pytest

import dcp_alloc as da
from tests.convex.formulation.by_link import P, sum_rate

H = np.random.default_rng(0).uniform(0.5, 1.5, (4, 4, 8)) * (0.03 + np.eye(4))[..., None]
S = da.Network.from_links(
    H, rows="senders", noise_mw=1e-3, max_power_mw=1, min_sinr_db=10, weight=[3, 1, 4, 2]
)
FIRST, _, THIRD, LAST = (link.tx for link in S.links)
TAKEN = da.Dynamics(take=0.3, leave=0)
LEAVING = da.Dynamics(take=0.2, leave=0.3, join=0.5)
TABLE = np.arange(1.0, 5.0)


def epochs(dynamics, count=6, network=S, **options):
    return da.simulate(network, count, dynamics=dynamics, tradeoffs=[None], **options).results["no memory"]


def channels_of(result, sender):
    return sum(row.tx == sender for row in result.plan)


def mw_on(result, channel):
    return sum(10 ** (row.power_dbm / 10) for row in result.plan if row.channel == channel)


@pytest.mark.parametrize(
    "protected",
    [
        lambda m: cp.sum(m.mw[m.channel == 3]),
        lambda m: (m.channel == 3) @ m.mw,
        lambda m: cp.sum(m.mw[m.index[m.in_range[:, 3], 3]]),
        lambda m: cp.max(m.mw[np.array(m.network.channels)[m.channel] == 3]) * 4,
    ],
)
def test_a_limit_stays_on_its_channel(protected):
    limit_mw = mw_on(da.solve(S), 3) / 5
    results = epochs(TAKEN, 8, constraints=lambda m: [protected(m) <= limit_mw])
    places = [each.network.channels.index(3) if 3 in each.network.channels else None for each in results]
    assert {None, 3} < set(places)
    assert max(mw_on(result, 3) for result in results) <= limit_mw
    for result, place in zip(results, places, strict=True):
        if place is None:
            assert result.fairness == pytest.approx(da.solve(result.network).fairness)


def test_a_limit_on_two_channels_holds_on_the_one_that_is_left():
    def both(m):
        return [cp.sum(m.use[m.channel == 2]) + cp.sum(m.use[m.channel == 3]) <= 0]

    results = epochs(TAKEN, 8, constraints=both)
    assert any(len({2, 3} & set(result.network.channels)) == 1 for result in results)
    assert not any(row.channel in (2, 3) for result in results for row in result.plan)


@pytest.mark.parametrize("method", ["exact", "convex", "paper", "greedy"])
@pytest.mark.parametrize(
    "quota",
    [
        lambda m: [cp.sum(m.use[m.link == 2]) <= 1],
        lambda m: [m.channels[2] <= 1],
        lambda m: [np.eye(4)[2, m.link] @ m.use <= 1],
        lambda m: [m.channels[m.network.links.index(S.links[2])] <= 1],
    ],
)
def test_a_quota_stays_on_its_link(method, quota):
    result = da.solve(S, method, exclude=FIRST, constraints=quota)
    assert (channels_of(result, THIRD), channels_of(result, LAST) > 1) == (1, True)


def test_a_quota_of_a_link_that_left_limits_no_other():
    results = epochs(LEAVING, 8, constraints=lambda m: [cp.sum(m.use[m.link == 2]) <= 1])
    assert {channels_of(result, THIRD) for result in results} == {0, 1}
    for result in results:
        if not channels_of(result, THIRD):
            assert result.fairness == pytest.approx(da.solve(result.network).fairness, rel=0.01)


@pytest.mark.parametrize(
    "functions",
    [
        {"objective": lambda m: cp.Maximize(S.weight @ m.rate)},
        {"objective": lambda m: cp.Maximize(np.ones(4) @ m.rate)},
        {"objective": lambda m: cp.Maximize(TABLE[: m.rate.size] @ cp.pos(m.rate - 5))},
        {"constraints": lambda m: [m.channels[0] >= 2]},
        {"constraints": lambda m: [cp.sum(m.use[m.link == 0]) >= 2]},
        {"constraints": lambda m: [cp.max(m.channels[:2]) <= 2]},
        {"constraints": lambda m: [m.channels >= 1, m.channels[2] <= 1]},
        {"constraints": lambda m: [m.channels >= m.network.weight / 99, m.channels[2] <= 1]},
        {"constraints": lambda m: [m.mw[9] <= 0]},
        {"constraints": lambda m: [m.channels <= (t := cp.Variable(m.channels.size)), t[2] <= 1]},
    ],
)
def test_what_cannot_be_kept_right_is_refused_with_the_remedy(functions):
    with pytest.raises(da.InputError, match=rf"has lost {FIRST} .*m\.network\.weight") as refusal:
        da.solve(S, "convex", exclude=FIRST, **functions)
    assert len(str(refusal.value)) < 500


def test_the_last_entry_is_not_taken_for_that_of_a_link_that_is_gone():
    with pytest.raises(da.InputError, match=r"m\.network"):
        da.solve(S, exclude=LAST, constraints=lambda m: [m.channels[-1] <= 1])


def test_a_position_among_the_pairs_is_refused_once_a_channel_is_taken():
    with pytest.raises(da.InputError, match=r"m\.link and m\.channel"):
        epochs(TAKEN, constraints=lambda m: [m.use[3] <= 0])


def test_the_remedy_works():
    def quotas(m):
        return [m.channels <= TABLE[[S.links.index(link) for link in m.network.links]]]

    keys = {"objective": lambda m: cp.Maximize(m.network.weight @ m.channels), "constraints": quotas}
    results = epochs(LEAVING, 4, method="convex", **keys)
    assert len({result.network.links for result in results}) > 1
    for result in results:
        counts = [channels_of(result, link.tx) for link in S.links]
        assert (counts <= TABLE).all()
        assert result.objective == pytest.approx(S.weight @ counts)


def test_functions_of_all_links_are_about_those_that_are_left():
    few = da.Dynamics(take=0, leave=0.4, join=0.5)
    assert all(each.use.sum(axis=1).min() >= 2 for each in epochs(few, constraints=lambda m: m.channels >= 2))
    results = epochs(few, 4, P.network, method="convex", objective=lambda m: cp.Maximize(cp.min(m.rate)))
    assert min(len(result.network.links) for result in results) < 3
    assert all(each.objective == pytest.approx(each.rate.min()) and each.objective > 1 for each in results)


def test_a_function_that_was_written_for_the_smaller_network_still_works():
    result = da.solve(S, exclude=FIRST, constraints=lambda m: [m.channels <= [1, 2, 3]])
    assert result.use.sum(axis=1).tolist() == [1, 2, 3]


def test_a_name_in_the_place_of_an_index_is_still_refused():
    with pytest.raises(da.InputError, match="not names"):
        da.solve(S, exclude=FIRST, constraints=lambda m: [cp.sum(m.use[m.channel == 11]) <= 1])


def test_the_models_network_has_every_channel_and_the_epochs_gains():
    seen = []

    def objective(m):
        seen.append(m.network)
        return sum_rate(m)

    network = S.replace(fading_db=np.full(S.gain_db.shape, 0.5), reliability=0.9)
    *_, last = epochs(LEAVING, 2, network, method="convex", objective=objective, seed=3)
    is_idle = np.isin(S.channels, last.network.channels)
    assert not is_idle.all()
    assert (seen[-1].channels, seen[-1].links) == (S.channels, last.network.links)
    assert np.array_equal(seen[-1].gain_db[:, :, is_idle], last.network.gain_db)
    assert (seen[-1].avoided == ~is_idle).all()
