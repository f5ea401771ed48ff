"""Put a residual exactly where the fit needs it, without adding to the support of x."""

import math

import numpy as np

from bsmodel.fits import NoiseBound
from bsmodel.model.model import FEASIBILITY_TOL
from bsmodel.numerics.arrays import Array
from bsmodel.numerics.subspace import Subspace, nonneg_fit
from bsmodel.runtime.interrupt import interruptibly
from bsmodel.solvers.common.out_of_reach import out_of_reach

from .system import System


class NoiseBall:
    """The x with ‖B x - target‖ ≤ eps. ``inside`` is one of them."""

    def __init__(self, system: System) -> None:
        assert isinstance(system.fit, NoiseBound)
        self.system, self.radius, model = system, system.fit.eps, system.model
        size = float(np.linalg.norm(system.target))
        self._rounding = 1e-12 * size + 1e-15 * float(np.linalg.norm(model.y))
        self.inside = model.zeros()
        if not self.holds(self.inside):
            self.inside = self._nearest_to_data()
        least = self._distance(self.inside)
        if least > self.radius + self._rounding + 1e-3 * FEASIBILITY_TOL * size:
            raise out_of_reach(model, self.inside)
        self.radius = max(self.radius, least)

    def holds(self, x: Array) -> bool:
        return self._distance(x) <= self.radius + self._rounding

    def repaired(self, x: Array) -> Array | None:
        """A feasible point near x with no new non-zeros, if one is found."""
        if self.holds(x):
            return x
        moved = self._descend(x, np.abs(x), 200)
        if not self.holds(moved) and self.system.is_explicit:
            moved = self._first_inside(x, refit(self.system, x, np.ones(self.system.target.shape)))
        moved = np.maximum(moved, 0) if self.system.model.nonneg else moved
        return moved if self.holds(moved) else None

    def _distance(self, x: Array) -> float:
        return float(np.linalg.norm(self.system.apply(x) - self.system.target))

    def _nearest_to_data(self) -> Array:
        system, zeros = self.system, self.system.model.zeros()
        if system.model.nonneg:
            if system.is_explicit:
                return interruptibly(lambda: nonneg_fit(system.matrix, system.target))
            return self._descend_nonneg(zeros)
        x = self._descend(
            zeros, 1.0, 200 if system.is_explicit else 20 * min(system.operator.shape)
        )
        if self.holds(x) or not system.is_explicit:
            return x
        return Subspace(system.matrix).fit(system.target)

    def _descend(self, x: Array, weights: Array | float, steps: int) -> Array:
        """Conjugate gradients on the residual's norm, stopped at the ball."""
        system = self.system
        error = system.target - system.apply(x)
        direction, square, floor = np.zeros_like(x), math.inf, 0.0
        for _ in range(steps):
            pull = system.adjoint(error)
            square, before = np.vdot(pull, weights * pull).real, square
            if square <= floor:
                break
            floor = floor or 1e-28 * square
            direction = weights * pull + square / before * direction
            image = system.apply(direction)
            step = square / np.vdot(image, image).real
            error, last = error - step * image, np.linalg.norm(error)
            if (distance := np.linalg.norm(error)) > last:  # only rounding makes it rise
                break
            if distance <= self.radius + self._rounding / 2:
                return self._first_inside(x, x + step * direction)
            x = x + step * direction
        return x

    def _descend_nonneg(self, x: Array) -> Array:
        """Accelerated projected gradients with restarts."""
        system, ahead, age = self.system, x, 0
        for _ in range(100_000):
            pull = system.adjoint(system.target - system.apply(ahead))
            x, before = np.maximum(ahead + pull / system.norm**2, 0), x
            if self.holds(x) or np.linalg.norm(x - ahead) <= 1e-15 * np.linalg.norm(x):
                break
            age = 0 if np.vdot(x - ahead, x - before) < 0 else age + 1
            ahead = x + age / (age + 3) * (x - before)
        return x

    def _first_inside(self, start: Array, end: Array) -> Array:
        """Where the segment enters the ball, or its end if it never does."""
        error = self.system.apply(start) - self.system.target
        image = self.system.apply(end - start)
        outside, approach = np.vdot(error, error).real - self.radius**2, -np.vdot(error, image).real
        reach = approach**2 - outside * np.vdot(image, image).real
        if not self.radius or reach <= 0 or approach <= 0:
            return end
        return start + min(outside / (approach + math.sqrt(reach)), 1.0) * (end - start)


def refit(system: System, x: Array, fitted: Array) -> Array:
    """The least relative change of x that best zeroes the residuals where ``fitted`` is true."""
    x, residual = x.copy(), system.apply(x) - system.target
    for signal, error, rows in zip(x.T, residual.T, fitted.T.astype(bool), strict=True):
        support = signal.nonzero()[0]
        if not (support.size and rows.any()):
            continue
        sizes = np.sqrt(np.abs(signal[support]))
        block = system.matrix[np.ix_(rows, support)] * sizes
        if system.model.intercept:
            block -= block.mean(axis=0)
        shift = error[rows].mean() if system.model.intercept else 0.0
        signal[support] -= sizes * _least_squares(block, error[rows] - shift)
    return np.maximum(x, 0) if system.model.nonneg else x


def _least_squares(matrix: Array, target: Array) -> Array:
    work = 10 * matrix.size * min(matrix.shape)
    return interruptibly(lambda: np.linalg.lstsq(matrix, target, rcond=1e-12)[0], work)
