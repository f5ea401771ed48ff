"""How a problem as the user stated it became the model that solvers see.

Some arguments are a change of rows or of variables, made once at the door. Everything inside then
works on an ordinary model, and points pass through the changes on their way in and out.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

from bsmodel.numerics.arrays import Array

if TYPE_CHECKING:
    from .model import Model

Standardize: TypeAlias = bool | Literal["columns", "groups"]


@dataclass(frozen=True)
class Form:
    """The arguments that ask for a change, beside those that the terms hold."""

    real: bool = False
    standardize: Standardize = False


class Change:
    """One step from an outer model to an inner one with the same objective.

    x is (n, L) on both sides. An inner intercept is whatever the inner `Model.residual` must add
    to give the same residual: usually (L,), but (m, L) where the change has absorbed the constant.
    """

    changes_x = False  # if it does, the inner penalty may differ from the stated one too

    @property
    def hides_cancellation(self) -> bool:
        """Whether huge terms may cancel in the outer A x, though none do in the inner one."""
        return False

    def inner_x(self, x: Array) -> Array:
        return x

    def outer_x(self, x: Array) -> Array:
        """It is affine, and must also take a CVXPY expression."""
        return x

    def without_left_out(self, inner_x: Array) -> Array:
        """With zero in the entries that the user's x does not keep."""
        return inner_x

    def inner_limits(self, limits: Array) -> Array:
        """Limits on the size of each inner entry, which follow from these on the outer ones."""
        return limits

    def inner_intercept(self, outer_x: Array, intercept: Array) -> Array:
        return intercept

    def outer_intercept(self, inner_x: Array, intercept: Array) -> Array:
        return intercept

    def unseen_violations(self, outer_x: Array) -> dict[str, Array]:
        """As `Model.violations`, but by entry, for what ``inner_x`` drops or makes small."""
        return {}


@dataclass(frozen=True, eq=False)
class Frame:
    source: "Model"  # in the user's rows and columns. Folds are cut from it, but it is not solved
    form: Form
    changes: tuple[Change, ...]  # the outermost first

    @property
    def changes_x(self) -> bool:
        return self.changes[0].changes_x  # such a change is made before any other

    def inward(self, x: Array, intercept: Array | None) -> tuple[Array, Array | None]:
        for change in self.changes:
            intercept = None if intercept is None else change.inner_intercept(x, intercept)
            x = change.inner_x(x)
        return x, intercept

    def outer_x(self, x: Array) -> Array:
        for change in reversed(self.changes):
            x = change.outer_x(x)
        return x

    def outer_intercept(self, x: Array, intercept: Array) -> Array:
        for change in reversed(self.changes):
            x, intercept = change.outer_x(x), change.outer_intercept(x, intercept)
        return intercept
