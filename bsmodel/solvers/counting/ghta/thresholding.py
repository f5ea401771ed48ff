"""A point of a least-squares problem that counts groups, and the moves that GHTA makes on it."""

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.numerics.subspace import Subspace, nonneg_fit
from bsmodel.solvers.common.design import Design
from bsmodel.solvers.common.real_form import RealView, blocks_of, rows_of, sparse_rows
from bsmodel.solvers.common.reuse import reused
from bsmodel.solvers.declaration import Step

from .block_bases import block_bases
from .kernels import block_gains, sweep

_MOST_REFIT_WORK = 5e10


class Thresholding:
    """The current point, in each block's own basis."""

    def __init__(self, model: Model, start: Array | None) -> None:
        self.model, self.design = model, Design(model)
        self.strengths = model.strengths  # what a sweep charges each group
        self.bases = bases = reused(model, "bases", lambda: block_bases(self.design))
        self.view = RealView(model.operator.is_complex, model.is_complex)
        self.rows = rows_of(bases.columns)
        self.noise = 1e-28 * np.vdot(self.design.target, self.design.target).real
        self.start_from(model.zeros() if start is None else start)
        sizes = model.groups.sizes * self.view.width
        self.blocks = blocks_of(self.rows, sizes)
        self.hessians = self.blocks.grams
        if model.ridge:
            stretch = sparse_rows(bases.to_x, np.zeros(0))
            ridge_grams = blocks_of(stretch, sizes).grams
            self.hessians = self.hessians + model.ridge * ridge_grams
        self.scratch = np.empty((5, len(self.u), sizes.max()))
        self.flat = np.empty(self.scratch[0].size)
        if start is None:
            self.refit()  # the unpenalised groups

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

    def refit(self, support: Array | None = None) -> None:
        """Least squares on a new support, or on the present one if it is not too large."""
        model, u = self.model, self.view.unpack(self.u)
        chosen = (self.support() if support is None else support).repeat(model.groups.sizes)
        positions = chosen.nonzero()[0]
        if support is not None:
            u[~chosen] = 0
            self.move_to(u)
        height = len(model.y) + len(positions) * (model.ridge > 0)
        work = height * len(positions) * min(height, len(positions))
        if not work or (support is None and work > _MOST_REFIT_WORK):
            return
        matrix, target = self.system(positions)
        before = np.linalg.norm(target - matrix @ u[positions])
        best = nonneg_fit(matrix, target) if model.nonneg else Subspace(matrix).fit(target)
        if np.linalg.norm(target - matrix @ best) <= before * (1 + 1e-14):
            u[positions] = best
            self.move_to(u)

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
        columns = self.bases.columns
        self.u = self.view.pack(u)
        self.state = self.view.state(columns, self.design.residual(columns, u))
