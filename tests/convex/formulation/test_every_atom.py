"""Each atom and cone that cvxpy exports gives a plan that cvxpy's own values confirm, or an `InputError`.

An atom is tried on one kind of argument after another, until one is accepted. With HYPOTHESIS_PROFILE=long,
it is tried on all.
"""

import os
import warnings
import zlib
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import dcp_alloc as da
from tests.convex.formulation.by_link import Case, is_in_domain, sum_rate

# cvxpy warns of some atoms wherever they are used.
WARNINGS = ("ignore:::cvxpy", f"ignore:::{__name__}", "ignore:.*CPP backend", "ignore:conv is deprecated")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings(*WARNINGS)]

CASE = Case(np.random.default_rng(0).uniform(0.5, 1.5, (4, 4)) * (0.05 + np.eye(4)), 0.02)
# A plan at which each limit is met.
WITNESS_MW = np.array([[0.3], [0.2], [0.4], [0.25]])
# A posynomial, a difference that can be negative, and an expression that is affine in the logarithms.
ARGUMENTS = {"mw": lambda m: m.mw, "rate": lambda m: m.rate / 4 - 0.2, "log": lambda m: 1 + m.log_mw / 4}
ONES = np.ones((2, 2))


def matrix(v):
    return cp.reshape(v, (2, 2), order="F")


def symmetric(v):
    return cp.bmat([[v[0] + 1, v[1] / 2], [v[1] / 2, v[2] + 1]])


def perspective(v):
    x, s = cp.Variable(), cp.Variable(nonneg=True)
    return cp.perspective(cp.square(x), s) + v[0]


def support(v):
    x = cp.Variable(4)
    return cp.suppfunc(x, [cp.norm(x) <= 1])(v)


def each(names, use):
    return {name: lambda v, name=name: use(getattr(cp, name), v) for name in names.split()}


# How each atom is applied to a vector of four. Any other takes the vector alone.
USES = {
    **each("AddExpression concatenate hstack stack vstack", lambda f, v: f([v, 2 * v])),
    **each("kl_div maximum minimum multiply outer rel_entr", lambda f, v: f(v[:2], v[2:])),
    **each("MulExpression matmul scalar_product vdot", lambda f, v: f(v[:2], v[2:])),
    **each("Trace diag mixed_norm normNuc pf_eigenvalue sigma_max trace", lambda f, v: f(matrix(v))),
    **each("skew_symmetric_wrap transpose upper_tri", lambda f, v: f(matrix(v))),
    **each("condition_number hermitian_wrap lambda_max lambda_min log_det", lambda f, v: f(symmetric(v))),
    **each("psd_wrap symmetric_wrap tr_inv", lambda f, v: f(symmetric(v))),
    **each("lambda_sum_largest lambda_sum_smallest", lambda f, v: f(symmetric(v), 1)),
    **each("MatrixFrac matrix_frac", lambda f, v: f(v[2:], symmetric(v))),
    **each("gen_lambda_max quantum_rel_entr", lambda f, v: f(symmetric(v), np.eye(2) + ONES)),
    **each("QuadForm quad_form", lambda f, v: f(v, cp.Constant(np.eye(4) + 1))),
    **each("Power PowerApprox power", lambda f, v: f(v, 3)),
    **each("sum_largest sum_smallest", lambda f, v: f(v, 2)),
    **each("conv convolve", lambda f, v: f(np.array([1.0, 2.0]), v)),
    **each("partial_trace partial_transpose quantum_cond_entr", lambda f, v: f(symmetric(v), (1, 2))),
    **each("moveaxis swapaxes", lambda f, v: f(matrix(v), 0, 1)),
    **{name: getattr(cp.nlp, name) for name in dir(cp.nlp) if not name.startswith("_")},
    "bmat": symmetric,
    "broadcast_to": lambda v: cp.broadcast_to(v, (2, 4)),
    "cvar": lambda v: cp.cvar(v, 0.6),
    "diff_pos": lambda v: cp.diff_pos(v[0] + 1, v[1]),
    "dist_ratio": lambda v: cp.dist_ratio(v, np.zeros(4), np.full(4, 3.0)),
    "dotsort": lambda v: cp.dotsort(v, np.array([2.0, 1.0])),
    "einsum": lambda v: cp.einsum("ij,j->i", matrix(v), np.array([1.0, 2.0])),
    "eye_minus_inv": lambda v: cp.eye_minus_inv(matrix(v) / 4),
    "gmatmul": lambda v: cp.gmatmul(np.array([[1.0, -1, 2, 0]]), v),
    "kron": lambda v: cp.kron(ONES, matrix(v)),
    "permute_dims": lambda v: cp.permute_dims(matrix(v), [1, 0]),
    "perspective": perspective,
    "promote": lambda v: cp.promote(v[0], (2,)),
    "quad_over_lin": lambda v: cp.quad_over_lin(v[1:], v[0]),
    "reshape": matrix,
    "resolvent": lambda v: cp.resolvent(matrix(v), 4.0),
    "scalene": lambda v: cp.scalene(v, 1, 2),
    "suppfunc": support,
    "vec_to_upper_tri": lambda v: cp.vec_to_upper_tri(v[:3]),
    "von_neumann_entr": lambda v: cp.von_neumann_entr(cp.hermitian_wrap(symmetric(v))),
    "norm_inf of an inverse": lambda v: cp.norm(1 / v, "inf"),
    "power of 0": lambda v: cp.power(v, 0) + v,
    "pnorm below 1": lambda v: cp.pnorm(v, 0.5),
}
CONES = {
    "ExpCone": lambda v: cp.ExpCone(v[0], v[1], 3 * v[2]),
    "FiniteSet": lambda v: cp.FiniteSet(v[0], [0.25, 0.5]),
    "NonNeg": lambda v: cp.NonNeg(v - 0.2),
    "NonPos": lambda v: cp.NonPos(v - 0.6),
    "OpRelEntrConeQuad": lambda v: cp.OpRelEntrConeQuad(symmetric(v), symmetric(2 * v), symmetric(v), 3, 3),
    "PSD": lambda v: symmetric(v) >> 1.4 * np.eye(2),
    "PowCone3D": lambda v: cp.PowCone3D(v[0], v[1], 1.2 * v[2], 0.3),
    "PowCone3DApprox": lambda v: cp.PowCone3DApprox(v[0], v[1], 1.2 * v[2], 0.25),
    "PowConeND": lambda v: cp.PowConeND(v[:3], 1.2 * v[3], np.full(3, 1 / 3)),
    "RelEntrConeQuad": lambda v: cp.RelEntrConeQuad(v[:1], v[1:2], v[2:3] - 0.8, 3, 3),
    "SOC": lambda v: cp.SOC(v[0], v[1:]),
    "Zero": lambda v: cp.Zero(v[0] - 2 * v[1]),
}


