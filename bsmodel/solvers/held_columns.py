"""A growing set of the design's columns, in double precision."""

import numpy as np

from ..model.compiled import compiled
from ..model.inputs import Array
from ..model.memory import require_memory
from .design import Columns, Design


class HeldColumns:
    """Dense columns are the rows ``picks`` of ``rows``. Where it can be, that is A itself."""

    def __init__(self, design: Design) -> None:
        self.design, self.picks = design, np.zeros(0, np.intp)
        operator = design.model.operator
        is_plain = design.span is None and design.roots is None and not design.model.is_complex
        is_plain &= design.model.y.shape[1] <= 4  # with more signals, BLAS is worth a copy
        self._is_in_place = is_plain and operator.kind == "dense" and operator.matrix.flags.fnc
        self.is_sparse = False
        self.whole: Columns | None = None  # unless they are read in place
        self.rows = operator.matrix.T if self._is_in_place else np.zeros((0, 0))
        self._indices = self.picks

    @property
    def n_stored(self) -> int:
        return self.whole.n_stored if self.whole else len(self.picks) * self.rows.shape[1]

    def add(self, indices: Array) -> None:
        count, self._indices = len(self.picks), np.concatenate([self._indices, indices])
        if self._is_in_place:
            self.picks = self._indices
            return
        self.picks = np.arange(len(self._indices))
        new = self.design.columns(self._indices if self.design.is_sparse else indices)
        self.is_sparse = new.is_sparse
        if self.design.is_sparse or not count:
            self.whole, self.rows = (
                new,
                np.zeros((0, 0)) if new.is_sparse else np.ascontiguousarray(new.matrix.T),
            )
            return
        assert self.whole
        if len(self.picks) > len(self.rows):
            job = f"a working set of {len(self.picks)} columns of A"
            require_memory(
                3 * new.matrix[:, 0].nbytes * len(self.picks), job, 'Use the solver "fista"'
            )
            larger = np.empty((count + len(self.picks), len(new.matrix)), new.matrix.dtype)
            larger[:count] = self.rows[:count]
            self.rows = larger
        self.rows[count : len(self.picks)] = new.matrix.T
        overlap = np.hstack([self.whole.overlap, new.overlap])
        self.whole = Columns(self.rows[: len(self.picks)].T, overlap, new.basis)

    def residual(self, x: Array) -> Array:
        if self.whole:
            return self.design.residual(self.whole, x)
        residual = np.array(self.design.target.T, order="C")
        if len(x):
            _subtract_picked(self.rows, self.picks, x, residual)
        return residual.T

    def correlate(self, residual: Array) -> Array:
        if self.whole:
            return self.whole.correlate(residual)
        correlation = np.empty((len(self.picks), residual.shape[1]))
        _correlate_picked(self.rows, self.picks, np.array(residual.T, order="C"), correlation)
        return correlation

    def overlap(self, x: Array) -> Array | float:
        """The coordinates of the image of x in the span that the design projects out."""
        return self.whole.overlap @ x if self.whole else 0.0

    def gram(self, known: Array | None = None) -> Array:
        """``known`` is that of the first few columns."""
        every = self.whole or self.design.columns(self.picks)
        if known is None:
            return every.gram()
        border = every.gram(len(known))
        return np.block([[known, border[: len(known)]], [border.conj().T]])

    def take(self, positions: Array) -> Columns:
        return (
            self.whole.take(positions) if self.whole else self.design.columns(self.picks[positions])
        )


@compiled
def _subtract_picked(rows: Array, picks: Array, x: Array, residual: Array) -> None:
    for j in range(len(picks)):
        row = rows[picks[j]]
        for signal in range(len(residual)):
            amount = x[j, signal]
            if amount:
                for i in range(len(row)):
                    residual[signal, i] -= amount * row[i]


@compiled
def _correlate_picked(rows: Array, picks: Array, residual: Array, out: Array) -> None:
    for j in range(len(picks)):
        row = rows[picks[j]]
        for signal in range(len(residual)):
            total = 0.0
            for i in range(len(row)):
                total += row[i] * residual[signal, i]
            out[j, signal] = total
