"""An interior-point method for a working set on which sweeps and Newton steps crawl.

A norm is the least of ‖x‖²/(2η) + η/2 over η ≥ 0. With one η for each group, x is a ridge
regression, and what is left is smooth and convex in η. The barrier keeps every η positive, so the
number of steps hardly depends on the conditioning of A or on lam.
"""

from collections.abc import Callable

import numpy as np

from bsmodel.numerics.arrays import Array, dot
from bsmodel.numerics.whitening import inverse_factor

_MOST_STEPS = 60


class _Problem:
    """In units of each group's strength, so that η is about the group's penalty."""

    def __init__(self, columns: Array, target: Array, sizes: Array, strengths: Array, ridge: float):
        if len(columns) > columns.shape[1]:  # only the part of the target in their span matters
            triangle = np.linalg.qr(np.hstack([columns, target]), mode="r")[: columns.shape[1]]
            columns, target = np.hsplit(triangle, [columns.shape[1]])
        self.target, self.sizes, self.firsts = target, sizes, sizes.cumsum() - sizes
        self.is_free = strengths == 0
        self.units = np.where(self.is_free, np.sqrt(ridge), strengths)
        self.columns, self.ridges = columns / self.units.repeat(sizes), ridge / self.units**2


class _Point:
    def __init__(self, problem: _Problem, eta: Array) -> None:
        self.problem, self.eta = problem, eta
        self.damping = 1 / (1 + problem.ridges * eta)
        self.variances = np.where(problem.is_free, 1.0, eta * self.damping).repeat(problem.sizes)
        self.whitener, _ = inverse_factor(problem.columns * np.sqrt(self.variances), strict=True)
        self.whitened = self.whitener @ problem.target
        self.value = (dot(self.whitened, self.whitened) + eta.sum()) / 2

    def pull(self) -> Array:
        return self.problem.columns.conj().T @ (self.whitener.conj().T @ self.whitened)

    def derivatives(self) -> tuple[Array, Array]:
        problem, pull = self.problem, self.pull()
        rates = self.damping**2 * ~problem.is_free
        squares = np.add.reduceat(np.vecdot(pull, pull).real, problem.firsts)
        hessian = np.diag(squares * rates * problem.ridges * self.damping)
        for signal in pull.T:
            images = np.add.reduceat(problem.columns * signal, problem.firsts, axis=1)
            images = self.whitener @ images * rates
            hessian += (images.conj().T @ images).real
        return (1 - squares * rates) / 2, hessian

    def x(self) -> Array:
        units = self.problem.units.repeat(self.problem.sizes)
        return (self.variances / units)[:, None] * self.pull()


def interior_point(
    columns: Array, target: Array, sizes: Array, strengths: Array, ridge: float, norms: Array,
    gap: float, out_of_time: Callable[[], bool],
) -> Array:  # fmt: skip
    """An x within about ``gap`` of the optimum, with no exact zeros. It starts near these norms.

    A group of strength zero needs a ridge.
    """
    penalties = strengths * norms
    point = _Point(
        _Problem(columns, target, sizes, strengths, ridge), penalties + 0.1 * penalties.mean()
    )
    slack, shrink = 0.1 * penalties.mean() / point.eta, 1.0
    for _ in range(_MOST_STEPS):
        eta = point.eta
        weight = shrink * float(eta @ slack) / len(eta)
        gradient, hessian = point.derivatives()
        descent = weight / eta - gradient
        # Duplicate groups make the Hessian singular, and the barrier's share may be lost in it.
        step = np.linalg.solve(hessian + np.diag(slack / eta + 1e-13 * hessian.diagonal()), descent)
        if eta @ slack + step @ descent <= gap or out_of_time():
            break
        length, before = longest_step(eta, step), point.value - weight * np.log(eta).sum()
        for _ in range(8):
            point = _Point(point.problem, eta + length * step)
            if point.value - weight * np.log(point.eta).sum() <= before + 1e-12 * point.value:
                break
            length /= 3
        change = weight / eta - slack - slack / eta * step
        slack = slack + longest_step(slack, change) * change
        # The barrier may fall only while the iterate keeps up with it.
        is_centred = length > 0.3 and step @ descent <= 10 * eta @ slack
        shrink = 0.15 if is_centred else 1.0
    return point.x()


def longest_step(values: Array, step: Array) -> float:
    """The share of the step that keeps the values safely positive."""
    return 1 / max(1.0, float((-step / values).max()) / 0.99)
