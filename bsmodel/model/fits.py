"""Data fits: functions of the residual r = A x + intercept - y, an (m, L) array."""

import math
import numbers
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from .atoms import exact_power
from .inputs import Array, number, weight_vector
from .labels import entry_labels, require_same_labels
from .location import best_location, radial_location
from .shrinkage import shrink_powers
from .term import Conic, Term


class Fit(Term):
    """A sum over entries of a function of r: of |r|, unless it says otherwise."""

    unit: ClassVar[float | None] = None  # the size of a residual, where y does not set it

    @property
    def is_smooth(self) -> bool:
        """Whether ``gradient`` is Lipschitz."""
        return False

    @property
    def is_radial(self) -> bool:
        """Whether it depends on |r| alone, and so has ``profile``, ``slope`` and ``shrink``."""
        return True

    def bound_to(self, y: Array, labels: Any) -> "Fit":
        """The fit that solvers see: checked against y, and in its simplest form."""
        return self

    def profile(self, magnitudes: Array) -> Array:
        """The cost of each entry."""
        raise NotImplementedError

    def slope(self, magnitudes: Array) -> Array:
        """The derivative of ``profile``, from the right."""
        raise NotImplementedError

    def shrink(self, magnitudes: Array, step: Array | float) -> Array:
        """The t ≥ 0 that minimises ``step * profile(t) + (t - magnitudes)**2 / 2``."""
        raise NotImplementedError

    def prox(self, residual: Array, step: Array | float) -> Array:
        return np.sign(residual) * self.shrink(np.abs(residual), step)

    def excess(self, residual: Array) -> float | None:
        """For a fit that is a constraint, the distance from the residual to its set."""
        return None

    def value(self, residual: Array) -> float:
        return float(self.profile(np.abs(residual)).sum())

    def gradient(self, residual: Array) -> Array:
        """The gradient, with zero where the residual is zero."""
        return np.sign(residual) * np.where(residual == 0, 0, self.slope(np.abs(residual)))

    def curvature(self, residual: Array) -> Array:
        """Each entry's second derivative. Optional, and only for a fit that is not radial."""
        raise NotImplementedError

    @property
    def has_curvature(self) -> bool:
        return type(self).curvature is not Fit.curvature

    def location(self, values: Array) -> Array:
        """For each column, the constant c that minimises ``value(c - values)``."""
        if self.is_convex and self.is_radial:
            return np.array([radial_location(self.value, self.slope, v) for v in values.T])
        return np.array([best_location(self.value, v, self.is_convex) for v in values.T])

    def dual_room(self, dual: Array) -> Array | None:
        """How freely each entry can move inside the conjugate's domain, if that depends on it."""
        return None

    def dual_scale(self, dual: Array) -> float:
        """The largest multiple of ``dual`` at which ``conjugate`` is finite."""
        return math.inf

    def conjugate(self, dual: Array) -> float:
        """The convex conjugate, inside its domain."""
        raise NotImplementedError

    def to_cvxpy(self, residual: Conic) -> Any:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False)
