"""Proofs about a problem in linear and exponential cones, from an answer of Clarabel's that is not trusted.

The problem is to minimise c x, where b - A x lies in the cones. For any z in their dual cones with
Aᵀ z + c = 0, weak duality makes -b z a lower bound. A solver's z misses that equation by its tolerance. So z
only suggests some rays of the dual cones, and a linear program finds the mixture of them that meets it.
"""

import math
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from dcp_alloc.solvers.highs import Highs
from dcp_alloc.support.arrays import Floats

# Each exponential cone gets its tangents at the solver's point, and at these distances from it.
SHIFTS = (-0.05, 0.0, 0.05)
# Flatter and steeper tangents than this would be lost in the tolerances of the linear program.
MAX_LOG_SLOPE = 16.0
# What rounding leaves of Aᵀ z + c is charged over this range, which spans the logarithms of all floats.
RANGE = 1500.0
MAX_RESIDUAL = 1e-8
# Infeasibility is proved only by a margin that no tolerance on a plan could make up.
MARGIN = 1e-6


def lower_bound(data: dict[str, Any], dual: Floats, seconds: float) -> float:
    """On c x, for cvxpy's `data` and the solver's `dual` variables. It is -inf if nothing is proved."""
    return _greatest_dual_value(data, data["c"], dual, seconds, most=math.inf)


def is_infeasible(data: dict[str, Any], dual: Floats, seconds: float) -> bool:
    """By Farkas's lemma, from the solver's certificate. False if nothing is proved."""
    return _greatest_dual_value(data, 0 * data["c"], dual, seconds, most=1.0) > MARGIN


def _greatest_dual_value(
    data: dict[str, Any], cost: Floats, dual: Floats, seconds: float, most: float
) -> float:
    """No ray gets a weight above `most`."""
    dims = data["dims"]
    if dims.zero + dims.nonneg + 3 * dims.exp != len(dual) or not np.isfinite(dual).all():
        return -math.inf
    rays = _rays(dims.zero + dims.nonneg, dual)
    matrix = sparse.csc_array(data["A"].T @ rays)
    gain = -(data["b"] @ rays)
    least = np.where(np.arange(len(gain)) < dims.zero, -most, 0.0)

    highs = Highs(time_limit=min(seconds, 1e20), primal_feasibility_tolerance=1e-10, small_matrix_value=1e-12)
    highs.addRows(len(cost), -cost, -cost, 0, np.zeros(len(cost)), np.zeros(0), np.zeros(0))
    highs.addCols(
        len(gain),
        -gain,
        least,
        np.full(len(gain), most),
        matrix.nnz,
        matrix.indptr[:-1],
        matrix.indices,
        matrix.data,
    )
    if highs.run() != highspy.HighsModelStatus.kOptimal:
        return -math.inf
    weight = np.maximum(highs.getSolution().col_value, least)
    residual = abs(matrix @ weight + cost)
    return float(gain @ weight - RANGE * residual.sum()) if residual.max() <= MAX_RESIDUAL else -math.inf


def _rays(linear_rows: int, dual: Floats) -> sparse.csc_array:
    """As columns: one for each linear row, and some for each exponential cone, whose rows follow.

    The cone y e^(x / y) <= z has the dual rays (-e^r, (r - 1) e^r, 1) for each r, and (0, 0, 1).
    """
    of_x, _, of_z = abs(dual[linear_rows:]).reshape(-1, 3).T + 1e-300
    log_slope = np.clip(np.log(of_x) - np.log(of_z), -MAX_LOG_SLOPE, MAX_LOG_SLOPE)[:, None] + SHIFTS
    slope = np.pad(np.exp(log_slope), ((0, 0), (0, 1)))
    log_slope = np.pad(log_slope, ((0, 0), (0, 1)))
    blocks = np.stack([-slope, (log_slope - 1) * slope, np.ones(slope.shape)], axis=1)
    cones = np.arange(len(blocks) + 1)
    of_cones = sparse.bsr_array((blocks, cones[:-1], cones), shape=(3 * len(blocks), slope.size))
    return sparse.csc_array(sparse.block_diag([sparse.eye_array(linear_rows), of_cones]))
