"""Columns as the compiled kernels read them, so that one sweep serves every kind of data.

Kernels see real numbers only. They keep a *state*, one signal to a row, and have three operations
on the ``count`` columns from ``first`` on. `correlate` writes their products with the state,
`subtract` takes their image of a change from it, and `fill_gram` writes their Gram matrix. Products
and changes are flat: column after column, each with all its signals. Only the form in use compiles.
"""

from typing import NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import by_first_argument


class RealRows(NamedTuple):
    """Each column is its row times its scale. The state has the rows' precision."""

    rows: Array
    scales: Array


class ComplexRows(NamedTuple):
    """In single precision. A row, like the state, holds its real and then its imaginary parts."""

    rows: Array
    scales: Array


class SparseRows(NamedTuple):
    """Compressed columns. They stay in double precision: centring them can cancel."""

    values: Array
    read_values: Array  # with the sign that `correlate` gives them
    indices: Array
    starts: Array
    probe: Array  # a state that is all zeros


Rows = RealRows | ComplexRows | SparseRows


def _correlate_real(form: RealRows, state: Array, first: int, count: int, out: Array) -> None:
    for j in range(count):
        row = form.rows[first + j]
        for signal in range(len(state)):
            total = form.rows.dtype.type(0)
            for i in range(len(row)):
                total += row[i] * state[signal, i]
            out[j * len(state) + signal] = total * form.scales[first + j]


def _subtract_real(form: RealRows, state: Array, first: int, count: int, change: Array) -> None:
    for j in range(count - 1, -1, -1):  # the rows read last are still in the nearest cache
        row = form.rows[first + j]
        for signal in range(len(state)):
            amount = form.rows.dtype.type(change[j * len(state) + signal] * form.scales[first + j])
            for i in range(len(row)):
                state[signal, i] -= amount * row[i]


def _fill_gram_real(form: RealRows, first: int, size: int, gram: Array) -> None:
    for j in range(size):
        for k in range(j + 1):
            total = form.rows.dtype.type(0)
            for i in range(form.rows.shape[1]):
                total += form.rows[first + j, i] * form.rows[first + k, i]
            entry = total * form.scales[first + j] * form.scales[first + k]
            gram[j * size + k] = gram[k * size + j] = entry


def _correlate_complex(form: ComplexRows, state: Array, first: int, count: int, out: Array) -> None:
    half, n_signals = state.shape[1] // 2, len(state)
    for j in range(count // 2):
        row, scale = form.rows[first // 2 + j], form.scales[first // 2 + j]
        for signal in range(n_signals):
            real = imag = np.float32(0)
            for i in range(half):
                a, b, c, d = row[i], row[half + i], state[signal, i], state[signal, half + i]
                real += a * c + b * d
                imag += a * d - b * c
            out[2 * j * n_signals + signal] = scale * real
            out[(2 * j + 1) * n_signals + signal] = scale * imag


def _subtract_complex(
    form: ComplexRows, state: Array, first: int, count: int, change: Array
) -> None:
    half, n_signals = state.shape[1] // 2, len(state)
    for j in range(count // 2):
        row, scale = form.rows[first // 2 + j], form.scales[first // 2 + j]
        for signal in range(n_signals):
            real = np.float32(scale * change[2 * j * n_signals + signal])
            imag = np.float32(scale * change[(2 * j + 1) * n_signals + signal])
            for i in range(half):
                a, b = row[i], row[half + i]
                state[signal, i] -= real * a - imag * b
                state[signal, half + i] -= real * b + imag * a


def _fill_gram_complex(form: ComplexRows, first: int, size: int, gram: Array) -> None:
    for j in range(0, size, 2):
        column, turned = (first + j) // 2, (j + 1) * size
        correlate(form, form.rows[column : column + 1], first, size, gram[j * size :])
        for k in range(0, size, 2):
            real = gram[j * size + k] * form.scales[column]
            imag = gram[j * size + k + 1] * form.scales[column]
            gram[j * size + k], gram[j * size + k + 1] = real, imag
            gram[turned + k], gram[turned + k + 1] = -imag, real


def _correlate_sparse(form: SparseRows, state: Array, first: int, count: int, out: Array) -> None:
    for j in range(count):
        for signal in range(len(state)):
            total = 0.0
            for k in range(form.starts[first + j], form.starts[first + j + 1]):
                total += form.read_values[k] * state[signal, form.indices[k]]
            out[j * len(state) + signal] = total


def _subtract_sparse(form: SparseRows, state: Array, first: int, count: int, change: Array) -> None:
    for j in range(count):
        for signal in range(len(state)):
            amount = change[j * len(state) + signal]
            for k in range(form.starts[first + j], form.starts[first + j + 1]):
                state[signal, form.indices[k]] -= amount * form.values[k]


def _fill_gram_sparse(form: SparseRows, first: int, size: int, gram: Array) -> None:
    for j in range(size):
        entries = range(form.starts[first + j], form.starts[first + j + 1])
        for k in entries:
            form.probe[0, form.indices[k]] += form.values[k]
        correlate(form, form.probe, first, size, gram[j * size :])
        for k in entries:
            form.probe[0, form.indices[k]] = 0.0


correlate = by_first_argument(
    {RealRows: _correlate_real, ComplexRows: _correlate_complex, SparseRows: _correlate_sparse}
)
subtract = by_first_argument(
    {RealRows: _subtract_real, ComplexRows: _subtract_complex, SparseRows: _subtract_sparse}
)
fill_gram = by_first_argument(
    {RealRows: _fill_gram_real, ComplexRows: _fill_gram_complex, SparseRows: _fill_gram_sparse}
)
