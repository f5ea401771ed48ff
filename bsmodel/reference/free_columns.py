"""Unpenalised columns, made orthogonal for the conic solver.

Nothing keeps their coefficients small. If the columns are nearly dependent, the solver's tolerance
on the gradient then says nothing about the objective, and its bound can be false.
"""

import math

import numpy as np
from scipy import sparse

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, Matrix, as_dense

_CHEAP = 1e5  # entries


def with_orthogonal_free_columns(model: Model, matrix: Matrix) -> tuple[Matrix, Array | None]:
    """The matrix with its unpenalised columns times a mixing matrix, and that matrix.

    Under a ridge the mixing is a rotation, which leaves the ridge as it is.
    """
    free = model.free_columns
    size = max(len(model.y), len(free) * (model.ridge > 0)) * len(free)
    is_affordable = size <= max(4 * model.operator.n_stored, _CHEAP)
    if model.nonneg or model.constraints or not (free.size and is_affordable):
        return matrix, None
    columns = as_dense(matrix[:, free])
    centred = columns - model.intercept * columns.mean(axis=0)
    norms = np.linalg.norm(columns, axis=0)
    mixing = _rotation(centred, norms) if model.ridge else _whitening(centred, norms)
    mixed = matrix.copy() if isinstance(matrix, np.ndarray) else matrix.tolil()
    mixed[:, free] = centred @ mixing
    return sparse.csc_array(mixed) if sparse.issparse(mixed) else mixed, mixing


def _rotation(columns: Array, norms: Array) -> Array:
    order = np.argsort(-norms)  # which keeps the small columns' digits
    right = np.linalg.svd(columns[:, order], full_matrices=len(columns) < len(norms))[2]
    return right.conj().T[np.argsort(order)]


def _whitening(columns: Array, norms: Array) -> Array:
    norms = np.where(norms > 0, norms, 1)
    _, singular, right = np.linalg.svd(columns / norms, full_matrices=False)
    rank = np.count_nonzero(singular > 1e-15 * (len(norms) + math.sqrt(len(columns))))
    mixing = np.zeros((len(norms), len(norms)), columns.dtype)
    mixing[:, :rank] = right[:rank].conj().T / singular[:rank] / norms[:, None]
    return mixing
