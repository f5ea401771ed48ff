"""A point of a least-squares problem that counts groups, and the moves that GHTA makes on it."""

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.numerics.subspace import COPIES, Subspace, nonneg_fit
from bsmodel.runtime.memory import fits_in_memory
from bsmodel.solvers.common.design import Design
from bsmodel.solvers.common.least_squares import by_cholesky, by_iteration
from bsmodel.solvers.common.real_form import Blocks, RealView, blocks_of, rows_of, sparse_rows
from bsmodel.solvers.common.reuse import reused
from bsmodel.solvers.common.rows import Rows
from bsmodel.solvers.declaration import Step

from .block_bases import block_bases
from .kernels import block_gains, sweep

# Multiply-adds of a dense factorisation. Sparse columns try products first above the lesser.
_SMALL_REFIT_WORK, _MOST_REFIT_WORK = 1e7, 5e10
_UNINTERRUPTED_WORK = 5e9  # Ctrl-C waits for a Cholesky factor
_TOL = 1e-12


class Thresholding:
    """The current point, in each block's own basis."""

    def __init__(self, model: Model, start: Array | None) -> None:
        self.model, self.design = model, Design(model)
        self.strengths = model.strengths  # what a sweep charges each group
        self.bases = reused(model, "bases", lambda: block_bases(self.design))
        self.view = RealView(model.operator.is_complex, model.is_complex)
        self.rows, self.blocks, self.hessians = reused(model, "blocks", self._real_form)
        self.noise = 1e-28 * np.vdot(self.design.target, self.design.target).real
        self.start_from(model.zeros() if start is None else start)
        sizes = model.groups.sizes * self.view.width
        self.scratch = np.empty((5, len(self.u), sizes.max()))
        self.flat = np.empty(self.scratch[0].size)
        if start is None:
            self.refit()  # the unpenalised groups

    def _real_form(self) -> tuple[Rows, Blocks, Array]:
        model, rows = self.model, rows_of(self.bases.columns)
        sizes = model.groups.sizes * self.view.width
        blocks = blocks_of(rows, sizes)
        if not model.ridge:
            return rows, blocks, blocks.grams
        stretch = blocks_of(sparse_rows(self.bases.to_x, np.zeros(0)), sizes)
        return rows, blocks, blocks.grams + model.ridge * stretch.grams

    def sweep(self, rng: np.random.Generator, beta: float | None) -> bool:
        """Visit every block, and say whether the support changed."""
        model = self.model
        order = rng.permutation(len(model.groups))
        return sweep(
            self.rows, self.blocks, self.hessians, self.strengths, model.nonneg, beta, order,
            self.u, self.state, self.scratch, self.flat,
        )  # fmt: skip

    def gains(self) -> Array:
        """How much each block, at its best, lowers the fit from where it would be at zero."""
        gains = np.empty(len(self.model.groups))
        block_gains(
            self.rows, self.blocks, self.hessians, self.model.nonneg, self.u, self.state,
            self.scratch, self.flat, gains,
        )  # fmt: skip
        return gains

    def start_from(self, x: Array) -> None:
        self.move_to(self.bases.from_x @ x[self.bases.order])

    def support(self) -> Array:
        """A mask of the groups in use. Unpenalised ones always are."""
        used = self.view.unpack(self.u).any(axis=1)
        return np.logical_or.reduceat(used, self.model.groups.starts[:-1]) | (self.strengths == 0)

    def refit(self, support: Array | None = None, tol: float = _TOL) -> None:
        """Least squares on a new support, or on the present one.

        A large one is fitted by products to ``tol``. Should they stall at the default, a
        factorisation follows if it is affordable.
        """
        model, u = self.model, self.view.unpack(self.u)
        chosen = (self.support() if support is None else support).repeat(model.groups.sizes)
        positions = chosen.nonzero()[0]
        u[~chosen] = 0
        height = len(model.y) + len(positions) * (model.ridge > 0)
        work = height * len(positions) * min(height, len(positions))
        is_done = not work
        if work > (_SMALL_REFIT_WORK if self.bases.columns.is_sparse else _MOST_REFIT_WORK):
            u[positions], is_done = self._iterated(positions, u[positions], tol)
            has_room = fits_in_memory(COPIES * height * len(positions) * u.itemsize)
            is_done |= tol > _TOL or work > _MOST_REFIT_WORK or not has_room
        if not is_done:
            matrix, target = self.system(positions)
            is_quick = not model.nonneg and work < _UNINTERRUPTED_WORK
            best = by_cholesky(matrix, target) if is_quick else None
            if best is None:
                best = nonneg_fit(matrix, target) if model.nonneg else Subspace(matrix).fit(target)
            before = np.linalg.norm(target - matrix @ u[positions])
            if np.linalg.norm(target - matrix @ best) <= before * (1 + 1e-14):
                u[positions] = best
        if work or support is not None:
            self.move_to(u)

    def _iterated(self, positions: Array, start: Array, tol: float) -> tuple[Array, bool]:
        """Each block's columns are orthogonal, so their norms precondition by whole blocks."""
        model, columns, target = self.model, self.bases.columns.take(positions), self.design.target
        forward, backward, m = columns.apply, columns.correlate, len(target)
        if model.ridge:
            stretch = np.sqrt(model.ridge) * self.bases.to_x[:, positions][positions]
            adjoint, target = stretch.conj().T, np.pad(target, ((0, len(positions)), (0, 0)))

            def forward(x: Array) -> Array:
                return np.vstack([columns.apply(x), stretch @ x])

            def backward(residual: Array) -> Array:
                return columns.correlate(residual[:m]) + adjoint @ residual[m:]

        norms = np.sqrt(np.maximum(self.diagonal()[positions * self.view.width], 0))
        return by_iteration(forward, backward, target, start, norms, model.nonneg, tol)

    def diagonal(self) -> Array:
        """Each real column's squared norm, with the ridge."""
        sizes = np.diff(self.blocks.starts)
        within = np.arange(self.blocks.starts[-1]) - self.blocks.starts[:-1].repeat(sizes)
        corners = self.blocks.gram_starts[:-1].repeat(sizes)
        return self.hessians[corners + within * (sizes.repeat(sizes) + 1)]

    def system(self, positions: Array) -> tuple[Array, Array]:
        """The dense least-squares problem on these whole blocks, with the ridge as extra rows."""
        matrix, target = self.bases.columns.take(positions).dense(), self.design.target
        if not self.model.ridge:
            return matrix, target
        stretch = np.sqrt(self.model.ridge) * self.bases.square_of_to_x(positions)
        return np.vstack([matrix, stretch]), np.pad(target, ((0, len(positions)), (0, 0)))

    def step(self, converged: bool = False, iterations: int = 1) -> Step:
        bases, u = self.bases, self.view.unpack(self.u)
        x, intercept = self.design.complete(bases.order, bases.to_x @ u, bases.columns.overlap @ u)
        residual = self.view.unpack(self.state)[: len(self.model.y)]
        if bases.columns.is_sparse and self.design.span is not None:
            residual = self.design.span.remove_from(residual)
        objective = np.vdot(residual, residual).real / 2 + self.model.regularisation(x)
        return Step(x, objective, None, converged, intercept, iterations)

    def move_to(self, u: Array) -> None:
        columns, used = self.bases.columns, np.flatnonzero(u.any(axis=1))
        self.u = self.view.pack(u)
        if 8 * len(used) < len(u):  # a copy of a few columns is quicker than a pass over all
            columns, u = columns.take(used), u[used]
        self.state = self.view.state(columns, self.design.residual(columns, u))
