"""A change that would improve an answer, and how to say it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array


class Move(NamedTuple):
    advice: str  # such as "group 3 should enter"
    gain: float  # the fall in the fit
    cost: float  # the rise in the penalty
    how: str = "it"

    @property
    def profit(self) -> float:
        return self.gain - self.cost

    def __str__(self) -> str:
        # Enough digits to tell the two apart.
        digits = next((d for d in range(2, 9) if f"{self.gain:.{d}g}" != f"{self.cost:.{d}g}"), 2)
        gain, cost = (
            f"{abs(value):#.{digits}g}".rstrip(".") if value else "nothing"
            for value in (self.gain, self.cost)
        )
        if self.cost >= 0:
            return f"{self.advice}, as {self.how} would gain {gain} and cost {cost}"
        change = "gain" if self.gain > 0 else "lose"
        return (
            f"{self.advice}, as {self.how} would save {cost} in penalty and {change} {gain} in fit"
        )


def exchange(before: Array, after: Array) -> str:
    """The advice that turns one mask of groups into another."""
    entering, leaving = np.flatnonzero(after & ~before), np.flatnonzero(before & ~after)
    if entering.size and leaving.size:
        return f"{named(entering.tolist())} should replace {named(leaving.tolist())}"
    if entering.size:
        return f"{named(entering.tolist())} should enter"
    if leaving.size:
        return f"{named(leaving.tolist())} should leave"
    return "x should be the least squares fit on its groups"


def named(groups: Sequence[int]) -> str:
    *others, last = groups
    return f"groups {', '.join(map(str, others))} and {last}" if others else f"group {last}"


def towards(model: Model, x: Array, better: Array) -> Move:
    """The change to one group that matters most on the way to a better point."""
    groups, total = model.groups, model.value(x) - model.value(better)
    old, new, changes = groups.norms(x), groups.norms(better), groups.norms(better - x)
    is_zero = new <= 1e-5 * max(old.max(), new.max())  # CVXPY leaves no exact zeros
    switches = (is_zero != (old == 0)) & (changes > 0.1 * changes.max())
    group = int((changes * switches if switches.any() else changes).argmax())
    if switches[group]:
        verb = "leave" if is_zero[group] else "enter"
    elif abs(new[group] - old[group]) > changes[group] / 2:
        verb = "grow" if new[group] > old[group] else "shrink"
        verb += f" from a norm of {old[group]:.4g} to {new[group]:.4g}"
    else:
        verb = "change direction"
    rows, alone = list(groups)[group], x.copy()
    alone[rows] = better[rows]
    point, how = better, "with the other groups adjusted it"
    if model.value(x) - model.objective(alone) > total / 10:
        point, how = alone, "it"
    gain = model.fit.value(model.residual(x)) - model.fit.value(model.residual(point))
    cost = gain - (model.value(x) - model.value(point))
    if abs(cost) < 1e-12 * model.value(x):  # rounding, under a constraint
        cost = 0.0
    noun = "group" if groups.sizes.max() > 1 else "entry"
    return Move(f"{noun} {group} should {verb}", gain, cost, how)
