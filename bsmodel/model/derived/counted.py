"""A count of groups beside `L21` or bounds, as a convex problem for each choice of groups."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import L21, Composite, CountingPenalty
from bsmodel.penalties.joined import count_in, nonconvex_part, refusal, shrinkage
from bsmodel.terms import viewed_as


def is_joined(model: Model) -> bool:
    """Whether the penalty counts groups, and has `L21` on the same groups or a box beside it."""
    has_company = isinstance(model.penalty, Composite) or model.box is not None
    return has_company and count_in(model.penalty) is not None and not refusal(model.penalty)


class Counted:
    """The groups are the count's own. A choice of them is a mask."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.count = viewed_as(nonconvex_part(model.penalty).term, CountingPenalty)
        self.groups = groups = self.count.grouping
        self.price, self.budget = self.count.price, self.count.budget
        self.weights = np.where(self.count.strengths > 0, self.count.group_weights, 0.0)
        self.shrinkage = shrinkage(model.penalty, groups)
        self.nearest = model.zeros() if model.box is None else model.box.clipped(model.zeros())
        # In every choice: the groups that are not counted, and those that the box keeps from zero.
        self.is_certain = (self.weights == 0) | groups.nonzero(self.nearest)
        plain = L21(1.0, weights=self.shrinkage).bound_to(groups, ())
        self.convex = replace(model.unframed(), groups=groups, penalty=plain, memory=None)

    def require_feasible(self) -> None:
        if (weight := self.weights @ self.is_certain) > self.budget:
            raise ValueError(
                f"the problem is infeasible: bounds keep groups of total weight {weight:g} from "
                f"zero, but {self.count.name} allows {self.budget:g}. Raise k, or let the bounds "
                "include zero"
            )

    def cost(self, chosen: Array) -> float:
        """What the count charges for a choice."""
        weight = float(self.weights @ chosen)
        return self.price * weight if weight <= self.budget else math.inf

    def candidates(self, chosen: Array) -> Array:
        """The other groups that could each be added."""
        has_room = self.weights + self.weights @ chosen <= self.budget
        return ~chosen & has_room & (self.radii > 0)

    def on(self, chosen: Array, extra: Array | float = 0.0) -> tuple[Model, Array] | None:
        """The convex problem on these groups, with ``extra`` strengths, and its rows of x."""
        strengths = self.shrinkage + extra
        if chosen.all():
            penalty = L21(1.0, weights=strengths).bound_to(self.groups, ())
            return self.convex.with_penalty(penalty), np.arange(len(self.nearest))
        positions = chosen.nonzero()[0]
        return self.convex.on_groups(positions, strengths[positions]) if positions.size else None

    def alone(self) -> Model:
        """The count with no `L21`, and only a sign left of the box. Its optimum is no higher."""
        box = self.model.box
        nonneg = self.model.nonneg if box is None else bool((box.low >= 0).all())
        return replace(self.convex, penalty=self.count, constraints=None, nonneg=nonneg)

    def acts_alone_at(self, x: Array) -> bool:
        """Whether x may be the optimum of `alone` too, whose searches are far faster."""
        if (box := self.model.box) is not None:
            is_held = (x <= box.low) | (x >= box.high)
            if (is_held & (x != 0)).any() or not box.holds_zero:
                return False
        return not self.shrinkage.any()

    @cached_property
    def radii(self) -> Array:
        """The largest norm that the box allows each group."""
        if (box := self.model.box) is None:
            return np.full(len(self.groups), math.inf)
        with np.errstate(over="ignore"):
            return self.groups.norms(np.maximum(-box.low, box.high))

    def envelope(self, ceiling: float) -> Array:
        """Slopes whose product with a group's norm is at most its weight in the count.

        That holds at every point with an objective below ``ceiling``.
        """
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            radii = np.fmin(self.radii, ceiling / self.shrinkage)
            if self.model.ridge:
                radii = np.minimum(radii, math.sqrt(2 * ceiling / self.model.ridge))
            return np.where(radii > 0, self.weights / radii, 0.0)
