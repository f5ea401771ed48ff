"""Fits and penalties that users write, and the adapters that make terms of them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .display import printable
from .fits import Fit
from .groups import Groups
from .inputs import Array, read_only
from .location import best_location
from .penalties import Penalty
from .term import Conic


class _Custom:
    is_convex: bool = True

    def __repr__(self) -> str:
        arguments = (f"{k}={v!r:.40}" for k, v in vars(self).items() if not k.startswith("_"))
        return printable(f"{type(self).__name__}({', '.join(arguments)})")


class CustomFit(_Custom):
    """Subclass this to add a fit. Set ``is_convex = False`` if it is not convex.

    The residual A x + intercept - y is always 2-D, of shape (m, L). Define ``value``, and at least
    one of ``gradient`` and ``to_cvxpy``.

    Examples
    --------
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

    def to_cvxpy(self, residual: Any) -> Any:
        """For a convex fit: the value, from a CVXPY expression for the residual."""
        raise NotImplementedError

    def on_rows(self, rows: Array) -> "CustomFit":
        """For a fit that holds a value for each row: a new fit for the rows at these positions.

        Cross-validation calls it for both sides of each fold. By default the fit is kept as it is.
        """
        return self


class CustomPenalty(_Custom):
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


def adapted(term: Any, nonneg: bool) -> Any:
    """The inner form of a user's term. Any other is returned as it is."""
    if not isinstance(term, CustomFit | CustomPenalty):
        return term
    numeric = "gradient" if isinstance(term, CustomFit) else "prox"
    if not (_defines(term, "value") and (_defines(term, numeric) or _defines(term, "to_cvxpy"))):
        raise TypeError(f"{type(term).__name__} must define value, and {numeric} or to_cvxpy")
    return UserFit(term) if isinstance(term, CustomFit) else UserPenalty(term, nonneg)


def _defines(term: Any, method: str) -> bool:
    base = CustomFit if isinstance(term, CustomFit) else CustomPenalty
    return getattr(type(term), method) is not getattr(base, method)


class _Adapter:
    own: Any
    is_users = True
    has_conjugate = False

    @property
    def is_convex(self) -> bool:
        return bool(self.own.is_convex)

    @property
    def compiles(self) -> bool:
        return _defines(self.own, "to_cvxpy")

    @property
    def name(self) -> str:
        return type(self.own).__name__

    def __repr__(self) -> str:
        return repr(self.own)

    def _number(self, value: Any) -> float:
        if np.ndim(value) or np.iscomplexobj(value) or not value >= -1e-12:
            raise ValueError(f"{self.name}.value must return one non-negative real, got {value!r}")
        return max(float(value), 0.0)

    def _array(self, method: str, value: Any, like: Array) -> Array:
        array = np.asarray(value)
        if array.shape != like.shape or not np.isfinite(array).all():
            raise ValueError(
                f"{self.name}.{method} must return finite values of shape {like.shape}, got shape "
                f"{array.shape}"
            )
        return array.astype(like.dtype)

    def _convex(self, expression: Any) -> Any:
        if not (expression.is_scalar() and expression.is_convex()):
            raise ValueError(f"{self.name}.to_cvxpy must return a scalar that is convex by DCP")
        return expression


@dataclass(frozen=True, eq=False, repr=False)
class UserFit(_Adapter, Fit):
    own: CustomFit
    formula = "fit(r)"
    is_radial = False

    @property
    def is_smooth(self) -> bool:
        return _defines(self.own, "gradient")

    def value(self, residual: Array) -> float:
        return self._number(self.own.value(read_only(residual)))

    def gradient(self, residual: Array) -> Array:
        if not self.is_smooth:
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
            if not _defines(self.own, "on_rows"):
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

    def to_cvxpy(self, residual: Conic) -> Any:
        return self._convex(self.own.to_cvxpy(residual.in_users_units()))


@dataclass(frozen=True, eq=False, repr=False)
class UserPenalty(_Adapter, Penalty):
    own: CustomPenalty
    nonneg: bool
    formula = "penalty(x)"
    has_lam = False
    zeroes_entries = True
    lam = math.sqrt(np.finfo(float).tiny)  # no group is free, and nothing is known of its cost

    @property
    def has_prox(self) -> bool:
        """Clipping before the prox enforces x ≥ 0 only for penalties on |x|, as ours are."""
        return _defines(self.own, "prox") and not self.nonneg

    def value(self, x: Array, groups: Groups) -> float:
        return self._number(self.own.value(read_only(x), groups))

    def prox(self, x: Array, step: Array | float, groups: Groups) -> Array:
        return self._array("prox", self.own.prox(x.copy(), float(step), groups), x)

    def to_cvxpy(self, x: Conic, groups: Groups) -> Any:
        return self._convex(self.own.to_cvxpy(x.in_users_units(), groups))
