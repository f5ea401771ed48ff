"""Combinations of columns that so nearly cancel that a conic solver takes them for zero."""

from collections.abc import Iterator

import numpy as np

from bsmodel.fits import ConjugateFit
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, Matrix, as_dense, column_norms
from bsmodel.terms import has

# A solver's certificate holds only to its tolerance, which a weaker direction of A slips under.
_WEAKEST = 1e-6
ROUNDING = 1e-14  # and one this weak is an exact dependence
_MOST_ENTRIES = 1e6


def weak_directions(model: Model, matrix: Matrix, weakest: float = _WEAKEST) -> Iterator[Array]:
    """Their coefficients. Each row counts by its weight."""
    if not 0 < np.prod(matrix.shape) <= _MOST_ENTRIES:
        return
    for weights in np.unique(weights_by_signal(model), axis=0):
        rows, norms = rows_in_fit(model, matrix, weights)
        norms[norms == 0] = 1
        _, singular, right = np.linalg.svd(rows / norms, full_matrices=False)
        yield from right[(singular > ROUNDING) & (singular < weakest)].conj() / norms


def rows_in_fit(model: Model, matrix: Matrix, weights: Array) -> tuple[Array, Array]:
    """The matrix as the fit of one signal sees it, and the norms that its columns had."""
    columns = as_dense(matrix)
    is_centred = (model.intercept or model.fit.flat_axis == 0) and weights.any()
    means = weights @ columns / weights.sum() if is_centred else 0
    factors = np.sqrt(weights) if model.fit.is_squares else weights
    return factors[:, None] * (columns - means), column_norms(columns)


def weights_in_fit(model: Model) -> Array | None:
    """For each row or entry, unless all count alike. A row that is in no risk set has none."""
    if not has(fit := model.fit, ConjugateFit):
        return None
    if fit.flat_axis == 0 and (room := fit.dual_room(fit.gradient(model.target))) is not None:
        return fit.weight_column(len(room)) * (room > 0)
    return fit.dual_weights


def weights_by_signal(model: Model) -> Array:
    """A row for each signal, or one for all. The largest entry of each is one, if it has any."""
    if (weights := weights_in_fit(model)) is None:
        return np.ones((1, len(model.y)))
    return (weights / np.where(weights.any(axis=0), weights.max(axis=0), 1)).T
