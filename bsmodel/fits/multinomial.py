"""The fit for labels of several classes."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.data.arrays import require_unmasked
from bsmodel.data.frames import plain_array
from bsmodel.display.listing import listing
from bsmodel.numerics.arrays import Array
from bsmodel.numerics.location import softmax_location
from bsmodel.runtime.memory import require_memory
from bsmodel.terms import Conic

from .base import ConicFit, ConjugateFit, CurvedFit, Fit, Likelihood
from .prediction import PredictionFit, differences
from .rows import WeightedFit

if TYPE_CHECKING:
    from cvxpy import Expression
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False, repr=False)
class Multinomial(WeightedFit, PredictionFit, CurvedFit, ConjugateFit, ConicFit, Likelihood):
    """Logistic regression for several classes: Σ wᵢ (log Σₖ exp(zᵢₖ) - zᵢ[yᵢ]).

    y holds labels, which may be strings. x and z = A x + intercept have a column for each class, in
    the order of the sorted labels, and zᵢ[yᵢ] is the entry for row i's own class. The intercepts
    sum to zero. The fit is convex. Vincent and Hansen (2014) study it with group penalties.

    Parameters
    ----------
    weights : array of shape (m,), optional
        A non-negative weight wᵢ for each row. The default is 1.

    Examples
    --------
    >>> import bsmodel as bs
    >>> A, y = [[1], [0], [-1]], ["c", "b", "a"]
    >>> x = bs.Problem(A, y, fit=bs.Multinomial(), penalty=bs.L21(1)).solve().x
    >>> x.shape, int(x.argmax())
    ((1, 3), 2)
    """

    weights: ArrayLike | None = field(default=None, kw_only=True)
    # Once bound, y has a column of indicators for each class.
    _classes = _is_other = np.empty(0)
    _own = np.empty(0, np.intp)
    _last = None  # the last z, and what `_evaluated` made of it
    formula = "sum_i w_i (logsumexp(z_i) - z_i[y_i])"
    other_cone = "exponential cone, which Multinomial needs"
    flat_axis = 1

    def encoded(self, y: object) -> tuple[Fit, object]:
        require_unmasked("y", y)
        labels = plain_array("y", y)
        if labels.ndim not in (1, 2) or labels.size != max(labels.shape) or not labels.size:
            raise ValueError(
                f"Multinomial needs y to hold one label for each row, got shape {labels.shape}. "
                "For columns of indicators, pass y.argmax(axis=1)"
            )
        if labels.dtype.kind == "c":
            raise TypeError("Multinomial needs labels, but y is complex")
        # NumPy would turn a NaN in a list of strings into the label "nan".
        given = np.asarray(y, object) if isinstance(y, list | tuple) else labels
        if _has_missing(given):
            raise ValueError("y has missing labels (NaN, NA or None). Fill or drop them")
        try:
            classes, codes = np.unique(labels.ravel(), return_inverse=True)
        except TypeError as error:
            raise TypeError("the labels in y cannot be sorted. Give them all one type") from error
        if labels.dtype.kind == "f" and len(classes) > 20 and 2 * len(classes) > labels.size:
            raise ValueError(
                f"y has {len(classes)} distinct numbers in {labels.size} rows, so it holds "
                "measurements, not labels. Use another fit, or pass y.astype(str)"
            )
        if len(classes) == 1:
            raise ValueError("y has only one class. Multinomial needs two or more")
        require_room_for_classes(len(codes), len(classes))
        return self.with_values(_classes=classes), codes[:, None] == np.arange(len(classes))

    def decoded(self, y: Array) -> Array:
        return self._classes[y.argmax(axis=1)]

    @property
    def classes(self) -> list[Hashable]:
        return list(self._classes.tolist())

    def mean(self, z: Array) -> Array:
        from scipy.special import softmax

        return softmax(z, axis=1)

    def _with_data(self, y: Array) -> Fit:
        own = y.argmax(axis=1) * len(y) + np.arange(len(y))  # in the transpose
        return self.with_values(y=y, _own=own, _is_other=np.ascontiguousarray(1 - y.T), _last=None)

    def strata(self) -> Array:
        return self.y.argmax(axis=1)

    def require_information(self, intercept: bool) -> None:
        if intercept and (absent := ~self._weighted(self.y).any(axis=0)).any():
            classes = listing(self._classes[absent].tolist())
            raise ValueError(
                f"y has no row of positive weight in class {classes}, so Multinomial's best "
                "intercept is infinite. Drop or merge that class"
            )

    @property
    def separated_below(self) -> float:
        """Every row's own class then has a probability above a half."""
        return math.log(2) * self.least_weight

    def margins(self) -> "tuple[csr_array, Array]":
        rows, others = np.nonzero(self._weighted(1 - self.y))
        starts = rows * self.y.shape[1]
        margins = differences(starts + self.strata()[rows], starts + others, self.y.size)
        return margins, np.zeros(len(rows), bool)

    def _evaluated(self, z: Array) -> tuple[Array, Array]:
        """Each row's cost, and the probabilities less y. Neither cancels where a row is sure."""
        last = self._last
        if last is not None and np.array_equal(last[0], z):
            return last[1:]
        scores = np.array(z.T, float, order="C")  # NumPy reduces short rows slowly
        scores -= scores.ravel()[self._own]
        top = scores.max(axis=0)
        errors = np.exp(scores - top) * self._is_other
        others = errors.sum(axis=0)
        errors.ravel()[self._own] = -others
        errors /= others + np.exp(-top)
        found = (top + np.log1p(others + np.expm1(-top)))[:, None], errors.T
        self._store(_last=(z.copy(), *found))
        return found

    def value(self, z: Array) -> float:
        return float(self._weighted(self._evaluated(z)[0]).sum())

    def gradient(self, z: Array) -> Array:
        return self._weighted(np.array(self._evaluated(z)[1], order="C"))

    def curvature(self, z: Array) -> Array:
        wrong = np.minimum(np.abs(self._evaluated(z)[1], order="C"), 1)
        return self._weighted(wrong * (1 - wrong))

    def location(self, values: Array) -> Array:
        weights = self.weight_column(len(values))[:, 0]
        return softmax_location(-values, weights, weights @ self.y)

    def sample_size(self, y: Array) -> float:
        return super().sample_size(y) / y.shape[1]

    def dual_room(self, dual: Array) -> Array:
        return self._weighted(np.clip(self.y + self._unweighted(dual), 0, 1))

    def _unweighted_scale(self, dual: Array) -> float:
        """y + dual must be a probability in each row."""
        wrong = dual * (1 - 2 * self.y)
        largest = float(wrong.max())
        stray = np.abs(dual @ np.ones(dual.shape[1])).max()
        if wrong.min() < -1e-15 * largest or stray > 1e-13 * largest:
            return 0.0
        return 1 / largest if largest > 1e-300 else math.inf

    def conjugate(self, dual: Array) -> float:
        others = np.clip(self._unweighted(dual) * (1 - self.y), 0, 1)
        ones = np.ones((dual.shape[1], 1))
        wrong = np.minimum(others @ ones, 1 - 1e-16)
        entropy = (others * np.log(np.maximum(others, 1e-300))) @ ones
        return float(self._weighted(entropy + (1 - wrong) * np.log1p(-wrong)).sum())

    def to_cvxpy(self, z: Conic) -> "Expression | float":
        import cvxpy as cp

        weights, count = self._entry_weights(len(self.y)), self.y.shape[1]
        rows, scores = np.flatnonzero(weights), z.unit * z.entries()[:, 0]
        entries = (count * rows[:, None] + np.arange(count)).ravel()
        gaps = scores[entries] - scores[(count * rows + self.strata()[rows]).repeat(count)]
        return weights[rows] @ cp.log_sum_exp(cp.reshape(gaps, (-1, count), order="C"), axis=1)


def require_room_for_classes(n_rows: int, n_classes: int) -> None:
    """A solve holds eight or more arrays with an entry for each row and class."""
    require_memory(
        64 * n_rows * n_classes,
        f"a y of {n_rows} rows in {n_classes} classes",
        "Merge rare classes, use fewer rows",
    )


def _has_missing(labels: Array) -> bool:
    if labels.dtype.kind != "O":
        return bool((labels != labels).any())
    return any(
        type(label).__name__ in ("NoneType", "NAType") or label != label for label in labels.flat
    )
