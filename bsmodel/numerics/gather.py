"""Copy chosen columns of a dense matrix."""

import numpy as np

from bsmodel.runtime.compiled import compiled

from .arrays import Array, read_only

# Below this many entries NumPy gathers columns as fast as a kernel, with nothing to compile.
_CACHED_ENTRIES = 2**15
_TILE = 128


def take_columns(matrix: Array, indices: Array) -> Array:
    """From a contiguous matrix into Fortran order, as the kernels read them."""
    if matrix.flags.f_contiguous:
        return matrix.T.take(indices, axis=0).T
    if len(matrix) * len(indices) <= _CACHED_ENTRIES:
        return np.asfortranarray(matrix.take(indices, axis=1))
    picked, places = np.empty((len(indices), len(matrix)), matrix.dtype), indices.argsort()
    _transpose(read_only(matrix), indices[places].astype(np.intp), places, picked)
    return picked.T


@compiled
def _transpose(matrix: Array, indices: Array, places: Array, out: Array) -> None:
    """A few rows at a time, so that every cache line that is read or written is used whole."""
    for start in range(0, len(matrix), _TILE):
        for j in range(len(indices)):
            place, index = max(places[j], 0), max(indices[j], 0)  # a known sign spares a test
            for i in range(max(start, 0), min(start + _TILE, len(matrix))):
                out[place, i] = matrix[i, index]
