"""An L2 fit as plain least squares, ½‖target - B x‖².

B is A with its rows weighted and some directions projected out: the intercept's, and those of any
columns that the solver chose to absorb. B is formed only a few columns at a time, and a sparse A
stays sparse. Any other fit keeps its weights to itself, and its rows are only centred.
"""

import copy
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np

from bsmodel.fits import L2
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, Matrix, as_dense, column_norms, is_sparse
from bsmodel.numerics.subspace import Subspace, rank_cutoff

# Sparse columns at least this full are faster, and centre more accurately, as dense ones.
_DENSE_FILL = 0.3

Rows = TypeVar("Rows", bound=Matrix)


class Design:
    def __init__(self, model: Model, absorbed: Array | None = None, centres: bool = False) -> None:
        """It ``centres`` even without an intercept for a fit that ignores any constant."""
        self.model, self._n_constants = model, int(model.intercept or centres)
        self.absorbed = np.zeros(0, np.intp) if absorbed is None else absorbed
        weights = model.fit.row_weights if isinstance(model.fit, L2) else None
        self.roots = None if weights is None else np.sqrt(weights)[:, None]
        self.span: Subspace | None = None
        self.target = self.weighted(model.y)
        if self._n_constants or self.absorbed.size:
            constant = np.ones((len(model.y), self._n_constants))
            fixed = np.hstack([constant, model.operator.dense_columns(self.absorbed)])
            if weights is None and model.fit.row_weights is not None:
                # A direction that only rows of weight 0 see would be rounding on the others.
                fixed = fixed * (model.fit.row_weights > 0)[:, None]
            self.span = Subspace(self.weighted(fixed), leads=bool(self._n_constants))
            self._target_overlap = self.span.coordinates(self.target)
            self.target = self.span.remove_from(self.target)

    def reweighted(self, roots: Array | None, span: Subspace | None, target: Array) -> "Design":
        """Other least squares on the same A. The span and the target are already weighted."""
        other = copy.copy(self)
        other.roots, other.span, other.target = roots, span, target
        return other

    def centred(self, rows: Array) -> Array:
        return rows if self.span is None else rows - self.span.basis @ self.span.coordinates(rows)

    def apply(self, x: Array) -> Array:
        return self.centred(self.weighted(self.model.operator.apply(x)))

    def adjoint(self, rows: Array) -> Array:
        return self.correlate(self.centred(rows))

    def correlate(self, residual: Array, in_any_order: bool = False) -> Array:
        """``adjoint`` for a residual that is already centred, in one pass over A."""
        operator, rows = self.model.operator, self.weighted(residual)
        return operator.adjoint_in_any_order(rows) if in_any_order else operator.adjoint(rows)

    def columns(self, indices: Array) -> "Columns":
        return self.projected(self.model.operator.columns(indices))

    def projected(self, matrix: Matrix) -> "Columns":
        """From columns of A. Without weights, it may overwrite them."""
        matrix = self.weighted(matrix)
        if is_sparse(matrix) and matrix.size >= _DENSE_FILL * matrix.shape[0] * matrix.shape[1]:
            matrix = as_dense(matrix)
        if self.span is None:
            return Columns(matrix, np.zeros((0, matrix.shape[1])), np.zeros((len(self.target), 0)))
        overlap = self.span.coordinates(matrix)
        if not is_sparse(matrix):
            matrix = matrix.astype(overlap.dtype, copy=False)
            matrix -= (overlap.T @ self.span.basis.T).T
            removed = column_norms(overlap)
            if (cancelled := np.flatnonzero(column_norms(matrix) < removed)).size:
                left = self.span.remove_from(matrix[:, cancelled])
                # What is left of a column inside the span is rounding, which a solver would fit.
                cutoff = rank_cutoff(len(matrix), 1) * removed[cancelled]
                matrix[:, cancelled] = left * (column_norms(left) > cutoff)
        return Columns(matrix, overlap, self.span.basis)

    def column_norms(self) -> Array:
        """Of B, and zero for a column that only rounding keeps outside the projected span."""
        squares = self.model.operator.column_squares(self.roots)
        if self.span is None:
            return np.sqrt(squares)
        left = squares - (np.abs(self.correlate(self.span.basis)) ** 2).sum(axis=1)
        doubtful = (left < 1e-8 * squares).nonzero()[0]  # the subtraction cancelled
        for part in np.array_split(doubtful, len(doubtful) * len(self.target) // 2**22 + 1):
            block = self.weighted(self.model.operator.dense_columns(part))
            left[part] = column_norms(self.span.remove_from(block)) ** 2
        return np.sqrt(left * (left > rank_cutoff(len(self.target), 1) ** 2 * squares))

    def residual(self, columns: "Columns", x: Array) -> Array:
        residual = self.target - columns.apply(x)
        return residual if self.span is None else self.span.remove_from(residual)

    def complete(self, indices: Array, x: Array, overlap: Array) -> tuple[Array, Array]:
        """The whole of x and the intercept, from some rows of x and the overlap of their image."""
        return self.expanded(
            indices, x, overlap if self.span is None else self._target_overlap - overlap
        )

    def expanded(self, indices: Array, x: Array, coordinates: Array) -> tuple[Array, Array]:
        """The same, from the coordinates of the intercept and absorbed columns in the span."""
        whole, intercept = self.model.zeros(), np.zeros(x.shape[1], x.dtype)
        whole[indices] = x
        if self.span is not None:
            fixed = self.span.to_coefficients @ coordinates
            whole[self.absorbed] = fixed[self._n_constants :]
            intercept = fixed[0] if self.model.intercept else intercept
        return whole, intercept

    def absorbed_rounding(self, x: Array) -> float:
        """The rounding in A x from absorbed columns, whose coefficients may be huge."""
        if self.span is None:
            return 0.0
        norms = self.span.norms[self._n_constants :, None]
        return float(np.finfo(float).eps * np.linalg.norm(norms * x[self.absorbed]))

    def weighted(self, rows: Rows) -> Rows:
        if self.roots is None:
            return rows
        if isinstance(rows, np.ndarray):
            return cast(Rows, self.roots * rows)
        scaled = rows.tocsc(copy=True)
        scaled.data *= self.roots[scaled.indices, 0]
        return cast(Rows, scaled)


@dataclass(frozen=True)
class Columns:
    """Some columns of B. A dense ``matrix`` is B itself. A sparse one is B + basis @ overlap."""

    matrix: Matrix
    overlap: Array
    basis: Array

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.matrix, np.ndarray)

    @property
    def n_stored(self) -> int:
        return self.matrix.size + self.is_sparse * self.overlap.size

    def apply(self, x: Array) -> Array:
        image = self.matrix @ x
        return image - self.basis @ (self.overlap @ x) if self.is_sparse else image

    def correlate(self, residual: Array) -> Array:
        """B^H residual, for a residual with no part along ``basis``."""
        return (self.matrix.T @ residual.conj()).conj()

    def gram(self, first: int = 0) -> Array:
        """Its columns from ``first`` on."""
        adjoint = self.matrix.conj().T if np.iscomplexobj(self.matrix) else self.matrix.T
        gram = as_dense(adjoint @ (self.matrix[:, first:] if first else self.matrix))
        return gram - self.overlap.conj().T @ self.overlap[:, first:] if self.is_sparse else gram

    def dense(self) -> Array:
        matrix = as_dense(self.matrix)
        return matrix - self.basis @ self.overlap if self.is_sparse else matrix

    def take(self, positions: Array) -> "Columns":
        return Columns(self.matrix[:, positions], self.overlap[:, positions], self.basis)
