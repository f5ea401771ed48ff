"""The projection of `Factorised` by conjugate gradients, each solve starting from the last."""

import numpy as np

from bsmodel.numerics.arrays import Array, dot
from bsmodel.solvers.common.design import Columns

from .system import System

# The largest share of the columns that is worth a working set.
_FEW = 0.3
# Iterations before a working set is first chosen, and after which it is given up: only the whole
# projection is sure to converge.
_FIRST, _LAST = 10, 2000


class MatrixFree:
    """While x is sparse, the multiplier is solved for on a working set of columns.

    Every entry still feels its pull. So the fixed points are those of the whole projection, since
    x is zero outside the set, and an iteration takes one product with all of A.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self._multiplier, self._pull = np.zeros_like(system.target), system.model.zeros()
        self._columns: Columns | None = None
        self._chosen = np.arange(len(self._pull))
        self._count, self._choose_at = 0, _FIRST

    def set_ratio(self, ratio: float) -> None:
        self._ratio = ratio

    def follow(self, x: Array) -> None:
        """Keep the support of x in the working set, which is chosen afresh ever more rarely."""
        if self.system.operator.kind != "sparse":
            return
        self._count += 1
        is_due = self._count >= self._choose_at
        if self._columns is None and not is_due:
            return
        wanted = np.asarray(x.any(axis=1))
        if is_due:
            self._choose_at *= 2
        elif np.count_nonzero(wanted[self._chosen]) == np.count_nonzero(wanted):
            return
        else:
            wanted[self._chosen] = True
        if 0 < wanted.sum() <= _FEW * len(x) and self._count < _LAST:
            self._chosen = wanted.nonzero()[0]
            self._columns = self.system.columns(self._chosen)
        else:
            self._columns = None
        self._pull = self._adjoint(self._multiplier)

    def image(self, x: Array) -> Array:
        """B x, as the projection sees it."""
        return self._apply(self._kept(x))

    def project(self, x: Array, residual: Array | None) -> None:
        system, ratio = self.system, self._ratio
        target = system.target if residual is None else system.target + system.centred(residual)
        if self._columns is None and system.frame_bound is not None:
            self._multiplier = (system.apply(x) - target) / (system.frame_bound + ratio)
            self._pull = system.adjoint(self._multiplier)
        else:
            image = self._apply(self._kept(x) - self._pull)
            self._refine(image - target - ratio * self._multiplier)
        x -= self._pull if self._columns is None else system.adjoint(self._multiplier)
        if residual is not None:
            residual += ratio * self._multiplier

    def _kept(self, x: Array) -> Array:
        return x if self._columns is None else x[self._chosen]

    def _apply(self, x: Array) -> Array:
        return self.system.apply(x) if self._columns is None else self._columns.apply(x)

    def _adjoint(self, rows: Array) -> Array:
        if self._columns is None:
            return self.system.adjoint(rows)
        return self._columns.correlate(self.system.centred(rows))

    def _refine(self, error: Array) -> None:
        direction, square = error, dot(error, error)
        goal = max(1e-4 * square, 1e-30 * dot(self.system.target, self.system.target))
        for _ in range(100):
            if square <= goal:
                break
            pull = self._adjoint(direction)
            image = self._apply(pull) + self._ratio * direction
            step = square / dot(direction, image)
            self._multiplier += step * direction
            self._pull += step * pull
            error = error - step * image
            square, before = dot(error, error), square
            direction = error + square / before * direction