class L2(Fit):
    """Least squares: ½ Σ wᵢ|rᵢ|².

    Parameters
    ----------
    weights : array of shape (m,), optional
        One non-negative weight per row of A.

    Examples
    --------
    >>> import bsmodel as bs
    >>> bs.Problem([[1], [1]], [1, 3], fit=bs.L2([4, 1]), penalty=bs.L21(1)).objective([0])
    6.5
    """

    weights: Any = None
    formula = "1/2 sum_i w_i |r_i|^2"
    is_smooth = True

    def __post_init__(self) -> None:
        if isinstance(self.weights, numbers.Real):
            raise ValueError(
                "L2 is a fit, and its weights must be a vector with one for each row. For a "
                "squared norm of x, use ridge="
            )
        self._store(_labels=entry_labels(self.weights))
        if self.weights is not None:
            self._store(weights=weight_vector("the weights of L2", self.weights))
            if not self.weights.any():
                raise ValueError("the weights of L2 are all zero. Give some row a positive weight")

    def bound_to(self, y: Array, labels: Any) -> Fit:
        if self.weights is not None and len(self.weights) != len(y):
            raise ValueError(
                f"L2 has {len(self.weights)} weights, but A has {len(y)} rows. Give one per row"
            )
        require_same_labels("weights", self.__dict__["_labels"], "that of the data", labels)
        return self

    def profile(self, magnitudes: Array) -> Array:
        return 0.5 * magnitudes * self.slope(magnitudes)

    def slope(self, magnitudes: Array) -> Array:
        return magnitudes if self.weights is None else self.weights[:, None] * magnitudes

    def shrink(self, magnitudes: Array, step: Array | float) -> Array:
        return magnitudes / (1 + step * self.slope(np.ones((len(magnitudes), 1))))

    def location(self, values: Array) -> Array:
        if self.weights is None:
            return values.mean(axis=0)
        return self.weights @ values / self.weights.sum()

    def dual_scale(self, dual: Array) -> float:
        return 0.0 if self.weights is not None and dual[self.weights == 0].any() else math.inf

    def conjugate(self, dual: Array) -> float:
        if self.weights is not None:
            counted = self.weights > 0
            dual = dual[counted] / np.sqrt(self.weights[counted, None])
        return 0.5 * float(np.vdot(dual, dual).real)

    def to_cvxpy(self, residual: Conic) -> Any:
        import cvxpy as cp

        entries, heaviest = residual.entries(), 1.0
        if self.weights is not None:
            heaviest = self.weights.max()
            roots = np.sqrt(self.weights / heaviest).repeat(entries.shape[0] // len(self.weights))
            entries = cp.multiply(np.broadcast_to(roots[:, None], entries.shape), entries)
        return 0.5 * heaviest * residual.unit**2 * cp.sum_squares(entries)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class L1(Fit):
    """Least absolute deviations: Σ |rᵢ|.

    Examples
    --------
    >>> import bsmodel as bs
    >>> bs.Problem([[1], [1]], [1, -3], fit=bs.L1(), penalty=bs.L21(1)).objective([0])
    4.0
    """

    formula = "sum_i |r_i|"

    def __init__(self, *arguments: object, **named: object) -> None:
        if arguments or named:
            raise TypeError(
                "L1 is a fit, the sum of |residuals|, and takes no lam. The lasso is "
                "penalty=bs.L21(lam) with no groups"
            )

    def profile(self, magnitudes: Array) -> Array:
        return magnitudes

    def slope(self, magnitudes: Array) -> Array:
        return np.ones_like(magnitudes)

    def shrink(self, magnitudes: Array, step: Array | float) -> Array:
        return np.maximum(magnitudes - step, 0)

    def location(self, values: Array) -> Array:
        return super().location(values) if np.iscomplexobj(values) else np.median(values, axis=0)

    def dual_scale(self, dual: Array) -> float:
        largest = float(np.abs(dual).max())
        return 1 / largest if largest else math.inf

    def conjugate(self, dual: Array) -> float:
        return 0.0

    def to_cvxpy(self, residual: Conic) -> Any:
        import cvxpy as cp

        return residual.unit * cp.sum(residual.magnitudes())


@dataclass(frozen=True, eq=False, repr=False)
class Lp(Fit):
    """(1/p) Σ |rᵢ|ᵖ for 0 < p ≤ 2, and the number of non-zero residuals for p = 0.

    Convex for p ≥ 1. The smaller p, the less an outlier counts.

    Examples
    --------
    >>> import bsmodel as bs
    >>> bs.Problem([[1], [1]], [1, 9], fit=bs.Lp(0.5), penalty=bs.L21(1)).objective([0])
    8.0
    """

    p: float
    formula = "(1/p) sum_i |r_i|^p"

    def __post_init__(self) -> None:
        self._store(p=number("p", self.p, high=2))

    @property
    def is_convex(self) -> bool:
        return self.p >= 1

    @property
    def _is_ratio(self) -> bool:
        return float(Fraction(self.p).limit_denominator(20)) == self.p

    def bound_to(self, y: Array, labels: Any) -> Fit:
        return L2() if self.p == 2 else L1() if self.p == 1 else self

    def profile(self, magnitudes: Array) -> Array:
        return magnitudes**self.p / self.p if self.p else (magnitudes > 0).astype(float)

    def slope(self, magnitudes: Array) -> Array:
        if not self.p:
            return np.where(magnitudes > 0, 0.0, math.inf)
        with np.errstate(divide="ignore"):
            return magnitudes ** (self.p - 1)

    def shrink(self, magnitudes: Array, step: Array | float) -> Array:
        return shrink_powers(magnitudes, step / (self.p or 1), self.p)

    def conjugate(self, dual: Array) -> float:
        power = self.p / (self.p - 1)
        with np.errstate(over="ignore"):
            return float((np.abs(dual) ** power).sum() / power)

    def to_cvxpy(self, residual: Conic) -> Any:
        import cvxpy as cp

        # Second-order cones solve more reliably than power cones, but only a ratio has them.
        if self._is_ratio:
            powers = cp.power(residual.magnitudes(), self.p)
        else:
            powers, cones = exact_power(residual.magnitudes(), self.p)
            residual.constrain(*cones)
        return residual.unit**self.p / self.p * cp.sum(powers)
