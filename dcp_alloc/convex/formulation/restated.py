"""Constraints that a relaxation states on the user's behalf: linear side constraints, and admission."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcp_alloc.convex.vocabulary import Vocabulary
from dcp_alloc.model.linear_constraints import LinearConstraints
from dcp_alloc.signomial.log_space import log_sums
from dcp_alloc.support.arrays import Floats, Ints

# The price of a link's shortfall from one channel, in units of the objective, at the mean weight or less. It
# is above the dual variable that any usual objective gives the constraint, so the penalty is exact.
ADMISSION_PENALTY = 5.0


def side_constraints(
    model: Vocabulary, linear: LinearConstraints
) -> Iterator[tuple[Ints, cp.Constraint, cp.Expression]]:
    """Blocks of rows as ln(positive terms) <= ln(negative terms), with their numbers and `limit_slope`.

    A row with no term on one side is left out: it always holds, or this model lacks the pairs that it needs.
    """
    pairs = model.pairs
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
    counts = np.column_stack([np.diff(left.indptr), np.diff(right.indptr)])
    has_variable = counts.sum(axis=1) > (linear.limit != 0)
    stated = np.flatnonzero(counts.all(axis=1) & has_variable)
    # A block is padded to its longest row, so rows go together if their lengths have the same power of 2.
    _, block = np.unique(np.ceil(np.log2(counts[stated])), axis=0, return_inverse=True)
    for each in np.unique(block):
        rows = stated[block.ravel() == each]
        log_right = log_sums(right[rows], logs)
        slope = linear.limit_slope[rows]
        # With no number for a limit, it is the whole of the greater side that rises.
        yield (
            rows,
            log_sums(left[rows], logs) <= log_right,
            cp.multiply(slope, cp.exp(-log_right)) + (slope == 0),
        )


def admission(model: Vocabulary) -> tuple[Ints, cp.Constraint, Floats]:
    """Σ x >= 1 for the links to serve, and the price of its slack. Least power would else use no pair."""
    links = np.unique(model.link[model.pairs.scaled.to_serve[model.link]])
    weight = model.pairs.scaled.network.weight
    return (
        links,
        model.log_channels[links] >= 0,
        ADMISSION_PENALTY * np.maximum(weight[links] / weight.mean(), 1.0),
    )
