"""Coordinates in which each group's least-squares problem is diagonal, whatever its rank."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bsmodel.numerics.arrays import Array, Matrix, column_norms
from bsmodel.numerics.subspace import rank_cutoff
from bsmodel.runtime.memory import require_memory
from bsmodel.solvers.common.design import Columns, Design

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# Entries in one batch of decompositions, which bounds memory and the wait for Ctrl-C.
_BATCH = 2**21
_IN_CACHE = 2**15
# A sparse block is decomposed through its Gram matrix, which squares the rounding.
_GRAM_CUTOFF = 1e-6
# A dense block is too, if that matrix has no eigenvalue below this.
_WELL_CONDITIONED = 1e-4
_SMALL = 1e6  # so a sparse matrix with this few entries is made dense


@dataclass(frozen=True)
class BlockBases:
    """x[order] = to_x @ u, and ``columns`` is B[:, order] @ to_x.

    Both maps are sparse and block diagonal. A direction that B ignores has a zero column.
    """

    order: Array
    columns: Columns
    to_x: "csc_array"
    from_x: Matrix
    norms: Array  # of the columns of A, in their own order

    def square_of_to_x(self, positions: Array) -> Array:
        """The dense block of ``to_x`` on these sorted positions, which hold whole groups."""
        matrix, square = self.to_x, np.zeros((len(positions),) * 2, self.to_x.dtype)
        counts = matrix.indptr[positions + 1] - matrix.indptr[positions]
        entries = np.arange(counts.sum()) + (matrix.indptr[positions + 1] - counts.cumsum()).repeat(
            counts
        )
        rows = positions.searchsorted(matrix.indices[entries])
        square[rows, np.arange(len(positions)).repeat(counts)] = matrix.data[entries]
        return square


def block_bases(design: Design) -> BlockBases:
    """Scale each column to unit norm and, unless x ≥ 0 forbids it, rotate each block."""
    from scipy import sparse

    model = design.model
    groups, order = model.groups, model.groups.indices
    sizes, operator = np.ones_like(order) if model.nonneg else groups.sizes, model.operator
    n_entries = 3 * operator.n_stored + 10 * float(sizes @ sizes)
    job = f"a basis for each group of up to {sizes.max()} columns of A"
    require_memory(n_entries * model.y.itemsize, job, "Use another of problem.solvers()")
    columns = design.columns(order)
    if columns.is_sparse and len(model.y) * len(order) <= _SMALL:
        columns = Columns(columns.dense(), columns.overlap, columns.basis)
    # Norms before centring, or the rounding left of a constant column would be blown up.
    squares = column_norms(columns.matrix) ** 2 + model.ridge
    if not columns.is_sparse:
        squares += column_norms(columns.overlap) ** 2
    norms = np.sqrt(np.where(squares > 0, squares, 1.0))

    entries = []
    # A dense copy is rotated in place: fresh memory would take longer than the products.
    transposed = None
    if not columns.is_sparse:
        transposed = np.ascontiguousarray(columns.matrix.T, np.result_type(columns.matrix, float))
        columns = Columns(transposed.T, columns.overlap, columns.basis)
    for positions in _batches(sizes, columns):
        directions = _directions(columns, positions, norms[positions], model.ridge)
        if transposed is not None:
            maps = (directions / norms[positions][:, :, None]).transpose(0, 2, 1)
            _rotate(transposed, maps, positions)
        rows, cols = np.broadcast_arrays(positions[:, :, None], positions[:, None, :])
        entries.append((directions.ravel(), rows.ravel(), cols.ravel()))
    values, rows, cols = map(np.concatenate, zip(*entries, strict=True))
    rotation = sparse.csc_array((values, (rows, cols)), shape=(len(order), len(order)))
    rotation.eliminate_zeros()
    to_x = (sparse.diags_array(1 / norms) @ rotation).tocsc()
    from_x = rotation.conj().T @ sparse.diags_array(norms)
    matrix = columns.matrix @ to_x if transposed is None else transposed.T
    rotated = Columns(matrix, columns.overlap @ to_x, columns.basis)
    return BlockBases(order, rotated, to_x, from_x, norms[order.argsort()])


def _batches(sizes: Array, columns: Columns) -> Iterator[Array]:
    """Positions of columns, one block a row, for blocks of one size at a time."""
    starts = sizes.cumsum() - sizes
    for size in np.unique(sizes):
        positions = starts[sizes == size, None] + np.arange(size)
        height = max(columns.n_stored // sizes.sum(), size)
        yield from np.array_split(
            positions, min(positions.size * height // _BATCH + 1, len(positions))
        )


def _directions(columns: Columns, positions: Array, norms: Array, ridge: float) -> Array:
    """Each block's right singular vectors, with zero in place of the null ones."""
    size = positions.shape[1]
    ridge_rows = np.eye(size) * (np.sqrt(ridge) / norms)[:, None, :]
    if columns.is_sparse:
        grams = _sparse_grams(columns, positions) / (norms[:, :, None] * norms[:, None, :])
        squares, directions = np.linalg.eigh(grams + ridge_rows**2)
        return directions * (squares > _GRAM_CUTOFF**2)[:, None, :]
    blocks = _dense_blocks(columns, positions)
    grams = blocks.conj() @ blocks.transpose(0, 2, 1) / (norms[:, :, None] * norms[:, None, :])
    squares, directions = np.linalg.eigh(grams + ridge_rows**2)
    directions = directions[:, :, ::-1]  # the largest first, as below
    if (hard := ~(squares[:, 0] > _WELL_CONDITIONED)).any():
        triangles = np.linalg.qr(blocks[hard].transpose(0, 2, 1), mode="r") / norms[hard, None, :]
        stacked = np.hstack([triangles, ridge_rows[hard]])
        _, singular, adjoint = np.linalg.svd(stacked, full_matrices=False)
        kept = singular > rank_cutoff(len(columns.matrix), size)
        directions[hard] = adjoint.conj().transpose(0, 2, 1) * kept[:, None, :]
    return directions


def _run_of(positions: Array) -> slice | Array:
    """A slice where the positions are consecutive, which spares a copy."""
    first, last = positions[0, 0], positions[-1, -1]
    return slice(first, last + 1) if last + 1 - first == positions.size else positions.ravel()


def _dense_blocks(columns: Columns, positions: Array) -> Array:
    """Each block transposed."""
    return np.ascontiguousarray(columns.matrix.T[_run_of(positions)]).reshape(*positions.shape, -1)


def _rotate(rows: Array, maps: Array, positions: Array) -> None:
    count = max(_IN_CACHE // (positions.shape[1] * rows.shape[1]), 1)
    for first in range(0, len(positions), count):
        run, part = _run_of(positions[first : first + count]), maps[first : first + count]
        rows[run] = (part @ rows[run].reshape(*part.shape[:2], -1)).reshape(-1, rows.shape[1])


def _sparse_grams(columns: Columns, positions: Array) -> Array:
    size = positions.shape[1]
    if size > len(positions):
        return np.array([columns.take(block).gram() for block in positions])
    overlaps = columns.overlap[:, positions]
    grams = -np.einsum("fgi,fgj->gij", overlaps.conj(), overlaps).astype(columns.matrix.dtype)
    for i in range(size):
        left: csc_array = columns.matrix[:, positions[:, i].repeat(size)].conj()
        products = left.multiply(columns.matrix[:, positions.ravel()]).sum(axis=0)
        grams[:, i] += products.reshape(-1, size)
    return grams
