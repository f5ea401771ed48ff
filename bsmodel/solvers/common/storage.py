"""Columns as the compiled kernels read them, so that one sweep serves every kind of data.

Kernels see real numbers only, with one signal per row. They keep a *state* from which a column's
correlation with the residual is read, and which a change in x updates: the residual, and for sparse
columns a few rows more.
"""

from typing import Any, NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import compiled
from bsmodel.runtime.memory import require_memory

DENSE, SPARSE = 0, 1
_NO_VALUES, _NO_INDICES = np.zeros(0), np.zeros(0, np.uint32)


class Storage(NamedTuple):
    form: int
    rows: Array  # one row per column of a dense matrix
    n_plain_rows: int = 0  # of the state; the rest count negatively
    values: Array = _NO_VALUES
    read_values: Array = _NO_VALUES
    indices: Array = _NO_INDICES
    starts: Array = _NO_INDICES


class RealView:
    """Complex coefficients as real ones.

    A complex matrix acts on interleaved real and imaginary parts. A real one takes a complex
    signal as two real signals.
    """

    def __init__(self, complex_matrix: bool, complex_signals: bool) -> None:
        self.width = 1 + complex_matrix
        self._doubles_signals = complex_signals and not complex_matrix

    def pack(self, signals: Array) -> Array:
        """A new array with one signal per row."""
        if self._doubles_signals:
            signals = np.ascontiguousarray(signals).view(float)
        return np.array(signals.T, order="C").view(float)

    def unpack(self, rows: Array) -> Array:
        signals = np.array((rows.view(complex) if self.width == 2 else rows).T, order="C")
        return signals.view(complex) if self._doubles_signals else signals


def real_rows(matrix: Array) -> Array:
    """The transpose of a matrix's real embedding."""
    if matrix.dtype.kind != "c":
        return np.ascontiguousarray(matrix.T)
    rows = np.empty((matrix.shape[1], 2, len(matrix)), complex)
    rows[:, 0], rows[:, 1] = matrix.T, 1j * matrix.T
    return rows.view(float).reshape(2 * matrix.shape[1], 2 * len(matrix))


def dense_storage(matrix: Array) -> Storage:
    return Storage(DENSE, rows := real_rows(matrix), rows.shape[1])


def sparse_storage(matrix: Any, overlap: Array) -> Storage:
    """Columns from which ``overlap`` is to be projected out.

    It becomes extra rows that are read with the opposite sign, since B^H B = A^H A - O^H O.
    """
    from scipy import sparse

    n_plain_rows = int(matrix.shape[0])
    if overlap.size:
        matrix = sparse.vstack([matrix, sparse.csc_array(overlap)], format="csc")
    if matrix.dtype.kind == "c":
        n_plain_rows *= 2
        same, turned = sparse.csc_array(np.eye(2)), sparse.csc_array([[0.0, -1.0], [1.0, 0.0]])
        matrix = sparse.kron(matrix.real, same, "csc") + sparse.kron(matrix.imag, turned, "csc")
    values = np.array(matrix.data, float)
    read = np.where(matrix.indices < n_plain_rows, values, -values) if overlap.size else values
    indices, starts = matrix.indices.astype(np.uint32), matrix.indptr.astype(np.uint32)
    return Storage(SPARSE, np.zeros((0, 0)), n_plain_rows, values, read, indices, starts)


@compiled
def correlate(storage: Storage, state: Array, first: int, count: int, out: Array) -> None:
    """Write the correlations of ``count`` columns, from ``first`` on, to the start of ``out``."""
    rows, first = storage.rows, max(first, 0)  # a known sign spares each index a test
    for signal in range(state.shape[0]):
        if storage.form == SPARSE:
            for j in range(count):
                a = 0.0
                for k in range(storage.starts[first + j], storage.starts[first + j + 1]):
                    a += storage.read_values[k] * state[signal, storage.indices[k]]
                out[signal, j] = a
        else:
            # Several columns at a time: the state is loaded less often, and the sums overlap.
            fused = count - count % 4
            for j in range(0, fused, 4):
                a = b = c = d = 0.0
                row = first + j
                for i in range(state.shape[1]):
                    a += rows[row, i] * state[signal, i]
                    b += rows[row + 1, i] * state[signal, i]
                    c += rows[row + 2, i] * state[signal, i]
                    d += rows[row + 3, i] * state[signal, i]
                out[signal, j], out[signal, j + 1] = a, b
                out[signal, j + 2], out[signal, j + 3] = c, d
            for j in range(fused, count):
                a = 0.0
                for i in range(state.shape[1]):
                    a += rows[first + j, i] * state[signal, i]
                out[signal, j] = a


@compiled
def subtract(storage: Storage, state: Array, first: int, count: int, change: Array) -> None:
    """Update the state after the coefficients of those columns grew by ``change``."""
    rows, first = storage.rows, max(first, 0)  # a known sign spares each index a test
    for signal in range(state.shape[0]):
        if storage.form == SPARSE:
            for j in range(count):
                amount = change[signal, j]
                for k in range(storage.starts[first + j], storage.starts[first + j + 1]):
                    state[signal, storage.indices[k]] -= amount * storage.values[k]
            continue
        fused = count - count % 4
        for j in range(0, fused, 4):
            a, b = change[signal, j], change[signal, j + 1]
            c, d = change[signal, j + 2], change[signal, j + 3]
            k = first + j
            for i in range(state.shape[1]):
                state[signal, i] -= (
                    a * rows[k, i] + b * rows[k + 1, i] + c * rows[k + 2, i] + d * rows[k + 3, i]
                )
        for j in range(fused, count):
            a = change[signal, j]
            for i in range(state.shape[1]):
                state[signal, i] -= a * rows[first + j, i]


@compiled
def _fill_block_grams(
    storage: Storage, starts: Array, grams: Array, probe: Array, out: Array
) -> None:
    place = 0
    for group in range(len(starts) - 1):
        first, size = starts[group], starts[group + 1] - starts[group]
        for j in range(first, first + size):
            if storage.form == DENSE:
                correlate(storage, storage.rows[j : j + 1], first, j - first + 1, out)
                for k in range(j - first + 1):
                    grams[place + k] = grams[place + (k - j + first) * size + j - first] = out[0, k]
            else:
                one = size // size  # a literal would compile the kernels a second time
                out[0, 0] = -1.0
                subtract(storage, probe, j, one, out)
                correlate(storage, probe, first, size, out)
                for k in range(size):
                    grams[place + k] = out[0, k]
                out[0, 0] = 1.0
                subtract(storage, probe, j, one, out)
            place += size


class Blocks(NamedTuple):
    """Consecutive groups of columns, with each group's own Gram matrix in one flat array."""

    starts: Array
    gram_starts: Array
    grams: Array


def blocks_of(storage: Storage, sizes: Array, state_size: int) -> Blocks:
    starts, gram_starts = np.zeros((2, len(sizes) + 1), np.intp)
    sizes.cumsum(out=starts[1:])
    (sizes**2).cumsum(out=gram_starts[1:])
    largest = int(sizes.max(initial=1))
    require_memory(8 * gram_starts[-1], f"a Gram matrix for each group of up to {largest} columns")
    grams = np.empty(gram_starts[-1])
    _fill_block_grams(storage, starts, grams, np.zeros((1, state_size)), np.zeros((1, largest)))
    return Blocks(starts, gram_starts, grams)
