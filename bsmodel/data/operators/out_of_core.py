"""A dense A that is never held whole: it is read in passes, and only chosen columns are kept."""

import math
import mmap
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeGuard

import numpy as np

from bsmodel.data.arrays import checked_norm, is_ready
from bsmodel.numerics.arrays import Array, column_norms, read_only
from bsmodel.numerics.gather import take_columns
from bsmodel.runtime.memory import fits_in_memory, memory_limit

from .operator import DenseOperator, Operator

_BLOCK_ENTRIES = 2**18
# An A this small is quicker to hold than to visit thousands of times.
_SMALL_BYTES = 2**26


def stays_where_it_is(A: object) -> TypeGuard[Array]:
    """Whether A is a memory-mapped array, or one whose conversion would pass the memory limit."""
    if not isinstance(A, np.ndarray) or type(A) not in (np.ndarray, np.memmap):
        return False
    if A.dtype.kind not in "biufc":
        return False
    owner: object = A
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return isinstance(owner, mmap.mmap) or (not is_ready(A) and not fits_in_memory(8 * A.size))


class _OutOfCore(Operator):
    kind = "out-of-core"

    def __init__(self, matrix: Any) -> None:
        super().__init__(matrix, None, matrix.dtype.kind == "c")
        with np.errstate(all="ignore"):
            self._squares = self._sum_squares(None)
            total = float(self._squares.sum())
        if not 1e-280 < total < 1e280:  # the door's usual error, from the column at fault
            column = int(np.argmax(self._squares))
            checked_norm(f"column {column} of A", self.columns(np.array([column]))[:, 0])
        self._norm = math.sqrt(total)

    def column_squares(self, row_factors: Array | None = None) -> Array:
        return self._squares.copy() if row_factors is None else self._sum_squares(row_factors)

    def _sum_squares(self, row_factors: Array | None) -> Array:
        raise NotImplementedError

    def _is_small(self) -> bool:
        return self.n_stored * np.dtype(self._dtype).itemsize <= min(
            _SMALL_BYTES, memory_limit() / 8
        )

    def _held(self, matrix: Array) -> Operator:
        return DenseOperator(read_only(matrix), self._norm, self.is_complex)


class BlockedOperator(_OutOfCore):
    """A NumPy array of any type and strides, converted one block at a time."""

    @cached_property
    def at_hand(self) -> Operator:
        return self._held(self.matrix) if is_ready(self.matrix) and self._is_small() else self

    def columns(self, indices: Array) -> Array:
        self._require_room(len(indices))
        if is_ready(self.matrix):
            return take_columns(self.matrix, indices)
        picked: Array = np.empty((self.shape[0], len(indices)), self._dtype, "F")
        step = max(_BLOCK_ENTRIES // max(len(indices), 1), 1)
        for start in range(0, self.shape[0], step):
            picked[start : start + step] = self.matrix[start : start + step, indices]
        return picked

    def _apply(self, x: Array) -> Array:
        image: Array = np.zeros((self.shape[0], x.shape[1]), self._dtype)
        for rows, columns, block in self._blocks():
            image[rows] += block @ x[columns]
        return image

    def _adjoint(self, residual: Array) -> Array:
        turned: Array = np.zeros((residual.shape[1], self.shape[1]), self._dtype)
        for rows, columns, block in self._blocks():
            turned[:, columns] += residual[rows].conj().T @ block
        return np.ascontiguousarray(turned.conj().T)

    def _sum_squares(self, row_factors: Array | None) -> Array:
        squares = np.zeros(self.shape[1])
        for rows, columns, block in self._blocks(whole_if_ready=row_factors is None):
            weighted = block if row_factors is None else row_factors[rows] * block
            squares[columns] += column_norms(weighted) ** 2
        return squares

    def _blocks(self, whole_if_ready: bool = True) -> Iterator[tuple[slice, slice, Array]]:
        """In the order in which A is stored."""
        matrix, every = self.matrix, slice(None)
        if whole_if_ready and is_ready(matrix):
            yield every, every, matrix
            return
        by_rows = abs(matrix.strides[0]) >= abs(matrix.strides[1])
        count, length = self.shape if by_rows else self.shape[::-1]
        step = max(_BLOCK_ENTRIES // length, 1)
        for start in range(0, count, step):
            part = slice(start, start + step)
            rows, columns = (part, every) if by_rows else (every, part)
            yield rows, columns, matrix[rows, columns].astype(self._dtype)


class DaskOperator(_OutOfCore):
    """The workers multiply their chunks. Only products and chosen columns come to the client."""

    @cached_property
    def at_hand(self) -> Operator:
        return self._held(self.whole()) if self._is_small() else self

    def columns(self, indices: Array) -> Array:
        self._require_room(2 * len(indices))
        if not len(indices):
            return np.zeros((self.shape[0], 0), self._dtype)
        distinct, places = np.unique(indices, return_inverse=True)
        return take_columns(
            np.asarray(self.matrix[:, distinct].compute(), self._dtype, "F"), places
        )

    def _apply(self, x: Array) -> Array:
        return self._reduce(_image, 1, x, x.shape[1], self._dtype)

    def _adjoint(self, residual: Array) -> Array:
        return self._reduce(_correlation, 0, residual, residual.shape[1], self._dtype)

    def _sum_squares(self, row_factors: Array | None) -> Array:
        factors = np.ones((self.shape[0], 1)) if row_factors is None else row_factors
        return self._reduce(_weighted_squares, 0, factors, 1, float)[:, 0]

    def _reduce(
        self,
        per_chunk: Callable[[Array, Array], Array],
        axis: int,
        signals: Array,
        width: int,
        dtype: type,
    ) -> Array:
        """Sum over one axis of A what ``per_chunk`` makes of each chunk and its part of signals."""
        import dask.array as da

        summed, kept = "ij"[axis], "ji"[axis]
        parts = da.from_array(signals, (self.matrix.chunks[axis], width), name=False)
        terms = da.blockwise(
            per_chunk, summed + kept + "s", self.matrix, "ij", parts, summed + "s",
            adjust_chunks={summed: 1}, meta=np.zeros((0, 0, 0), dtype),
        )  # fmt: skip
        return np.ascontiguousarray(terms.sum(axis=0).compute())


def _image(chunk: Array, x: Array) -> Array:
    return (chunk @ x)[None]


def _correlation(chunk: Array, residual: Array) -> Array:
    return (residual.conj().T @ chunk).conj().T[None]


def _weighted_squares(chunk: Array, factors: Array) -> Array:
    with np.errstate(all="ignore"):
        return (column_norms(factors * chunk) ** 2)[None, :, None]
