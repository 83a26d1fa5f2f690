"""Where each link has one channel, its rate rises and falls with its SINR. So a floor on it is convex."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.vocabulary import Vocabulary, words_of
from dcp_alloc.solvers.expressions.affine import affine_map
from dcp_alloc.support.arrays import Floats


class SingleRates(NamedTuple):
    """Each entry of an expression, as factor × log2(1 + e^log_sinr) + constant. No factor is 0."""

    log_sinr: cp.Expression
    factor: Floats
    constant: Floats

    def value(self, log_sinr: Any) -> Floats:
        return np.asarray(self.factor * np.logaddexp(0, log_sinr) / np.log(2) + self.constant)

    def slope(self, log_sinr: Any) -> Floats:
        return np.asarray(self.factor * np.exp(-np.logaddexp(0, -log_sinr)) / np.log(2))

    def root(self) -> Floats:
        """The log SINR at which each entry is 0. It is -inf where that would take a rate of 0 or less."""
        nats = np.maximum(-self.constant / self.factor, 0.0) * np.log(2)
        with np.errstate(divide="ignore"):
            return np.asarray(nats + np.log(-np.expm1(-nats)))


def single_rates(expression: cp.Expression, model: Vocabulary) -> SingleRates | None:
    """None unless each entry is about one rate, as `rate` or written out, or about the least of several."""
    inputs, matrix, constant = affine_map(expression, words_of(model))
    if len(inputs) != 1 or (np.diff(matrix.indptr) != 1).any():
        return None
    (inner,) = inputs
    if inner is vars(model).get("rate"):
        if (model.in_range[matrix.indices].sum(axis=1) != 1).any():
            return None
        return SingleRates(model.log_sinr[np.searchsorted(model.link, matrix.indices)], matrix.data, constant)
    if type(inner) in (cp.log, cp.log1p):
        sinr = affine_map(inner.args[0] - int(type(inner) is cp.log), words_of(model))
        is_of_sinr = len(sinr.inputs) == 1 and sinr.inputs[0] is vars(model).get("sinr")
        if (
            not is_of_sinr
            or sinr.constant.any()
            or (np.diff(sinr.matrix.indptr) != 1).any()
            or (sinr.matrix.data < 0).any()
        ):
            return None
        log_sinr = model.log_sinr[sinr.matrix.indices] + np.log(sinr.matrix.data)
        return SingleRates(log_sinr[matrix.indices], matrix.data * np.log(2), constant)
    if type(inner) is not cp.min or inner.size > 1 or (rates := single_rates(inner.args[0], model)) is None:
        return None
    if np.ptp(rates.factor) or np.ptp(rates.constant) or rates.factor[0] < 0:
        return None
    least = cp.min(rates.log_sinr) + np.zeros(len(constant))
    return SingleRates(least, matrix.data * rates.factor[0], matrix.data * rates.constant[0] + constant)
