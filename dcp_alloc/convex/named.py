"""The constraints of a model under one name, with their dual variables."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.expressions.trees import flat
from dcp_alloc.support.arrays import Floats, Ints, Mask


class Rows(NamedTuple):
    """Some rows of one cvxpy constraint."""

    constraint: cp.Constraint
    subject: Ints  # of each row that is `chosen`: the pair, node or other thing that it is about
    chosen: Mask | slice
    direction: Floats | float  # 1 where a greater limit loosens the row, and -1 where it tightens it


class NamedConstraints(list[cp.Constraint]):
    """A list of cvxpy constraints. Rows of unlike length make a few blocks, so there can be several."""

    def __init__(self) -> None:
        super().__init__()
        self._rows: list[Rows] = []

    @property
    def rows(self) -> int:
        return sum(len(each.subject) for each in self._rows)

    @property
    def dual_value(self) -> Floats | None:
        """Of all rows as one vector, in the order of the pairs, the senders or the rows as given."""
        if any(each.constraint.dual_value is None for each in self._rows):
            return None
        subject, dual, _ = duals(self)
        return dual[np.argsort(subject, kind="stable")]


def add_rows(
    named: dict[str, NamedConstraints],
    name: str,
    constraint: cp.Constraint,
    subject: Ints | None = None,
    *,
    chosen: Mask | None = None,
    direction: Floats | float = 1.0,
) -> None:
    group = named.setdefault(name, NamedConstraints())
    if subject is None:
        subject = group.rows + np.arange(constraint.size)
    group.append(constraint)
    group._rows.append(Rows(constraint, subject, slice(None) if chosen is None else chosen, direction))


def duals(group: NamedConstraints) -> tuple[Ints, Floats, Floats]:
    """The subject, the dual variable and the direction of each row, after a solve. A cone's dual is NaN."""
    subjects, values, directions = [], [], []
    for constraint, subject, chosen, direction in group._rows:
        is_scalar_rows = isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality)
        subjects.append(subject)
        values.append(
            flat(constraint.dual_value)[chosen] if is_scalar_rows else np.full(len(subject), np.nan)
        )
        directions.append(np.broadcast_to(direction, len(subject)))
    return np.concatenate(subjects), np.concatenate(values), np.concatenate(directions)
