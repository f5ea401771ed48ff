"""Accurate least squares on one support at a time."""

from collections.abc import Iterable

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, column_norms
from bsmodel.numerics.subspace import COPIES, nonneg_fit, rank_cutoff
from bsmodel.runtime.interrupt import interruptibly
from bsmodel.runtime.memory import require_memory
from bsmodel.solvers.common.design import Design


class Fitting:
    """Positions number the columns group by group. Groups of weight 0 are in every support."""

    def __init__(self, model: Model) -> None:
        self.model, self.design = model, Design(model)
        self.weights = np.where(model.strengths > 0, model.penalty.group_weights, 0.0)
        self._held: tuple[Array, Array, Array] | None = None
        self.empty_fit = self.fit(())

    def hold(self) -> None:
        """Keep every column, with no more rows than there are columns and signals."""
        if self._held is None:
            n = len(self.model.groups.indices)
            columns, target, norms = self._read(np.arange(n))
            if len(columns) > n + target.shape[1]:
                is_split = np.iscomplexobj(target) and not np.iscomplexobj(columns)
                signals = np.ascontiguousarray(target).view(float) if is_split else target
                both = np.hstack([columns, signals])
                both = interruptibly(lambda: np.asarray(np.linalg.qr(both, "r")), both.size * n)
                columns, target = both[:, :n], np.ascontiguousarray(both[:, n:])
                target = target.view(complex) if is_split else target
            self._held = np.asfortranarray(columns), target, norms

    def system(self, positions: Array) -> tuple[Array, Array]:
        """Columns of at most unit length, and the target. A ridge adds rows."""
        return self._system(positions)[:2]

    def fit(self, support: Iterable[int]) -> float:
        """The objective without the penalty."""
        return float(np.linalg.norm(self._solve(self._positions(support))[1])) ** 2 / 2

    def point(self, support: Iterable[int]) -> tuple[Array, Array]:
        """x and the intercept."""
        positions = self._positions(support)
        indices, x = self.model.groups.indices[positions], self._solve(positions)[0]
        overlap = self.design.columns(indices).overlap @ x if self.model.intercept else x[:0]
        return self.design.complete(indices, x, overlap)

    def pulls(self, support: Iterable[int]) -> Array:
        """How strongly each group's columns correlate with a support's residual."""
        self.hold()
        assert self._held is not None
        columns, residual = self._held[0], self._solve(self._positions(support))[1]
        products = columns.conj().T @ residual[: len(columns)]
        products = np.maximum(products, 0) if self.model.nonneg else np.abs(products)
        squares = (products**2).sum(axis=1) / np.maximum(column_norms(columns) ** 2, 1e-24)
        return np.add.reduceat(squares, self.model.groups.starts[:-1])

    def decomposed(self, columns: Array) -> tuple[Array, Array, Array]:
        """The singular value decomposition, without the directions that are only rounding."""
        require_memory(COPIES * columns.nbytes, f"the span of {columns.shape[1]} columns of A")
        left, singular, right = interruptibly(
            lambda: np.linalg.svd(columns, full_matrices=False), columns.size * min(columns.shape)
        )
        rank = (singular > rank_cutoff(len(self.model.y), min(columns.shape))).sum()
        return left[:, :rank], singular[:rank], right[:rank]

    def _positions(self, support: Iterable[int]) -> Array:
        chosen = self.weights == 0
        chosen[list(support)] = True
        return np.flatnonzero(chosen.repeat(self.model.groups.sizes))

    def _solve(self, positions: Array) -> tuple[Array, Array]:
        """The rows of x, and the residual."""
        columns, target, norms = self._system(positions)
        if self.model.nonneg:
            x = nonneg_fit(columns, target)
        else:
            left, singular, right = self.decomposed(columns)
            x = right.conj().T @ (left.conj().T @ target / singular[:, None])
        x[~columns.any(axis=0)] = 0
        return x / norms[:, None], target - columns @ x

    def _system(self, positions: Array) -> tuple[Array, Array, Array]:
        if self._held is None:
            columns, target, norms = self._read(positions)
        else:
            columns, target, norms = self._held
            columns, norms = columns[:, positions], norms[positions]
        if self.model.ridge:
            columns = np.vstack([columns, np.diag(np.sqrt(self.model.ridge) / norms)])
            target = np.vstack([target, np.zeros((len(positions), target.shape[1]))])
        return columns, target, norms

    def _read(self, positions: Array) -> tuple[Array, Array, Array]:
        target = self.design.target
        if not len(positions):
            return np.zeros((len(target), 0)), target, np.zeros(0)
        require_memory(48.0 * len(target) * len(positions), f"{len(positions)} dense columns of A")
        read = self.design.columns(self.model.groups.indices[positions])
        columns = read.dense()
        # Lengths before centring, or the rounding left of a constant column would be blown up.
        norms = np.hypot(column_norms(columns), column_norms(read.overlap))
        norms = np.hypot(norms, np.sqrt(self.model.ridge))
        norms[norms == 0] = 1
        return columns / norms, target, norms