def exported(package):
    return {name for name in dir(cp) if getattr(getattr(cp, name), "__module__", "").startswith(package)}


ATOMS = sorted(exported("cvxpy.atoms") | USES.keys())
# No use of these is accepted.
REFUSED = {
    *("asinh", "atanh", "cos", "normcdf", "sin", "sinh", "tan", "tanh"),
    *("ceil", "condition_number", "dist_ratio", "floor", "gen_lambda_max", "length", "sign"),
    *("gmatmul", "perspective", "quantum_cond_entr", "quantum_rel_entr", "suppfunc"),
    *("FiniteSet", "OpRelEntrConeQuad"),
}


def solved(method, **functions):
    """The plan's stand-in model and its result; or None after a refusal, which must be short."""
    try:
        result = da.solve(CASE.network, method, **functions)
    except da.InputError as refusal:
        assert len(str(refusal)) < 500  # noqa: PT017
        return None
    return CASE.model_at(CASE.mw_of(result.plan)), result


def value_of(expression):
    with warnings.catch_warnings(action="ignore"):
        return expression.value if is_in_domain(expression) else np.nan


def confirmed_uses(name, argument, method):
    """How many of its four uses give a plan: as either objective, and under either limit."""

    def total(m):
        return cp.sum(USES.get(name, getattr(cp, name, None))(ARGUMENTS[argument](m)))

    try:
        limit = float(value_of(total(CASE.model_at(WITNESS_MW))))
    except (
        AttributeError,
        TypeError,
        ValueError,
    ):  # cvxpy cannot take it with such an argument, or cannot value it
        limit = 1.0
    plans = 0
    for sense, sign in ((cp.Minimize, 1), (cp.Maximize, -1)):
        if found := solved(method, objective=lambda m, sense=sense: sense(total(m))):
            model, result = found
            assert result.objective == pytest.approx(value_of(total(model)), rel=1e-5, abs=1e-6)
            plans += 1

        def within(m, sign=sign):
            return [total(m) <= limit + 0.01 if sign > 0 else total(m) >= limit - 0.01]

        if found := solved(method, objective=sum_rate, constraints=within):
            assert sign * (value_of(total(found[0])) - limit) <= 0.01 + 1e-6
            plans += 1
    return plans


@pytest.mark.parametrize("name", ATOMS)
def test_an_atom_gives_a_confirmed_plan_or_a_refusal(name):
    """Each atom starts at another argument and method. The long profile takes them all."""
    plans = []
    ways = list(product(ARGUMENTS, ("convex", "paper")))
    for argument, method in np.roll(ways, zlib.crc32(name.encode()) % len(ways), axis=0).tolist():
        if not any(plans) or os.environ.get("HYPOTHESIS_PROFILE") == "long":
            plans.append(confirmed_uses(name, argument, method))
    assert any(plans) != (name in REFUSED)


def test_no_cone_is_left_out():
    assert exported("cvxpy.constraints") == {"Cone", "Constraint", *CONES}


@pytest.mark.parametrize("method", ["convex", "paper"])
@pytest.mark.parametrize("name", CONES)
def test_a_cone_gives_a_confirmed_plan_or_a_refusal(name, method):
    plans = 0
    for argument in ARGUMENTS.values():

        def cone(m, argument=argument):
            return CONES[name](argument(m))

        if found := solved(method, objective=sum_rate, constraints=cone):
            with warnings.catch_warnings(action="ignore"):
                assert np.max(cone(found[0]).violation()) <= 1e-5
            plans += 1
    assert bool(plans) != (name in REFUSED)
