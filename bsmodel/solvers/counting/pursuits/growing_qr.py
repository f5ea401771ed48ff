"""Least squares on a list of groups, updated as groups join and leave."""

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.memory import require_memory
from bsmodel.solvers.common.design import Design

# A column with less than this share of its length outside the span adds nothing.
_DEPENDENT = 1e-10


class GrowingQR:
    """The kept columns of the groups in ``members`` equal Q R. A ridge is one more row for each."""

    def __init__(self, design: Design, norms: Array) -> None:
        self.design, self.model, self._norms = design, design.model, norms
        self.members: list[int] = []
        self.columns: list[int] = []  # those that were independent of the ones before
        self._ends: list[int] = []
        self._m = len(design.target)
        dtype = complex if self.model.operator.is_complex else float
        self._q: Array = np.zeros((0, self._m), dtype)  # transposed
        self._inverse: Array = np.zeros((0, 0), dtype)  # of R
        self._residual = design.target.copy()
        self._projections = np.zeros((0, design.target.shape[1]), design.target.dtype)

    @property
    def residual(self) -> Array:
        return self._residual[: self._m]

    @property
    def cost(self) -> float:
        """The fit plus the ridge."""
        return float(np.vdot(self._residual, self._residual).real) / 2

    def add(self, group: int) -> None:
        groups = self.model.groups
        indices = groups.indices[groups.starts[group] : groups.starts[group + 1]]
        indices = indices[self._norms[indices] > 0]
        self._reserve(len(self.columns) + len(indices))
        for index, column in zip(indices, self.design.columns(indices).dense().T, strict=True):
            self._append(int(index), column)
        self.members.append(group)
        self._ends.append(len(self.columns))

    def move_to(self, wanted: list[int]) -> None:
        """Keep the factors up to the first group that leaves, and add the rest again."""
        stays = [group in wanted for group in self.members]
        if not all(stays):
            count = stays.index(False)
            size = self._ends[count - 1] if count else 0
            later = slice(size, len(self.columns))
            self._residual += self._q[later].T @ self._projections[later]
            wanted = [g for g in self.members if g in wanted] + wanted
            del self.members[count:], self._ends[count:], self.columns[size:]
        for group in wanted:
            if group not in self.members:
                self.add(group)

    def x(self) -> Array:
        x = self.model.zeros()
        x[self.columns] = self.coefficients()
        return x

    def coefficients(self) -> Array:
        return self.solve(self._projections[: len(self.columns)])

    def solve(self, right: Array, adjoint: bool = False) -> Array:
        """R⁻¹ right, or its adjoint's."""
        inverse = self._inverse[: len(self.columns), : len(self.columns)]
        return (inverse.conj().T if adjoint else inverse) @ right

    def from_basis(self, coordinates: Array) -> Array:
        return self._q[: len(self.columns), : self._m].T @ coordinates

    def _append(self, index: int, column: Array) -> None:
        size = len(self.columns)
        basis, vector = self._q[:size], np.zeros(self._q.shape[1], self._q.dtype)
        vector[: self._m] = column
        if self.model.ridge:
            vector[self._m + size] = np.sqrt(self.model.ridge)
        start = length = np.linalg.norm(vector)
        overlap = np.zeros(size, vector.dtype)
        for _ in range(2):  # once more only if the first pass cancelled
            overlap += (part := (basis @ vector.conj()).conj())
            vector -= part @ basis
            before, length = length, np.linalg.norm(vector)
            if length > 0.5 * before:
                break
        if length > _DEPENDENT * start:
            self._q[size] = unit = vector / length
            self._inverse[:size, size] = self.solve(overlap) / -length
            self._inverse[size, size] = 1 / length
            self._projections[size] = unit.conj() @ self._residual
            self._residual -= unit[:, None] * self._projections[size]
            self.columns.append(index)

    def _reserve(self, size: int) -> None:
        if size > len(self._q):
            more = max(2 * size, 32) - len(self._q)
            rows = more * (self.model.ridge > 0)
            require_memory(32 * size * (self._m + 4 * size), f"a factorisation of {size} columns")
            self._q = np.pad(self._q, ((0, more), (0, rows)))
            self._inverse = np.pad(self._inverse, (0, more))
            self._projections = np.pad(self._projections, ((0, more), (0, 0)))
            self._residual = np.pad(self._residual, ((0, rows), (0, 0)))
