"""A design's columns, signals and groups as real arrays in double precision, for the kernels."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import compiled
from bsmodel.runtime.memory import require_memory

from .design import Columns
from .rows import RealRows, Rows, SparseRows, fill_gram

if TYPE_CHECKING:
    from scipy.sparse import csc_array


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

    def state(self, columns: Columns, residual: Array) -> Array:
        """The residual, with the extra rows that sparse columns expect."""
        extra = np.zeros((columns.is_sparse * len(columns.overlap), residual.shape[1]))
        return self.pack(np.vstack([residual, extra]))


def real_rows(matrix: Array) -> Array:
    """The transpose of a matrix's real embedding."""
    if matrix.dtype.kind != "c":
        return np.ascontiguousarray(matrix.T)
    rows = np.empty((matrix.shape[1], 2, len(matrix)), complex)
    rows[:, 0], rows[:, 1] = matrix.T, 1j * matrix.T
    return rows.view(float).reshape(2 * matrix.shape[1], 2 * len(matrix))


def rows_of(columns: Columns) -> Rows:
    if columns.is_sparse:
        return sparse_rows(columns.matrix, columns.overlap)
    rows = real_rows(columns.matrix)
    return RealRows(rows, np.ones(len(rows)))


def sparse_rows(matrix: "csc_array", overlap: Array) -> SparseRows:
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
    return SparseRows(values, read, indices, starts, np.zeros((1, matrix.shape[0])))


class Blocks(NamedTuple):
    """Consecutive groups of columns, with each group's own Gram matrix in one flat array."""

    starts: Array
    gram_starts: Array
    grams: Array


def block_starts(sizes: Array, n_copies: int, remedy: str) -> tuple[Array, Array]:
    """Where each group's columns and Gram matrix start. So many copies of those must fit."""
    starts, gram_starts = np.zeros((2, len(sizes) + 1), np.intp)
    sizes.cumsum(out=starts[1:])
    (sizes**2).cumsum(out=gram_starts[1:])
    job = f"a Gram matrix for each group of up to {sizes.max(initial=1)} columns"
    require_memory(8 * n_copies * gram_starts[-1], job, remedy)
    return starts, gram_starts


def blocks_of(rows: Rows, sizes: Array) -> Blocks:
    starts, gram_starts = block_starts(sizes, 1, "Use a smaller problem")
    blocks = Blocks(starts, gram_starts, np.empty(gram_starts[-1]))
    _fill_grams(rows, blocks)
    return blocks


@compiled
def _fill_grams(rows: Rows, blocks: Blocks) -> None:
    for group in range(len(blocks.starts) - 1):
        first = max(blocks.starts[group], 0)  # a known sign spares each index a test
        gram = blocks.grams[blocks.gram_starts[group] :]
        fill_gram(rows, first, blocks.starts[group + 1] - first, gram)
