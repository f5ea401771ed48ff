"""A growing set of the design's columns, in double precision."""

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import compiled
from bsmodel.solvers.common.design import Columns, Design
from bsmodel.solvers.common.rows import ComplexRows, RealRows

from .rows import dense_rows

# With more, BLAS is worth a copy of the columns.
_MOST_SIGNALS_IN_PLACE = 8


class HeldColumns:
    """Dense columns are the rows ``picks`` of ``rows``. Where it can be, that is A itself."""

    def __init__(self, design: Design) -> None:
        self.design, model = design, design.model
        self.indices = self.picks = np.zeros(0, np.intp)
        is_plain = design.span is None and design.roots is None and not model.is_complex
        is_plain &= model.operator.kind == "dense" and model.y.shape[1] <= _MOST_SIGNALS_IN_PLACE
        self.is_in_place = is_plain and model.operator.matrix.flags.fnc
        self.rows = model.operator.matrix.T if self.is_in_place else np.zeros((0, 0))
        self.whole: Columns | None = None  # unless they are read in place

    def add(self, indices: Array) -> None:
        count, self.indices = len(self.indices), np.concatenate([self.indices, indices])
        self.picks = self.indices if self.is_in_place else np.arange(len(self.indices))
        if self.design.model.operator.kind == "sparse":
            self.whole = self.design.columns(self.indices)
            if not self.whole.is_sparse:
                self.rows = np.ascontiguousarray(self.whole.matrix.T)
        elif not self.is_in_place:
            self._append(self.design.columns(indices), count)

    def _append(self, new: Columns, count: int) -> None:
        if self.whole is None:
            self.whole, self.rows = new, np.ascontiguousarray(new.matrix.T)
            return
        total, n = len(self.picks), self.design.model.operator.shape[1]
        if total > len(self.rows):
            larger = np.empty((min(total + total // 2, n), len(new.matrix)), new.matrix.dtype)
            larger[:count] = self.rows[:count]
            self.rows = larger
        self.rows[count:total] = new.matrix.T
        overlap = np.hstack([self.whole.overlap, new.overlap])
        self.whole = Columns(self.rows[:total].T, overlap, new.basis)

    def residual(self, x: Array) -> Array:
        if self.whole:
            return self.design.residual(self.whole, x)
        return self._subtracted(x, np.array(self.design.target.T, order="C"))

    def apply(self, x: Array) -> Array:
        if self.whole:
            return self.whole.apply(x)
        return self._subtracted(-x, np.zeros(self.design.target.shape[::-1], x.dtype))

    def _subtracted(self, x: Array, signals: Array) -> Array:
        used = np.flatnonzero(x.any(axis=1)) if x.shape[1] > 1 else x[:, 0].nonzero()[0]
        if used.size:
            _subtract_picked(self.rows, self.picks[used], x[used], signals)
        return signals.T

    def correlate(self, residual: Array) -> Array:
        if self.whole:
            return self.whole.correlate(residual)
        return self.correlate_others(self.picks, residual)

    def correlate_others(self, indices: Array, residual: Array) -> Array:
        """With any columns of the design."""
        if len(indices) and not self.is_in_place:
            return self.design.columns(indices).correlate(residual)
        correlation = np.empty((len(indices), residual.shape[1]))
        if len(correlation):
            _correlate_picked(self.rows, indices, np.array(residual.T, order="C"), correlation)
        return correlation

    def overlap(self, x: Array) -> Array:
        """The coordinates of the image of x in the span that the design projects out."""
        return self.whole.overlap @ x if self.whole else np.zeros(1)

    def gram(self, known: Array | None = None) -> Array:
        """``known`` is that of the first few columns."""
        return extended_gram(self.whole or self.design.columns(self.picks), known)

    def rounded(self, known: RealRows | ComplexRows | None, spare: int) -> RealRows | ComplexRows:
        return dense_rows(self.rows, self.picks, known, spare)

    def take(self, positions: Array) -> Columns:
        return (
            self.whole.take(positions) if self.whole else self.design.columns(self.picks[positions])
        )


def extended_gram(columns: Columns, known: Array | None) -> Array:
    if known is None:
        return columns.gram()
    border = columns.gram(len(known))
    return np.block([[known, border[: len(known)]], [border.conj().T]])


# Both kernels read four columns side by side, which memory serves much faster than one.
@compiled
def _subtract_picked(rows: Array, picks: Array, x: Array, residual: Array) -> None:
    last = len(picks) - 1
    for j in range(0, len(picks), 4):
        k, m, n = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        a, b, c, d = rows[picks[j]], rows[picks[k]], rows[picks[m]], rows[picks[n]]
        for signal in range(len(residual)):
            p, q = x[j, signal], x[k, signal] * (k > j)
            r, s = x[m, signal] * (m > k), x[n, signal] * (n > m)
            for i in range(len(a)):
                residual[signal, i] -= p * a[i] + q * b[i] + r * c[i] + s * d[i]


@compiled
def _correlate_picked(rows: Array, picks: Array, residual: Array, out: Array) -> None:
    last = len(picks) - 1
    for j in range(0, len(picks), 4):
        k, m, n = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        a, b, c, d = rows[picks[j]], rows[picks[k]], rows[picks[m]], rows[picks[n]]
        for signal in range(len(residual)):
            p = q = r = s = 0.0
            for i in range(len(a)):
                entry = residual[signal, i]
                p, q, r, s = p + a[i] * entry, q + b[i] * entry, r + c[i] * entry, s + d[i] * entry
            out[j, signal], out[k, signal], out[m, signal], out[n, signal] = p, q, r, s
