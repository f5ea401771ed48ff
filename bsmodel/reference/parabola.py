"""A likelihood's second-order model, which a conic solver handles better than its own cones.

Exponential cones hold terms as large as the data, so they lose an optimum that is much smaller.
"""

import math

import cvxpy as cp
import numpy as np

from bsmodel.fits import ConicFit, ConjugateFit, Cox, CurvedFit
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, dot
from bsmodel.terms import has, viewed_as

_ROUNDING = 8 * np.finfo(float).eps
_MOST_COUPLED = 200  # rows
_NUDGE = 1e-2  # of a prediction, to see how the gradient changes


def parabola_for(model: Model, is_careful: bool) -> "type[Parabola] | None":
    fit = model.fit
    if isinstance(fit, Cox):
        return CoupledParabola if is_careful and 1 < len(model.y) <= _MOST_COUPLED else None
    is_known = has(fit, CurvedFit) and has(fit, ConjugateFit) and fit.is_sum_over_rows
    return Parabola if is_known and viewed_as(fit, ConicFit).other_cone is not None else None


class Parabola:
    """Of the fit around x, in a variable that is ``factors`` times the change in the prediction."""

    def __init__(self, model: Model, x: Array, unit: float) -> None:
        """``unit`` is that of the objective."""
        self.fit, self.unit = viewed_as(model.fit, ConjugateFit), unit
        self.centre = model.residual(x)
        self.value, self.slope = self.fit.value(self.centre), self.fit.gradient(self.centre)
        # A softmax's Hessian is the diagonal of its probabilities, less the best shift of each row.
        self.has_shifts = self.fit.flat_axis == 1
        curvature = self.fit.dual_room(self.slope) if self.has_shifts else None
        if curvature is None:
            curvature = viewed_as(model.fit, CurvedFit).curvature(self.centre)
        # A row that is far out on a straight stretch must not promise more than the whole fit.
        self.curvature = np.maximum(curvature, self.slope**2 / (1e4 * unit))
        self.factors = np.sqrt(self.curvature) / np.sqrt(unit)  # the ratio may overflow

    def to_cvxpy(self, change: cp.Expression) -> tuple[cp.Expression, cp.Constraint]:
        """The parabola, and the equation whose multiplier is its slope at the answer."""
        own = cp.Variable(self.centre.shape)
        if self.has_shifts:
            change = change + cp.Variable((own.shape[0], 1)) @ np.ones((1, own.shape[1]))
        pull = self.slope / np.where(self.factors > 0, self.factors, math.inf)
        value = self.value + cp.sum(cp.multiply(pull, own)) + self.unit / 2 * cp.sum_squares(own)
        return value, own == cp.multiply(self.factors, change)

    def back(self, multiplier: Array) -> Array:
        """From the variable's slope to the prediction's."""
        return self.factors * multiplier

    def _rise(self, slope: Array) -> float:
        """How far the parabola is above its tangent at the centre, where it has this slope."""
        moved = (slope - self.slope) ** 2 / np.where(self.curvature > 0, self.curvature, math.inf)
        return float(moved.sum()) / 2

    def inside_domain(self, slope: Array) -> Array:
        """A slope that the fit has somewhere: where the given one is not, that at the centre."""
        if self.has_shifts:
            shares = self.curvature / np.maximum(self.curvature.sum(axis=1, keepdims=True), 1e-300)
            slope = slope - shares * slope.sum(axis=1, keepdims=True)
        if (room := self.fit.dual_room(slope)) is None:
            return slope
        is_outside = (room == 0).any(axis=1, keepdims=True) if self.has_shifts else room == 0
        return np.where(is_outside, self.slope, slope)

    def excess(self, slope: Array) -> float:
        """How far the parabola's tangent of this slope lies above the fit's.

        A dual bound uses nothing of a fit but that tangent, so less this it holds for the fit.
        """
        inside = self.inside_domain(slope)
        if self.fit.dual_scale(inside) < 1:
            return math.inf
        excess = self.fit.conjugate(inside) - dot(inside, self.centre) + self.value
        excess -= self._rise(slope)
        doubt = 2 * np.abs(inside - slope) + _ROUNDING * np.abs(inside)
        return float(excess + dot(doubt, np.maximum(np.abs(self.centre), 1)))


class CoupledParabola(Parabola):
    """For a fit whose rows interact, and which ignores a shift of them all.

    The Hessian need only be near the true one, since `excess` pays for the difference.
    """

    def __init__(self, model: Model, x: Array, unit: float) -> None:
        super().__init__(model, x, unit)
        gradient, roots = self.fit.gradient, np.sqrt(self.curvature[:, 0])
        nudges = _NUDGE * np.eye(len(roots))[:, :, None]
        changes = np.hstack([gradient(self.centre + d) - gradient(self.centre - d) for d in nudges])
        inverse = 1 / np.where(roots > 0, roots, math.inf)
        with np.errstate(over="ignore"):  # only rounding can take an entry much beyond one
            hessian = (inverse[:, None] * (changes + changes.T) * inverse / (4 * _NUDGE)).clip(
                -2, 2
            )
        # In a basis of the moves that are no shift, and with some curvature along each of them.
        others = np.linalg.svd(roots[None])[2][1:]
        values, vectors = np.linalg.eigh(others @ hessian @ others.T)
        axes, sizes = vectors.T @ others, np.sqrt(np.maximum(values, 1e-6) / unit)[:, None]
        self.factors, self._inverse = sizes * axes * roots, axes * inverse / sizes

    def to_cvxpy(self, change: cp.Expression) -> tuple[cp.Expression, cp.Constraint]:
        own, pull = cp.Variable((len(self.factors), 1)), self._inverse @ self.slope
        value = self.value + cp.sum(cp.multiply(pull, own)) + self.unit / 2 * cp.sum_squares(own)
        return value, own == self.factors @ change

    def back(self, multiplier: Array) -> Array:
        return self.factors.T @ multiplier

    def _rise(self, slope: Array) -> float:
        moved = self._inverse @ (slope - self.slope)
        return dot(moved, moved) / (2 * self.unit)

    def inside_domain(self, slope: Array) -> Array:
        """Only a slope that is outside by rounding is brought in. Any other gives no bound."""
        scale = self.fit.dual_scale(slope) * (1 - _ROUNDING)
        return scale * slope if 1 - 1e-9 < scale < 1 else slope
