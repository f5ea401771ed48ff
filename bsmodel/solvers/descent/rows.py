"""The working set's columns as the sweeps read them: one to a row, and dense ones in float32.

Single precision halves the bytes that a sweep moves. It costs no accuracy, since the sweeps use
these rows only for the *change* since a point whose correlations are known in double precision.
The state is minus the image of that change, one signal to a row.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array, read_only
from bsmodel.runtime.compiled import by_first_argument, compiled
from bsmodel.solvers.common.design import Columns

# Rows that start on a cache line and fill whole ones are read a third faster.
_LINE_BYTES = 64
_LINE = _LINE_BYTES // 4


class RealRows(NamedTuple):
    """Each column is its row times its scale."""

    rows: Array
    scales: Array


class ComplexRows(NamedTuple):
    """A row, like the state, holds its real parts and then its imaginary parts."""

    rows: Array
    scales: Array


class SparseRows(NamedTuple):
    """As in `storage.Storage`. They stay in double precision: centring them can cancel."""

    values: Array
    read_values: Array
    indices: Array
    starts: Array
    probe: Array  # a state that is all zeros


def sparse_rows(columns: Columns) -> SparseRows:
    kept = columns.storage()
    height = len(columns.basis) + len(columns.overlap)
    probe = np.zeros((1, height * (1 + np.iscomplexobj(columns.matrix))))
    return SparseRows(kept.values, kept.read_values, kept.indices, kept.starts, probe)


def dense_rows(source: Array, picks: Array, known: Any = None, spare: int = 0) -> Any:
    """These rows of a C-ordered array. Those already in ``known`` are not read again."""
    is_complex, count = source.dtype.kind == "c", len(known.scales) if known else 0
    width = -(-source.shape[1] // _LINE) * _LINE
    if known and len(known.rows) >= len(picks):
        rows = known.rows
    else:
        rows = _aligned(len(picks) + spare, width * (1 + is_complex))
        if known:
            rows[:count] = known.rows[:count]
    scales, picks = np.empty(len(picks)), picks[count:]
    if known:
        scales[:count] = known.scales
    if is_complex:
        planes, new = np.zeros((len(picks), 2, width)), source[picks]
        planes[:, 0, : new.shape[1]], planes[:, 1, : new.shape[1]] = new.real, new.imag
        source, picks = planes.reshape(len(picks), 2 * width), np.arange(len(picks))
    _round_rows(read_only(source), picks, rows[count:], scales[count:])
    return (ComplexRows if is_complex else RealRows)(rows, scales)


def new_state(form: Any, n_signals: int) -> Array:
    if isinstance(form, SparseRows):
        return np.zeros((n_signals, form.probe.size))
    state = _aligned(n_signals, form.rows.shape[1])
    state.fill(0)
    return state


def _aligned(n_rows: int, width: int) -> Array:
    flat = np.empty(n_rows * width + _LINE, np.float32)
    start = -flat.__array_interface__["data"][0] % _LINE_BYTES // 4
    return flat[start : start + n_rows * width].reshape(n_rows, width)


@compiled
def _round_rows(source: Array, picks: Array, rows: Array, scales: Array) -> None:
    """Unit norms keep columns of any size within the range of float32."""
    for j in range(len(picks)):
        column, row, squares = source[picks[j]], rows[j], 0.0
        for i in range(len(column)):
            squares += column[i] * column[i]
        scales[j] = math.sqrt(squares)
        factor = 1 / scales[j] if squares else 0.0
        for i in range(len(row)):
            row[i] = factor * column[i] if i < len(column) else 0.0


def _correlate_real(form: RealRows, state: Array, first: int, count: int, out: Array) -> None:
    for j in range(count):
        row = form.rows[first + j]
        for signal in range(len(state)):
            total = np.float32(0)
            for i in range(len(row)):
                total += row[i] * state[signal, i]
            out[j * len(state) + signal] = total * form.scales[first + j]


def _subtract_real(form: RealRows, state: Array, first: int, count: int, change: Array) -> None:
    for j in range(count - 1, -1, -1):  # the rows read last are still in the nearest cache
        row = form.rows[first + j]
        for signal in range(len(state)):
            amount = np.float32(change[j * len(state) + signal] * form.scales[first + j])
            for i in range(len(row)):
                state[signal, i] -= amount * row[i]


def _fill_gram_real(form: RealRows, first: int, size: int, gram: Array) -> None:
    for j in range(size):
        for k in range(j + 1):
            total = np.float32(0)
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
            form.probe[0, form.indices[k]] = form.values[k]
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
