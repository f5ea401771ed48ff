"""The fit for labels in {0, 1}."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.display.listing import listing
from bsmodel.numerics.arrays import Array
from bsmodel.terms import Conic

from .base import ConicFit, ConjugateFit, CurvedFit, Fit, Likelihood, ProxFit
from .prediction import PredictionFit
from .rows import WeightedFit

if TYPE_CHECKING:
    from cvxpy import Expression
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False, repr=False)
class Logistic(WeightedFit, PredictionFit, CurvedFit, ProxFit, ConjugateFit, ConicFit, Likelihood):
    """Logistic regression: Σ wᵢ (log(1 + exp(zᵢ)) - yᵢzᵢ), for y in {0, 1}.

    Here z = A x + intercept is the log-odds that y is 1. The fit is convex. Meier, van de Geer and
    Bühlmann (2008) study it with the group lasso.

    Parameters
    ----------
    weights : array of shape (m,), optional
        A non-negative weight wᵢ for each row. The default is 1.

    Examples
    --------
    >>> import bsmodel as bs
    >>> problem = bs.Problem([[1], [-1]], [True, False], fit=bs.Logistic(), penalty=bs.L21(0.5))
    >>> problem.lam_max, problem.solve().x.round(2)
    (1.0, array([1.1]))
    """

    weights: ArrayLike | None = field(default=None, kw_only=True)
    _signs = np.empty(0)  # once bound, an entry costs log(1 + exp(sign * z))
    formula = "sum_i w_i (log(1 + exp(z_i)) - y_i z_i)"
    other_cone = "exponential cone, which Logistic needs"
    tests_free_columns = False

    @property
    def shown_formula(self) -> str:
        return "sum_i log(1 + exp(z_i)) - y_i z_i" if self.weights is None else self.formula

    @property
    def separated_below(self) -> float:
        """Every label is then on its own side."""
        return math.log(2) * self.least_weight

    def margins(self) -> "tuple[csr_array, Array]":
        from scipy.sparse import diags_array

        sides = -np.sign(self.gradient(np.zeros(self.y.shape))).ravel()
        return diags_array(sides, format="csr"), sides == 0

    def _with_data(self, y: Array) -> Fit:
        if (others := y[(y != 0) & (y != 1)]).size:
            raise ValueError(
                f"Logistic needs y to be 0 or 1, but it holds {listing(np.unique(others).tolist())}"
                ". Pass a mask such as y == positive_label"
            )
        return self.with_values(y=y, _signs=1 - 2 * y)

    def mean(self, z: Array) -> Array:
        return sigmoid(z)

    def strata(self) -> Array:
        return self.y[:, 0]

    def require_information(self, intercept: bool) -> None:
        counted = self.y[self._entry_weights(len(self.y)) > 0]
        if intercept and (alike := np.flatnonzero(np.ptp(counted, axis=0) == 0)).size:
            where = f" in column {listing(alike.tolist())}" * (self.y.shape[1] > 1)
            raise ValueError(
                f"y has only one class{where}, so Logistic's best intercept is infinite. Give "
                "examples of both classes, or use intercept=False"
            )

    def value(self, z: Array) -> float:
        costs = np.maximum(self._signs * z, 0) + np.log1p(np.exp(-np.abs(z)))
        return float(self._weighted(costs).sum())

    def typical_curvature(self, z: Array) -> float:
        """That of the secant from z = -1 to z = 1."""
        return math.tanh(0.5) / 2 * float(self._entry_weights(len(z)).mean())

    def gradient(self, z: Array) -> Array:
        signs = self._signs
        with np.errstate(over="ignore"):  # NumPy's exp is several times faster than expit
            return self._weighted(signs / (1 + np.exp(-signs * z)))

    def curvature(self, z: Array) -> Array:
        odds = np.exp(-np.abs(z))
        return self._weighted(odds / (1 + odds) ** 2)

    def prox(self, z: Array, step: Array | float) -> Array:
        """Solves e + step sigmoid(e) = error, mirrored to e ≤ 0 where the left side is convex."""
        from scipy.special import wrightomega

        given, step = self._signs * z, np.maximum(self._weighted(step), 1e-300)
        mirrored = given > step / 2
        given = np.where(mirrored, step - given, given)
        errors = np.minimum(given - wrightomega(given + np.log(step)), 0)  # were the sigmoid exp
        for _ in range(50):
            wrong = sigmoid(errors)
            move = (errors + step * wrong - given) / (1 + step * wrong * (1 - wrong))
            errors = np.minimum(errors - move, 0)
            if (np.abs(move) <= 1e-8 * (1 - errors)).all():  # the next would be its square
                break
        return self._signs * np.where(mirrored, -errors, errors)

    def location(self, values: Array) -> Array:
        """Newton's method on every column at once, inside a bracket."""
        weights = self._entry_weights(len(values))
        scores, share = -values[weights > 0], weights @ self.y / weights.sum()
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
        wrong = np.clip(self._signs * self._unweighted(dual), 0, 1)
        return self._weighted(wrong * (1 - wrong))

    def _unweighted_scale(self, dual: Array) -> float:
        wrong = self._signs * dual
        largest = float(wrong.max())
        if wrong.min() < -1e-15 * largest:
            return 0.0
        return 1 / largest if largest > 1e-300 else math.inf

    def conjugate(self, dual: Array) -> float:
        from scipy.special import xlog1py, xlogy

        wrong = np.clip(self._signs * self._unweighted(dual), 0, 1)
        return float(self._weighted(xlogy(wrong, wrong) + xlog1py(1 - wrong, -wrong)).sum())

    def to_cvxpy(self, z: Conic) -> "Expression | float":
        import cvxpy as cp

        errors = cp.multiply(self._signs.ravel(), z.unit * z.entries()[:, 0])
        weights = self._entry_weights(errors.size)
        return weights[weights > 0] @ cp.logistic(errors if weights.all() else errors[weights > 0])


def sigmoid(values: Array) -> Array:
    from scipy.special import expit

    return expit(values)
