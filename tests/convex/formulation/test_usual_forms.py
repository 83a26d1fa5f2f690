"""Formulas as textbooks print them are solved, and what cannot be taken gets a short refusal."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize

import dcp_alloc as da
from dcp_alloc.convex import Relaxation
from tests.convex.formulation.by_link import Case, P, least_power, sum_rate

each_mode = pytest.mark.parametrize("mode", ["dcp", "gp"])
TWO = Case([[2.0, 0.1], [0.3, 1.5]], 0.02)


def best_of_a_grid(case, utility):
    """The greatest utility(mw, sinr, rate) on one channel: the best point of a grid, polished."""

    def loss(log_mw):
        mw = np.exp(np.minimum(log_mw, 0))[:, None]
        return -utility(mw[:, 0], case.sinr(mw)[:, 0], case.rate(mw))

    axes = [np.append(np.linspace(-14, -4, 6), np.linspace(-3, 0, 13))] * len(case.H)
    start = min(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes)), key=loss)
    return -minimize(loss, start - 0.1, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9}).fun


def outage(mw, i, exp):
    H = TWO.H[..., 0]
    return 1 - exp(-0.02 / H[i, i] / mw[i]) / (1 + H[i, 1 - i] / H[i, i] * mw[1 - i] / mw[i])


# Each is the case, an expression to maximise, and the same in NumPy.
FORMS = {
    "dispersion": (
        TWO,
        lambda m: cp.min(m.rate - 0.4 * cp.sqrt(1 - (1 + m.sinr) ** -2)),
        lambda mw, sinr, rate: (rate - 0.4 * np.sqrt(1 - (1 + sinr) ** -2)).min(),
    ),
    "outage": (
        TWO,
        lambda m: -cp.maximum(*(outage(m.mw, i, cp.exp) for i in (0, 1))),
        lambda mw, sinr, rate: -max(outage(mw, i, np.exp) for i in (0, 1)),
    ),
    "use times rate": (
        TWO,
        lambda m: cp.sum(cp.multiply(m.use, cp.log(1 + m.sinr))),
        lambda mw, sinr, rate: np.log1p(sinr).sum(),
    ),
    "the perspective of a rate": (
        P,
        lambda m: cp.sum(-cp.rel_entr(m.use, m.use + m.sinr)),
        lambda mw, sinr, rate: np.log1p(sinr).sum(),
    ),
    "efficiency at high SINR": (
        TWO,
        lambda m: cp.sum(cp.log(m.sinr)) / (2 + 3 * cp.sum(m.mw)),
        lambda mw, sinr, rate: np.log(sinr).sum() / (2 + 3 * mw.sum()),
    ),
    "a minus sign in a ratio": (
        P,
        lambda m: -(-cp.sum(m.rate) / (0.5 + cp.sum(m.mw))),
        lambda mw, sinr, rate: rate.sum() / (0.5 + mw.sum()),
    ),
    "the difference of two rates": (
        TWO,
        lambda m: cp.sum(m.rate) - 2 * cp.abs(m.rate[0] - m.rate[1]),
        lambda mw, sinr, rate: rate.sum() - 2 * abs(rate[0] - rate[1]),
    ),
    "Jain's index of rates, with a price on silence": (
        TWO,
        lambda m: cp.sum(m.rate) ** 2 / cp.sum_squares(m.rate) + cp.sum(m.rate) / 10,
        lambda mw, sinr, rate: rate.sum() ** 2 / (rate**2).sum() + rate.sum() / 10,
    ),
    "Nash bargaining above rates of 1.5": (
        P,
        lambda m: cp.sum(cp.log(m.rate - 1.5)),
        lambda mw, sinr, rate: np.log(rate - 1.5).sum() if rate.min() > 1.5 else -99,
    ),
    "the Pollaczek-Khinchine delay of packets that arrive at a rate of 1": (
        P,
        lambda m: -cp.sum(1 / m.rate + 0.5 * cp.multiply(1 / m.rate, cp.inv_pos(m.rate - 1))) - cp.sum(m.mw),
        lambda mw, sinr, rate: -(1 / rate + 0.5 / rate / (rate - 1) + mw).sum() if rate.min() > 1 else -99,
    ),
    "the age of information of an M/M/1 queue": (
        P,
        lambda m: -cp.max(1 + 1 / m.rate + cp.multiply(m.rate**-2, cp.inv_pos(m.rate - 1))),
        lambda mw, sinr, rate: -(1 + 1 / rate + rate**-2 / (rate - 1)).max() if rate.min() > 1 else -99,
    ),
    "norm_inf": (P, lambda m: -cp.norm(1 / m.sinr, "inf"), lambda mw, sinr, rate: -1 / sinr.min()),
    "cummax": (
        P,
        lambda m: -cp.sum(cp.cummax(1 / m.sinr)),
        lambda mw, sinr, rate: -np.maximum.accumulate(1 / sinr).sum(),
    ),
    "cumprod": (P, lambda m: cp.cumprod(m.sinr)[-1], lambda mw, sinr, rate: sinr.prod()),
    "real": (P, lambda m: cp.sum(cp.real(m.rate)), lambda mw, sinr, rate: rate.sum()),
    "a power of 0": (P, lambda m: cp.sum(m.rate**0 + m.rate), lambda mw, sinr, rate: 3 + rate.sum()),
    "quad_form": (
        P,
        lambda m: cp.min(m.rate) - cp.quad_form(m.mw, np.eye(3) + 1),
        lambda mw, sinr, rate: rate.min() - mw @ (np.eye(3) + 1) @ mw,
    ),
}


@each_mode
@pytest.mark.parametrize("name", FORMS)
def test_a_usual_form_reaches_its_optimum(name, mode):
    case, written, utility = FORMS[name]
    result = da.solve(case.network, "convex", mode=mode, objective=lambda m: cp.Maximize(written(m)))
    mw = case.mw_of(result.plan)
    assert result.objective == pytest.approx(utility(mw[:, 0], case.sinr(mw)[:, 0], case.rate(mw)))
    assert result.objective == pytest.approx(best_of_a_grid(case, utility), rel=2e-3)


@each_mode
@pytest.mark.parametrize(
    "worst", [lambda m: -cp.cvar(-m.rate, 0.5), lambda m: cp.sum_smallest(m.rate, 2) / 2], ids=["cvar", "sum"]
)
def test_the_worst_rates_by_the_papers_method(mode, worst):
    result = da.solve(P.network, "paper", mode=mode, objective=lambda m: cp.Maximize(worst(m)))
    assert result.objective == pytest.approx(P.rate(P.mw_of(result.plan)).min(), rel=1e-3)
    assert result.objective > 2.07


@pytest.mark.parametrize("k", [1.5, 3])
def test_the_worst_rates_on_a_model_that_is_compiled_again(k):
    def worst(m):
        return cp.Maximize(cp.sum_smallest(m.rate, k))

    model = Relaxation(P.network, objective=worst)
    model.solve("clarabel")
    first = model.problem.value
    model.solve("scs")
    assert model.problem.value == pytest.approx(first, rel=1e-2)
    held = da.random_network(3, 4, hold=0.3)
    result = da.solve(held, "paper", objective=worst)
    assert result.objective == pytest.approx(np.sort(result.rate) @ np.clip(k - np.arange(3), 0, 1))


@each_mode
def test_a_limit_on_a_ratio_of_rates(mode):
    ratio, product = (
        da.solve(
            P.network, "convex", mode=mode, objective=lambda m: cp.Maximize(cp.min(m.rate)), constraints=f
        )
        for f in (lambda m: [m.rate[0] / m.rate[1] <= 0.5], lambda m: [m.rate[0] <= 0.5 * m.rate[1]])
    )
    assert ratio.objective == pytest.approx(product.objective, rel=1e-3)
    assert ratio.rate[0] / ratio.rate[1] == pytest.approx(0.5, rel=1e-3)


@each_mode
@pytest.mark.parametrize("sign", ["nonneg", "pos"])
def test_a_product_with_a_variable_that_is_not_negative(mode, sign):
    a = cp.Variable(**{sign: True})
    keys = {"objective": lambda m: cp.Maximize(a), "constraints": lambda m: [a * m.mw <= 1, m.sinr >= 1]}
    direct = np.diag(P.H[..., 0])
    least_mw = np.linalg.solve(2 * np.diag(direct) - P.H[..., 0], np.full(3, P.noise_mw))
    assert da.solve(P.network, "convex", mode=mode, **keys).objective == pytest.approx(
        1 / least_mw.max(), rel=1e-3
    )


@pytest.mark.parametrize(
    ("functions", "cause"),
    [
        ({"constraints": lambda m: [m.rate >= np.inf]}, "infinite limit that no plan can meet"),
        ({"constraints": lambda m: [m.rate == [1, 1, np.inf]]}, "infinite"),
        ({"constraints": lambda m: [m.rate >= np.nan]}, "holds NaN"),
        ({"constraints": lambda m: [cp.sum(m.use) <= np.nan]}, "holds NaN"),
        ({"objective": lambda m: cp.Maximize(np.array([np.inf, 1, 1]) @ m.rate)}, "infinite factor"),
        ({"objective": lambda m: cp.Maximize(cp.sum(m.rate) - np.inf)}, "infinite term"),
        ({"objective": lambda m: cp.Maximize(cp.sum(cp.abs(1j * m.rate)))}, "complex"),
        ({"constraints": lambda m: [cp.FiniteSet(v := cp.Variable(), [1, 2]), m.rate >= v]}, "integer"),
        ({"objective": lambda m: cp.Minimize(cp.transforms.indicator([m.rate >= 1]))}, "indicator"),
        (
            {"objective": lambda m: cp.Maximize(cp.max(cp.hstack([m.rate + k for k in range(99)])))},
            "for each",
        ),
    ],
)
def test_what_cannot_be_taken_gets_a_short_refusal(functions, cause):
    with pytest.raises(da.InputError, match=cause) as refusal:
        da.solve(P.network, "convex", **functions)
    assert len(str(refusal.value)) < 500


@pytest.mark.parametrize(
    "limit", [lambda m: m.rate <= [1, np.inf, np.inf], lambda m: m.rate - np.array([1, np.inf, np.inf]) <= 0]
)
def test_an_infinite_limit_on_a_rate_is_no_limit(limit):
    result = da.solve(P.network, "convex", objective=lambda m: cp.Maximize(cp.min(m.rate)), constraints=limit)
    assert result.objective == pytest.approx(1, rel=1e-4)


def gap(m):
    return m.rate[0] - m.rate[1]


def squared_gap(m):
    return m.rate[0] ** 2 - 2 * m.rate[0] * m.rate[1] + m.rate[1] ** 2


def outer(m):
    return cp.outer(m.rate - 1, m.rate - 1)


@pytest.mark.parametrize(
    ("refused", "advice", "advised"),
    [
        (lambda m: cp.max(m.rate) >= 2, "once for each", lambda m: m.rate[0] >= 2),
        (lambda m: cp.abs(gap(m)) >= 1, "once for each", lambda m: gap(m) >= 1),
        (lambda m: cp.square(gap(m)) >= 1, "multiply a difference out", lambda m: squared_gap(m) >= 1),
        (lambda m: m.rate[2] / gap(m) >= 1, "by the divisor", lambda m: m.rate[2] >= gap(m)),
        (
            lambda m: cp.sum(outer(m)) <= 1,
            "cp.multiply",
            lambda m: cp.multiply(cp.sum(m.rate - 1), cp.sum(m.rate - 1)) <= 1,
        ),
        (lambda m: cp.floor(m.channels) >= 1, "leave it out", lambda m: m.channels >= 1),
    ],
)
def test_the_form_that_a_refusal_advises_works(refused, advice, advised):
    with pytest.raises(da.InputError, match=advice):
        da.solve(P.network, "convex", objective=least_power, constraints=refused)
    result = da.solve(P.network, "convex", objective=sum_rate, constraints=advised)
    model = P.model_at(P.mw_of(result.plan))
    model.channels = cp.Constant(result.use.sum(axis=1))
    assert np.max(advised(model).violation()) <= 1e-6


def test_max_min_with_a_link_out_of_range_says_why_it_is_zero():
    network = Case([[1, 0.1, 0.1], [0.1, 0, 0.1], [0.1, 0.1, 1]], 0.01).network
    keys = {"objective": lambda m: cp.Maximize(cp.min(m.rate))}
    (note,) = da.solve(network, "convex", **keys).notes
    assert "tx1 → rx1" in note
    assert "exclude" in note
    assert da.solve(network, "convex", exclude="tx1", **keys).objective > 3
    assert da.solve(network, "convex", objective=sum_rate).notes == ()
