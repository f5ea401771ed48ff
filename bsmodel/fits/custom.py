"""A fit that a user writes, and the adapter that makes a term of it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from bsmodel.numerics.arrays import Array, read_only
from bsmodel.numerics.location import best_location
from bsmodel.terms import Conic
from bsmodel.terms.custom import Adapter, Custom, defines

from .base import ConicFit, Fit, SmoothFit

if TYPE_CHECKING:
    from cvxpy import Expression


class CustomFit(Custom):
    """Subclass this to add a fit. Set ``is_convex = False`` if it is not convex.

    The residual A x + intercept - y is always 2-D, of shape (m, L). Define ``value``, and at least
    one of ``gradient`` and ``to_cvxpy``.

    Examples
    --------
    >>> import numpy as np
    >>> import bsmodel as bs
    >>> class LogCosh(bs.CustomFit):
    ...     def value(self, residual):
    ...         return np.sum(np.logaddexp(residual, -residual) - np.log(2))
    ...     def gradient(self, residual):
    ...         return np.tanh(residual)
    >>> bs.Problem([[1]], [3], fit=LogCosh(), penalty=bs.L21(0.5)).solve().x.round(2)
    array([2.45])
    """

    def value(self, residual: Array) -> float:
        """A non-negative number: a sum over the signals."""
        raise NotImplementedError

    def gradient(self, residual: Array) -> Array:
        """For a smooth fit: the gradient, in the shape of the residual."""
        raise NotImplementedError

    def to_cvxpy(self, residual: "Expression") -> "Expression":
        """For a convex fit: the value, from a CVXPY expression for the residual."""
        raise NotImplementedError

    def on_rows(self, rows: Array) -> "CustomFit":
        """For a fit that holds a value for each row: a new fit for the rows at these positions.

        Cross-validation calls it for both sides of each fold. By default the fit is kept as it is.
        """
        return self


@dataclass(frozen=True, eq=False, repr=False)
class UserFit(Adapter, SmoothFit, ConicFit):
    own: CustomFit
    formula = "fit(r)"
    needed_methods: ClassVar = {SmoothFit: "gradient", ConicFit: "to_cvxpy"}

    def value(self, residual: Array) -> float:
        return self._number(self.own.value(read_only(residual)))

    def gradient(self, residual: Array) -> Array:
        if not self.follows(SmoothFit):
            return np.zeros_like(residual)
        return self._array("gradient", self.own.gradient(read_only(residual)), residual)

    def on_rows(self, rows: Array, y: Array) -> Fit:
        own = self.own.on_rows(read_only(rows))
        if not isinstance(own, CustomFit):
            raise TypeError(f"{self.name}.on_rows must return a CustomFit, got {own!r}")
        cut = UserFit(own)
        self.value(-y)  # a fault that has nothing to do with the rows keeps its own error
        try:
            cut.value(-y[rows]), cut.gradient(-y[rows])
        except (ValueError, IndexError) as error:
            remedy = "Check that its on_rows cuts every value that it holds for each row"
            if not defines(self.own, "on_rows"):
                remedy = (
                    "If it holds a value for each row, define on_rows(self, rows) to return the "
                    "fit for those rows"
                )
            raise ValueError(
                f"{self.name} fails on a fold of {len(rows)} of the {len(y)} rows "
                f"({str(error).strip()}). {remedy}"
            ) from error
        return cut

    def location(self, values: Array) -> Array:
        """The c that minimises the fit at c - values. The fit need not be symmetric."""
        return np.array([best_location(lambda v: self.value(-v), v, True) for v in values.T])

    def to_cvxpy(self, residual: Conic) -> "Expression | float":
        return self._convex(self.own.to_cvxpy(residual.in_users_units()))
