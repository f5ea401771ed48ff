"""Small operations on dense and sparse arrays."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import DTypeLike

from bsmodel.runtime.optional import if_imported

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

Array = np.ndarray
# Dense or sparse. A string, so that importing it does not import SciPy.
Matrix: TypeAlias = "Array | csc_array | csr_array"
_ALIGNMENT = 128  # bytes: the longest cache line of common processors


def is_sparse(value: object) -> TypeGuard["csc_array | csr_array"]:
    sparse = if_imported("scipy.sparse")
    return sparse is not None and sparse.issparse(value)


def read_only(array: Array) -> Array:
    view = array.view()
    view.setflags(write=False)
    return view


def dot(a: Array, b: Array) -> float:
    return float(np.vdot(a, b).real)


def as_dense(matrix: Matrix) -> Array:
    return matrix.toarray() if is_sparse(matrix) else matrix


def column_norms(matrix: Matrix) -> Array:
    """Of a dense or sparse matrix."""
    if is_sparse(matrix):
        return np.sqrt(abs(matrix).power(2).sum(axis=0))
    if matrix.flags.f_contiguous:
        return np.sqrt(np.vecdot(matrix.T, matrix.T).real)
    parts = (matrix.real, matrix.imag) if matrix.dtype.kind == "c" else (matrix,)
    return np.sqrt(sum(np.einsum("ij,ij->j", part, part) for part in parts))


def aligned(*shape: int, dtype: DTypeLike = float, make: Callable[..., Array] = np.zeros) -> Array:
    """Zeros, or what ``make`` gives, starting on a cache line so that no vector straddles two."""
    count, size = math.prod(shape), np.dtype(dtype).itemsize
    room = make(count + _ALIGNMENT // size, dtype)
    start = -room.ctypes.data % _ALIGNMENT // size
    return room[start : start + count].reshape(shape)
