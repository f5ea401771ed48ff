"""The fit for labels in {0, 1}."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bsmodel.display.listing import listing
from bsmodel.numerics.arrays import Array
from bsmodel.terms.term import Conic

from .base import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Logistic(Fit):
    """Σ log(1 + exp(zᵢ)) - yᵢzᵢ, with z = A x + intercept and y in {0, 1}.

    Examples
    --------
    >>> import bsmodel as bs
    >>> problem = bs.Problem([[1], [-1]], [True, False], fit=bs.Logistic(), penalty=bs.L21(0.5))
    >>> problem.lam_max, problem.solve().x.round(2)
    (1.0, array([1.1]))
    """

    # Once bound: y, and 1 - 2y. An entry then costs log(1 + exp(error)), with error = sign * z.
    _y: Array = field(init=False)
    _signs: Array = field(init=False)
    formula = "sum_i log(1 + exp(r_i + y_i)) - y_i (r_i + y_i)"
    is_smooth = True
    is_radial = False
    unit = 1.0

    def bound_to(self, y: Array, labels: Any) -> Fit:
        if y.dtype.kind == "c":
            raise TypeError(
                "Logistic needs real data, but A or y is complex. Give the real and imaginary "
                "parts of A as separate columns"
            )
        if (others := y[(y != 0) & (y != 1)]).size:
            raise ValueError(
                f"Logistic needs y to be 0 or 1, but it holds {listing(np.unique(others).tolist())}"
                ". Pass a mask such as y == positive_label"
            )
        return self._with(_y=y, _signs=1 - 2 * y)

    def require_both_classes(self) -> None:
        if (alike := np.flatnonzero(np.ptp(self._y, axis=0) == 0)).size:
            where = f" in column {listing(alike.tolist())}" * (self._y.shape[1] > 1)
            raise ValueError(
                f"y has only one class{where}, so Logistic's best intercept is infinite. Give "
                "examples of both classes, or use intercept=False"
            )

    def _errors(self, residual: Array) -> Array:
        return self._signs * (residual + self._y)

    def value(self, residual: Array) -> float:
        return float(np.logaddexp(0, self._errors(residual)).sum())

    def gradient(self, residual: Array) -> Array:
        return self._signs * sigmoid(self._errors(residual))

    def curvature(self, residual: Array) -> Array:
        smaller = sigmoid(-np.abs(residual + self._y))
        return smaller * (1 - smaller)

    def prox(self, residual: Array, step: Array | float) -> Array:
        """Solves e + step sigmoid(e) = error, mirrored to e ≤ 0 where the left side is convex."""
        from scipy.special import wrightomega

        given = self._errors(residual)
        mirrored = given > step / 2
        given = np.where(mirrored, step - given, given)
        errors = np.minimum(given - wrightomega(given + np.log(step)), 0)  # were the sigmoid exp
        for _ in range(50):
            wrong = sigmoid(errors)
            move = (errors + step * wrong - given) / (1 + step * wrong * (1 - wrong))
            errors = np.minimum(errors - move, 0)
            if (np.abs(move) <= 1e-8 * (1 - errors)).all():  # the next would be its square
                break
        return self._signs * np.where(mirrored, -errors, errors) - self._y

    def location(self, values: Array) -> Array:
        """Newton's method on every column at once, inside a bracket."""
        scores, share = self._y - values, self._y.mean(axis=0)
        odds = np.log(share / (1 - share))
        low, high = odds - scores.max(axis=0), odds - scores.min(axis=0)
        found = odds - scores.mean(axis=0)
        last = high - low
        for _ in range(200):
            rate = self.gradient(found - values).sum(axis=0)
            low, high = np.where(rate <= 0, found, low), np.where(rate >= 0, found, high)
            with np.errstate(all="ignore"):
                newton = found - rate / self.curvature(found - values).sum(axis=0)
            rounding = 1e-13 * (1 + np.abs(found))
            is_good = (low <= newton) & (newton <= high)
            is_good &= np.abs(newton - found) <= last / 2 + rounding
            moved = np.where(is_good, newton, (low + high) / 2)
            found, last = moved, np.abs(moved - found)
            if (last <= rounding).all():
                break
        return found

    def dual_room(self, dual: Array) -> Array:
        wrong = np.clip(self._signs * dual, 0, 1)
        return wrong * (1 - wrong)

    def dual_scale(self, dual: Array) -> float:
        wrong = self._signs * dual
        largest = float(wrong.max())
        if wrong.min() < -1e-15 * largest:
            return 0.0
        return 1 / largest if largest > 1e-300 else math.inf

    def conjugate(self, dual: Array) -> float:
        from scipy.special import xlog1py, xlogy

        wrong = np.clip(self._signs * dual, 0, 1)
        return float((xlogy(wrong, wrong) + xlog1py(1 - wrong, -wrong) - dual * self._y).sum())

    def to_cvxpy(self, residual: Conic) -> Any:
        import cvxpy as cp

        scores = residual.unit * residual.entries()[:, 0] + self._y.ravel()
        return cp.sum(cp.logistic(cp.multiply(self._signs.ravel(), scores)))


def sigmoid(values: Array) -> Array:
    from scipy.special import expit

    return expit(values)
