"""Constraints that a relaxation states on the user's behalf: linear side constraints, and admission."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcp_alloc.convex.expressions.log_space import log_sums
from dcp_alloc.support.arrays import Floats, Ints

# The price of a link's shortfall from one channel, in units of the objective, at the mean weight or less. It
# is above the dual variable that any usual objective gives the constraint, so the penalty is exact.
ADMISSION_PENALTY = 5.0


def side_constraints(model: Any) -> Iterator[tuple[str, Ints, cp.Constraint, Floats]]:
    """Each name's rows as ln(positive terms) <= ln(negative terms), with their numbers and directions.

    A row with no term on one side is left out: it always holds, or this model lacks the pairs that it needs.
    """
    pairs = model.pairs
    if (linear := pairs.scaled.side_constraints) is None:
        return
    pair = pairs.index[linear.link, linear.channel]
    present = pair >= 0
    entries = linear.row[present], pair[present]
    per_use, per_power = (
        sparse.csr_array((each[present], entries), (linear.rows, pairs.size))
        for each in (linear.per_use, linear.per_power)
    )
    terms = sparse.csr_array(sparse.hstack([per_use, per_power, sparse.csr_array(-linear.limit[:, None])]))
    left, right = (sparse.csr_array(each.maximum(0)) for each in (terms, -terms))
    left.eliminate_zeros()
    right.eliminate_zeros()
    logs = cp.hstack([model.log_use, model.log_use + model.gamma, np.zeros(1)])
    has_both = (np.diff(left.indptr) > 0) & (np.diff(right.indptr) > 0)
    first_number = pairs.scaled.resources.rows if pairs.scaled.resources else 0
    for name in dict.fromkeys(linear.names):
        rows = np.flatnonzero(has_both & (np.array(linear.names) == name))
        if len(rows):
            constraint = log_sums(left[rows], logs) <= log_sums(right[rows], logs)
            if constraint.variables():
                yield name, first_number + rows, constraint, np.where(linear.limit[rows] < 0, -1.0, 1.0)


def admission(model: Any) -> tuple[Ints, cp.Constraint, Floats]:
    """Σ x >= 1 for the links in range, and the price of its slack. Least power would else use no pair."""
    links = np.unique(model.link)
    weight = model.pairs.scaled.network.weight
    return (
        links,
        model.log_channels[links] >= 0,
        ADMISSION_PENALTY * np.maximum(weight[links] / weight.mean(), 1.0),
    )
