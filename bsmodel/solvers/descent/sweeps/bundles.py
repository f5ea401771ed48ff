"""`correlate` and `subtract` on five real columns at once, which reads the state a fifth as often.

Each returns how many of the ``count`` columns it has dealt with. The caller does the rest.
"""

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import by_first_argument
from bsmodel.solvers.common.rows import ComplexRows, RealRows, Rows, SparseRows


def _correlate(form: RealRows, state: Array, first: int, count: int, out: Array) -> int:
    (rows, scales), n_signals = form, len(state)
    for bundle in range(count // 5):
        j = max(first + 5 * bundle, 0)
        for signal in range(n_signals):
            a = b = c = d = e = np.float32(0)
            for i in range(rows.shape[1]):
                entry = state[signal, i]
                a += rows[j, i] * entry
                b += rows[j + 1, i] * entry
                c += rows[j + 2, i] * entry
                d += rows[j + 3, i] * entry
                e += rows[j + 4, i] * entry
            for k, total in enumerate((a, b, c, d, e)):
                out[(5 * bundle + k) * n_signals + signal] = total * scales[j + k]
    return count - count % 5


def _subtract(form: RealRows, state: Array, first: int, count: int, change: Array) -> int:
    (rows, scales), n_signals = form, len(state)
    for bundle in range(count // 5):
        j = max(first + 5 * bundle, 0)
        for signal in range(n_signals):
            start = 5 * bundle * n_signals + signal
            a = np.float32(scales[j] * change[start])
            b = np.float32(scales[j + 1] * change[start + n_signals])
            c = np.float32(scales[j + 2] * change[start + 2 * n_signals])
            d = np.float32(scales[j + 3] * change[start + 3 * n_signals])
            e = np.float32(scales[j + 4] * change[start + 4 * n_signals])
            for i in range(rows.shape[1]):
                image = a * rows[j, i] + b * rows[j + 1, i] + c * rows[j + 2, i]
                state[signal, i] -= image + d * rows[j + 3, i] + e * rows[j + 4, i]
    return count - count % 5


def _none(form: Rows, state: Array, first: int, count: int, values: Array) -> int:
    return 0


correlate_bundles = by_first_argument({RealRows: _correlate, ComplexRows: _none, SparseRows: _none})
subtract_bundles = by_first_argument({RealRows: _subtract, ComplexRows: _none, SparseRows: _none})
