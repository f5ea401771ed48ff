"""The measurements as the LOP solvers see them: residual = B x - target.

B is A with the weights of an L2 fit in its rows, and the intercept's direction projected out.
"""

import math
from functools import cached_property, partial

import numpy as np

from bsmodel.fits import L2, RadialFit
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, as_dense
from bsmodel.numerics.krylov import largest_eigenvalue
from bsmodel.numerics.subspace import rank_cutoff
from bsmodel.runtime.interrupt import interruptibly
from bsmodel.runtime.memory import fits_in_memory, require_memory
from bsmodel.solvers.common.design import Design
from bsmodel.solvers.common.feasibility import Feasibility
from bsmodel.terms import viewed_as

from .kernels import project_rows

# A sparse or matrix-free A of at most this many entries is worth a dense copy.
_SMALL = 1e6
# Multiply-adds of the largest factorisation that is tried unasked.
_AFFORDABLE = 3e10


class System(Design):
    def __init__(self, model: Model, factorise: bool | None = None) -> None:
        super().__init__(model)
        self.operator, (m, n) = model.operator, model.operator.shape
        self.fit = L2() if isinstance(model.fit, L2) else viewed_as(model.fit, RadialFit)
        self._factorising_bytes = 4 * m * n * self.target.itemsize
        if factorise is None:
            is_full = self.operator.is_in_memory and 10 * self.operator.n_stored > m * n
            factorise = m * n <= _SMALL or (is_full and m * n * min(m, n) <= _AFFORDABLE)
            factorise &= fits_in_memory(self._factorising_bytes)
        self.is_explicit = factorise

    @cached_property
    def matrix(self) -> Array:
        """B, dense."""
        m, n = self.operator.shape
        require_memory(self._factorising_bytes, "factorising A", "Pass factorise=False")
        if self.operator.kind == "matrix-free" and m < n:
            matrix = self.operator.adjoint(np.eye(m)).conj().T
        else:
            matrix = as_dense(self.operator.whole())
        if self.span is None:
            return self.weighted(matrix)
        return self.projected(matrix.copy()).dense()

    @cached_property
    def column_norm(self) -> float:
        """The root mean square over the columns of B."""
        if self.is_explicit:
            norm = np.linalg.norm(self.matrix)
        else:
            norm = np.linalg.norm(self.adjoint(self._probe()))
        return float(norm) / math.sqrt(self.operator.shape[1]) or 1.0

    @cached_property
    def norm(self) -> float:
        """‖B‖, by the power method with a margin."""
        square = largest_eigenvalue(lambda rows: self.apply(self.adjoint(rows)), self._probe(), 40)
        return 1.05 * math.sqrt(square) or 1.0

    @cached_property
    def frame_bound(self) -> float | None:
        """The c with B Bᴴ = c I, if B is a tight frame."""
        rows = self.centred(self._probe())
        image = self.apply(self.adjoint(rows))
        bound = float(np.vdot(rows, image).real / (np.vdot(rows, rows).real or 1.0))
        is_tight = np.linalg.norm(image - bound * rows) <= 1e-11 * np.linalg.norm(image)
        return bound if is_tight else None

    def refit(self, x: Array, fitted: Array) -> Array:
        """The least relative change of x that best zeroes the residuals marked in ``fitted``."""
        x, residual = x.copy(), self.apply(x) - self.target
        for signal, error, rows in zip(x.T, residual.T, fitted.T, strict=True):
            support = signal.nonzero()[0]
            if not (support.size and rows.any()):
                continue
            sizes = np.sqrt(np.abs(signal[support]))
            block, wanted = self.matrix[np.ix_(rows, support)] * sizes, error[rows]
            if self.model.intercept:
                block, wanted = block - block.mean(axis=0), wanted - wanted.mean()
            solve = partial(np.linalg.lstsq, block, wanted, rcond=1e-12)
            signal[support] -= sizes * interruptibly(solve, 10 * block.size * min(block.shape))[0]
        return np.maximum(x, 0) if self.model.nonneg else x

    def feasibility(self) -> Feasibility:
        n, sizes = self.operator.shape[1], np.linalg.norm([self.target, self.model.y], axis=(1, 2))
        return Feasibility(
            self.model,
            self.target,
            n,
            self.apply,
            self.adjoint,
            lambda indices: self.matrix[:, indices],
            most_columns=n * self.is_explicit,
            slack=float(1e-12 * sizes[0] + 1e-15 * sizes[1]),
        )

    def _probe(self) -> Array:
        rows = np.random.default_rng(0).standard_normal((len(self.target), 1))
        return rows.astype(self.target.dtype)


class Factorised:
    """Projects with B = basis @ rows, where both factors are orthogonal, for any ratio."""

    def __init__(self, system: System) -> None:
        self.system, matrix = system, system.matrix
        self.basis, self.rows, self.squares = interruptibly(
            lambda: _orthogonal_factors(matrix), 10 * matrix.size * min(matrix.shape)
        )
        self._basis_h, self._rows_h = self.basis.conj().T, self.rows.conj().T
        self._target = self._basis_h @ system.target
        self._image = np.empty_like(self._target)
        self._is_real_vector = self._target.shape[1] == 1 and not system.model.is_complex

    def set_ratio(self, ratio: float) -> None:
        self._gains = 1 / (self.squares + ratio)

    def follow(self, x: Array) -> None:
        """It takes every column, whatever the support."""

    def image(self, x: Array) -> Array:
        return self.system.apply(x)

    def project(self, x: Array, residual: Array | None) -> None:
        """Move to the nearest pair with residual = B x - target + a constant.

        x weighs ``ratio`` times more. None stands for a zero that need not be updated.
        """
        target = self._target if residual is None else self._target + self._basis_h @ residual
        if self._is_real_vector:
            image = self._image
            project_rows(self.rows, target.ravel(), self._gains.ravel(), x.ravel(), image.ravel())
        else:
            image = self.rows @ x
            x -= self._rows_h @ (self._gains * (image - target))
        if residual is not None:
            residual -= self.system.centred(residual) + self.system.target
            residual += self.basis @ (image - self.squares * self._gains * (image - target))


def _orthogonal_factors(matrix: Array) -> tuple[Array, Array, Array]:
    """U, S Vᴴ and S² of the singular value decomposition, by the Gram matrix where that is safe."""
    if len(matrix) <= matrix.shape[1]:
        squares, basis = np.linalg.eigh(matrix @ matrix.conj().T)
        if squares[0] > 1e-6 * squares[-1]:
            return basis, basis.conj().T @ matrix, squares[:, None]
    basis, singular, right = np.linalg.svd(matrix, full_matrices=False)
    kept = singular > rank_cutoff(*matrix.shape) * singular[0]
    return basis[:, kept], singular[kept, None] * right[kept], singular[kept, None] ** 2
