"""A as the kernels see it, with its Gram matrix, and the way there and back for signals."""

from typing import NamedTuple

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, aligned, column_norms
from bsmodel.runtime.interrupt import interruptibly
from bsmodel.runtime.memory import fits_in_memory
from bsmodel.solvers.common.design import Design

from .vectors import padded

# Norms within this factor of 1 can be multiplied and squared with no underflow or overflow.
_RANGE = 1e40
_MOST_PADDING = 4  # the columns after every group has the largest size, over those before
_FEW_COLUMNS = 512  # up to which padding does not matter
# The Gram matrix may take this many multiply-adds, and for each signal what an ordinary solve would
# cost: a fixed part, and so much for each stored entry of A.
_SLIGHT_WORK, _WORK_A_SIGNAL, _WORK_AN_ENTRY = 2e8, 5e6, 32


class Signals(NamedTuple):
    """One to a row."""

    targets: Array  # weighted, projected and real
    squares: Array  # of the targets' norms
    lengths: Array  # the norms before the projection, which set the size of the rounding
    correlations: Array
    coordinates: Array  # of what was projected out, one signal to a column


class Dictionary:
    """Real columns, weighted and projected as in a `Design`.

    Zero columns bring all groups to one ``size``, and their number to a multiple of the kernels'
    stride. Entry k of group g is at k G + g. A complex column is two real ones.
    """

    def __init__(self, model: Model, kept: Array, absorbed: Array | None) -> None:
        """Of the groups ``kept``. The ``absorbed`` columns are projected out."""
        self.model, self.design = model, Design(model, absorbed)
        self.n_groups, self.size = padded(len(kept)), _size(model, kept)
        self.indices, sizes = model.groups.columns(kept), model.groups.sizes[kept]
        within = np.arange(sizes.sum()) - (sizes.cumsum() - sizes).repeat(sizes)
        owners = np.arange(len(kept)).repeat(sizes)
        self.places = within * (1 + model.is_complex) * self.n_groups + owners

        columns = self.design.projected(model.operator.dense_columns(self.indices))
        self.overlap = columns.overlap
        self.atoms = np.zeros((self.size * self.n_groups, len(model.y) * (1 + model.is_complex)))
        self.atoms[self.places] = self._real(columns.matrix)
        if model.is_complex:
            self.atoms[self.places + self.n_groups] = self._real(1j * columns.matrix)
        self.norms = column_norms(self.atoms.T)
        self.unprojected_norms = np.hypot(self.norms[self.places], column_norms(self.overlap))
        self.gram = aligned(len(self.atoms), len(self.atoms))
        work = self.atoms.size * len(self.atoms)
        interruptibly(lambda: np.matmul(self.atoms, self.atoms.T, out=self.gram), work)
        self.gram[np.diag_indices_from(self.gram)] += model.ridge * (self.norms > 0)

    @staticmethod
    def pays(model: Model, kept: Array, n_signals: int) -> bool:
        if not (kept.size and model.operator.is_in_memory) or model.groups.overlap:
            return False
        width = 1 + model.is_complex
        m, n = width * len(model.y), _size(model, kept) * padded(len(kept))
        most = max(_MOST_PADDING * width * model.groups.sizes[kept].sum(), _FEW_COLUMNS)
        saved = _WORK_A_SIGNAL + _WORK_AN_ENTRY * width**2 * model.operator.n_stored
        if n > most or m * n * n > _SLIGHT_WORK + n_signals * saved:
            return False
        if not fits_in_memory(8 * n * (n + 4 * m) + 48 * m * model.free_columns.size):
            return False
        return bool(in_range(np.sqrt(model.operator.column_squares())).all())

    def blocks(self) -> Array:
        """Each group's own Gram matrix, as (size, size, groups)."""
        shape = self.size, self.n_groups
        return np.einsum("kglg->klg", self.gram.reshape(shape + shape)).copy()

    def per_group(self, values: Array) -> Array:
        """The kept groups' values, and 1 for each group of zero columns."""
        return np.concatenate([values, np.ones(self.n_groups - len(values))])

    def by_group(self, rows: Array) -> Array:
        """A view as (signals, size, groups)."""
        return rows.reshape(len(rows), self.size, self.n_groups)

    def group_norms(self, rows: Array) -> Array:
        parts = self.by_group(rows)
        return np.sqrt(np.einsum("skg,skg->sg", parts, parts))

    def signals(self, y: Array) -> Signals:
        weighted, span = self.design.weighted(y), self.design.span
        targets = self._real(weighted if span is None else span.remove_from(weighted))
        coordinates = y[:0] if span is None else span.coordinates(weighted)
        squares, lengths = row_products(targets, targets), column_norms(weighted)
        return Signals(targets, squares, lengths, targets @ self.atoms.T, coordinates)

    def packed(self, x: Array) -> Array:
        """The kernels' rows, from x with one signal to a column."""
        rows = np.zeros((x.shape[1], len(self.atoms)))
        rows[:, self.places] = x[self.indices].real.T
        if self.model.is_complex:
            rows[:, self.places + self.n_groups] = x[self.indices].imag.T
        return rows

    def unpack(self, rows: Array, signals: Signals, out: Array) -> tuple[Array, Array]:
        """Write each whole x in a row of ``out``.

        Returns the intercepts, and the size of the terms in each residual, before any cancel.
        """
        x = rows.take(self.places, axis=1)
        if self.model.is_complex:
            x = x + 1j * rows.take(self.places + self.n_groups, axis=1)
        is_whole = len(self.indices) == out.shape[1] and self.model.groups.in_order
        out[:, slice(None) if is_whole else self.indices] = x
        terms = signals.lengths + np.abs(x) @ self.unprojected_norms
        intercepts = np.zeros(len(x), x.dtype)
        if (span := self.design.span) is not None:
            fixed = span.to_coefficients @ (signals.coordinates - self.overlap @ x.T)
            out[:, self.design.absorbed] = fixed[int(self.model.intercept) :].T
            intercepts = fixed[0] if self.model.intercept else intercepts
            terms += span.norms @ np.abs(fixed)
        return intercepts, terms

    def _real(self, columns: Array) -> Array:
        rows = np.ascontiguousarray(columns.T, self.model.y.dtype)
        return rows.view(float)


def in_range(norms: Array) -> Array:
    return (norms == 0) | ((norms > 1 / _RANGE) & (norms < _RANGE))


def row_products(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)


def _size(model: Model, kept: Array) -> int:
    return int(model.groups.sizes[kept].max()) * (1 + model.is_complex)
