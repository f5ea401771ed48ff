"""How large a sparse factor can grow, known before it is computed."""

import math
from typing import TYPE_CHECKING

import numpy as np

from bsmodel.runtime.memory import fits_in_memory

from .arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_BYTES_PER_ENTRY = 12
_FEW_ROWS = 400
_FEW_NEIGHBOURS, _MOST_ROUNDS = 16, 60


def factor_bytes(matrix: "csc_array", most_work: float = math.inf) -> float:
    """For a symmetric pattern with a full diagonal. It is closer where it would not fit in memory.

    The envelope in Cuthill and McKee's order holds one triangular factor, and SuperLU's own order
    usually fits both into less. But a tree has a wide envelope and no fill, so rows with few
    neighbours are eliminated first. A factor that takes over ``most_work`` counts as infinite.
    """
    eliminated, size = 0, _envelope(matrix)
    most = _BYTES_PER_ENTRY * math.sqrt(most_work * max(matrix.shape[0], 1))
    if size <= most and fits_in_memory(size):
        return size
    pattern = matrix.astype(bool)
    for _ in range(_MOST_ROUNDS):
        is_leaving = _apart(pattern)
        if len(is_leaving) <= _FEW_ROWS or is_leaving.mean() < 0.01:
            break
        staying = pattern[~is_leaving]
        links = staying[:, is_leaving]
        pattern, eliminated = staying[:, ~is_leaving] + links @ links.T, eliminated + links.nnz
    size = min(size, 2 * _BYTES_PER_ENTRY * eliminated + _envelope(pattern))
    return size if size <= most else math.inf


def _envelope(matrix: "csc_array") -> float:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    if (size := matrix.shape[0]) <= _FEW_ROWS:
        return _BYTES_PER_ENTRY * size**2 / 2
    places = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
    return _BYTES_PER_ENTRY * float((places - _least_nearby(matrix, places) + 1).sum())


def _apart(pattern: "csc_array") -> Array:
    """A mask of rows that have few neighbours, and fewer than any of those has."""
    counts = np.diff(pattern.indptr)
    ranks = counts + np.random.default_rng(0).random(len(counts))
    return (ranks == _least_nearby(pattern, ranks)) & (counts <= _FEW_NEIGHBOURS)


def _least_nearby(matrix: "csc_array", values: Array) -> Array:
    return (
        np.minimum.reduceat(values[matrix.indices], matrix.indptr[:-1]) if len(values) else values
    )
