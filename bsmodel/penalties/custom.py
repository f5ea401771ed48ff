"""A penalty that a user writes, and the adapter that makes a term of it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.data.groups import Groups, as_groups
from bsmodel.numerics.arrays import Array, read_only
from bsmodel.terms.custom import Adapter, Custom, defines
from bsmodel.terms.term import Conic

from .base import Penalty


class CustomPenalty(Custom):
    """Subclass this to add a penalty. Set ``is_convex = False`` if it is not convex.

    x is always 2-D, of shape (n, L), and ``groups`` is the problem's `Groups`. Define ``value``,
    and at least one of ``prox`` and ``to_cvxpy``.
    """

    def value(self, x: Array, groups: Groups) -> float:
        """A non-negative, finite number."""
        raise NotImplementedError

    def prox(self, x: Array, step: float, groups: Groups) -> Array:
        """The u that minimises ``step * value(u) + ‖u - x‖² / 2``."""
        raise NotImplementedError

    def to_cvxpy(self, x: Any, groups: Groups) -> Any:
        """For a convex penalty: the value, from a CVXPY expression for x."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False)
class UserPenalty(Adapter, Penalty):
    own: CustomPenalty
    nonneg: bool
    formula = "penalty(x)"
    has_lam = False
    zeroes_entries = True
    lam = math.sqrt(np.finfo(float).tiny)  # no group is free, and nothing is known of its cost

    @property
    def has_prox(self) -> bool:
        """Clipping before the prox enforces x ≥ 0 only for penalties on |x|, as ours are."""
        return defines(self.own, "prox") and not self.nonneg

    def value(self, x: Array, groups: Grouping) -> float:
        return self._number(self.own.value(read_only(x), as_groups(groups)))

    def prox(self, x: Array, step: Array | float, groups: Grouping) -> Array:
        return self._array("prox", self.own.prox(x.copy(), float(step), as_groups(groups)), x)

    def to_cvxpy(self, x: Conic, groups: Grouping) -> Any:
        return self._convex(self.own.to_cvxpy(x.in_users_units(), as_groups(groups)))
