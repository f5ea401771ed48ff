"""What the fits of generalised linear models share."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from bsmodel.data.labels import Labels
from bsmodel.numerics.arrays import Array
from bsmodel.terms import viewed_as

from .base import CurvedFit, Fit

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class PredictionFit(Fit):
    """A function of z and y that is not one of z - y alone, as in a generalised linear model."""

    y: Array  # once bound
    argument = "z"
    unit = 1.0
    is_real = True
    # What unpenalised columns do to the data when the fit has no minimum.
    separation: ClassVar[str] = "separate the classes in y"
    # Whether those columns are tested before x has shown that they separate all the rows.
    tests_free_columns: ClassVar[bool] = True

    def bound_to(self, y: Array, labels: Labels) -> Fit:
        return self.with_values(y=y)

    def target(self, y: Array) -> Array:
        return np.zeros_like(y)

    def require_information(self, intercept: bool) -> None:
        """Refuse data that say nothing of x, or whose best intercept is not a finite number."""

    def strata(self) -> Array | None:
        """A class for each row, which cross-validation deals evenly among its folds."""
        return None

    @property
    def least_weight(self) -> float:
        """Among the rows that count."""
        weights = self.row_weights
        return 1.0 if weights is None else weights[weights > 0].min()

    @property
    def separated_below(self) -> float:
        """A value below this shows that a multiple of z would fit better still."""
        return 0.0

    @property
    def exact_below(self) -> float:
        """A value below this is zero to rounding, for a fit that can reach zero."""
        return 0.0

    def margins(self) -> "tuple[csr_array, Array] | None":
        """A matrix G on the entries of z, in C order, and a mask of the rows that must stay zero.

        The fit falls for ever along d if G d is non-negative, zero on the mask, and not all zero.
        """
        return None

    def deviance(self, value: float, count: float) -> float:
        return 2 * value

    def typical_curvature(self, z: Array) -> float:
        """That of an average entry, given the prediction at x = 0."""
        return float(viewed_as(self, CurvedFit).curvature(z).mean())


def differences(larger: Array, smaller: Array, width: int) -> "csr_array":
    """The matrix that takes z to ``z[larger] - z[smaller]``."""
    from scipy.sparse import eye_array

    identity = eye_array(width, format="csr")
    return identity[larger] - identity[smaller]
