"""B as the compiled iteration holds it, dense or sparse, and the three products that it takes."""

from typing import NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import by_first_argument, compiled

from .split import Split


class Dense(NamedTuple):
    """B by rows and by columns, and the inverse of I + B B^T."""

    rows: Array
    columns: Array
    inverse: Array

    @classmethod
    def of(cls, split: Split, order: Array) -> "Dense":
        assert split.matrix is not None
        rows = split.matrix if split.model.groups.in_order else split.columns(order)
        inverse = split.inverse if split.m <= split.width else split.solve(np.eye(split.m))
        return cls(rows, np.ascontiguousarray(rows.T), inverse)


class Sparse(NamedTuple):
    """B is compressed columns plus ``constant`` ``offsets``^T, which holds the intercept's column
    and the centring. ``inverse`` is the multiple of I that the linearised step takes."""

    values: Array
    rows: Array
    starts: Array
    constant: Array
    offsets: Array
    inverse: float

    @classmethod
    def of(cls, split: Split, order: Array) -> "Sparse":
        own = order[: split.n]
        matrix, scales = split.model.operator.matrix[:, own], split.column_scales[own, 0]
        values = matrix.data * scales.repeat(np.diff(matrix.indptr))
        values *= split.row_scales[matrix.indices, 0]
        offsets = np.append(-split.means[0, own] * scales / split.intercept_scale, 1.0)
        # An unsigned index needs no test for counting from the end.
        indices = matrix.indices.astype(np.uint32), matrix.indptr.astype(np.uint64)
        offsets, inverse = offsets[: len(offsets) * split.model.intercept], split.solve(np.ones(1))
        return cls(values, *indices, split.constant.ravel(), offsets, float(inverse[0]))


@compiled
def _combine(rows: Array, weights: Array, out: Array) -> None:
    """out = weights @ rows, four rows to a pass, which is faster than short dot products."""
    for j in range(len(out)):
        out[j] = 0.0
    whole = len(weights) - len(weights) % 4
    for i in range(0, whole, 4):
        a, b, c, d = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        first, second, third, fourth = rows[i], rows[i + 1], rows[i + 2], rows[i + 3]
        for j in range(len(out)):
            out[j] += a * first[j] + b * second[j] + c * third[j] + d * fourth[j]
    for i in range(whole, len(weights)):
        for j in range(len(out)):
            out[j] += weights[i] * rows[i, j]


def _dense_adjoint(B: Dense, dual: Array, out: Array) -> None:
    _combine(B.rows, dual, out)


def _dense_apply(B: Dense, z: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = 0.0
    for j in range(len(z)):
        value = z[j]
        if value:
            for i in range(len(out)):
                out[i] += value * B.columns[j, i]


def _dense_solve(B: Dense, mismatch: Array, out: Array) -> None:
    _combine(B.inverse, mismatch, out)


def _sparse_adjoint(B: Sparse, dual: Array, out: Array) -> None:
    for j in range(len(B.starts) - 1):
        total = 0.0
        for k in range(B.starts[j], B.starts[j + 1]):
            total += B.values[k] * dual[B.rows[k]]
        out[j] = total
    if len(B.offsets):
        total = out[-1] = 0.0
        for i in range(len(dual)):
            total += B.constant[i] * dual[i]
        for j in range(len(out)):
            out[j] += total * B.offsets[j]


def _sparse_apply(B: Sparse, z: Array, out: Array) -> None:
    total = 0.0
    for j in range(len(B.offsets)):
        total += B.offsets[j] * z[j]
    for i in range(len(out)):
        out[i] = total * B.constant[i]
    for j in range(len(B.starts) - 1):
        value = z[j]
        if value:
            for k in range(B.starts[j], B.starts[j + 1]):
                out[B.rows[k]] += value * B.values[k]


def _sparse_solve(B: Sparse, mismatch: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = B.inverse * mismatch[i]


adjoint = by_first_argument({Dense: _dense_adjoint, Sparse: _sparse_adjoint})
apply = by_first_argument({Dense: _dense_apply, Sparse: _sparse_apply})
solve = by_first_argument({Dense: _dense_solve, Sparse: _sparse_solve})
