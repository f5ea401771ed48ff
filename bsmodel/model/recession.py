"""Whether unpenalised columns let a fit fall for ever, so that the problem has no minimum."""

import numpy as np

from bsmodel.data.operators import Operator
from bsmodel.fits import PredictionFit
from bsmodel.numerics.arrays import Array, column_norms
from bsmodel.runtime.interrupt import interruptibly
from bsmodel.runtime.memory import fits_in_memory

# Multiply-adds, and entries, beyond which the test is left out.
_MOST_WORK, _MOST_ENTRIES = 2e9, 2e7


class NoMinimumError(ValueError):
    """The objective approaches its infimum only as x grows without bound."""


def falls_for_ever(
    fit: PredictionFit, operator: Operator, free: Array, intercept: bool, nonneg: bool
) -> bool:
    """True only once such a direction has been found and checked.

    Let M hold the margins of the columns. Either Mᵀp = 0 for some p ≥ 1 (Stiemke's lemma), or the
    shortest d = Mᵀp has M d ≥ 0.
    """
    m, n_signals = fit.y.shape
    width = (len(free) + intercept) * n_signals
    size = m * n_signals * width
    if size > _MOST_ENTRIES or size * width > _MOST_WORK or not fits_in_memory(64 * size):
        return False
    if (found := fit.margins()) is None or found[1].all():
        return False
    from scipy.optimize import nnls

    margins, is_level = found
    columns = np.hstack([operator.dense_columns(free), np.ones((m, int(intercept)))])
    norms = column_norms(columns)
    rates = margins @ np.kron(columns / np.where(norms > 0, norms, 1), np.eye(n_signals))
    signs = np.eye(width)[: len(free) * n_signals * nonneg]
    rules, total = np.vstack([rates, -rates[is_level], signs]), rates[~is_level].sum(axis=0)
    try:
        extra = interruptibly(lambda: nnls(rules.T, -total, maxiter=50 * width + 100), size * width)
    except RuntimeError:
        return False
    direction = total + extra[0] @ rules
    gain = (rates @ direction).max()
    return bool(
        gain > 1e-8 * np.linalg.norm(direction) and (rules @ direction).min() >= -1e-9 * gain
    )
