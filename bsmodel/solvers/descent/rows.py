"""The working set's columns in single precision, where they are dense.

Single precision halves the bytes that a sweep moves. It costs no accuracy, since the sweeps use
these rows only for the *change* since a point whose correlations are known in double precision.
The state is minus the image of that change, one signal to a row.
"""

import math

import numpy as np

from bsmodel.numerics.arrays import Array, aligned, read_only
from bsmodel.runtime.compiled import compiled
from bsmodel.solvers.common.design import Design
from bsmodel.solvers.common.rows import ComplexRows, RealRows, Rows, SparseRows

# Rows that start on a cache line and fill whole ones are read a third faster.
_LINE = 16  # numbers in a cache line


def dense_rows(
    source: Array,
    picks: Array,
    known: RealRows | ComplexRows | None = None,
    spare: int = 0,
    design: Design | None = None,
) -> RealRows | ComplexRows:
    """These rows of a C-ordered array. Those already in ``known`` are not read again.

    On the way, real rows can take the weights of a ``design`` and lose their part in its span.
    """
    is_complex, count = source.dtype.kind == "c", len(known.scales) if known else 0
    width = -(-source.shape[1] // _LINE) * _LINE
    if known and len(known.rows) >= len(picks):
        rows = known.rows
    else:
        rows = aligned(
            len(picks) + spare, width * (1 + is_complex), dtype=np.float32, make=np.empty
        )
        if known:
            rows[:count] = known.rows[:count]
    scales, picks = np.empty(len(picks)), picks[count:]
    if known:
        scales[:count] = known.scales
    if is_complex:
        planes, new = np.zeros((len(picks), 2, width)), source[picks]
        planes[:, 0, : new.shape[1]], planes[:, 1, : new.shape[1]] = new.real, new.imag
        source, picks = planes.reshape(len(picks), 2 * width), np.arange(len(picks))
    if design is None or design.roots is None:
        _round_rows(read_only(source), picks, rows[count:], scales[count:])
    else:
        m = source.shape[1]
        basis = (
            np.zeros((0, m)) if design.span is None else np.array(design.span.basis.T, order="C")
        )
        # A vector loop gives way to a plain one, which rounds otherwise, if its arrays are close.
        roots, work = design.roots.ravel(), np.empty(m + 8 * _LINE)[4 * _LINE : -4 * _LINE]
        _weigh_rows(read_only(source), picks, roots, basis, work, rows[count:], scales[count:])
    return (ComplexRows if is_complex else RealRows)(rows, scales)


def new_state(form: Rows, n_signals: int) -> Array:
    if isinstance(form, SparseRows):
        return np.zeros((n_signals, form.probe.size))
    return aligned(n_signals, form.rows.shape[1], dtype=np.float32)


@compiled
def _round_rows(source: Array, picks: Array, rows: Array, scales: Array) -> None:
    """In one reading, unless a column needs scaling to stay well within the range of float32."""
    for j in range(len(picks)):
        column, row, squares = source[picks[j]], rows[j], 0.0
        for i in range(len(column)):
            squares += column[i] * column[i]
            row[i] = column[i]
        for i in range(len(column), len(row)):
            row[i] = 0.0
        scales[j] = 1.0
        if not 1e-8 < squares < 1e8:
            scales[j] = math.sqrt(squares)
            factor = 1 / scales[j] if squares else 0.0
            for i in range(len(column)):
                row[i] = factor * column[i]


@compiled
def _weigh_rows(
    source: Array, picks: Array, roots: Array, basis: Array, work: Array, rows: Array, scales: Array
) -> None:
    for j in range(len(picks)):
        column, row, before = source[picks[j]], rows[j], 0.0
        for i in range(len(work)):
            work[i] = roots[i] * column[i]
            before += work[i] * work[i]
        squares = before
        for k in range(len(basis)):
            overlap = squares = 0.0
            for i in range(len(work)):
                overlap += basis[k, i] * work[i]
            for i in range(len(work)):
                work[i] -= overlap * basis[k, i]
                squares += work[i] * work[i]
        # What is left of a column inside the span is rounding, which a sweep would fit.
        scales[j] = math.sqrt(squares) if squares > 1e-27 * before else 0.0
        factor = 1 / scales[j] if scales[j] else 0.0
        for i in range(len(row)):
            row[i] = factor * work[i] if i < len(work) else 0.0
