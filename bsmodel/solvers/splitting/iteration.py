"""The alternating directions, with restarted Halpern acceleration.

Source of the acceleration: Sun, Yuan, Zhang and Zhao, Accelerating preconditioned ADMM via
degenerate proximal point mappings, arXiv:2403.18618.
"""

import math
from functools import cached_property

import numpy as np

from bsmodel.numerics.arrays import Array

from .kernels import Compiled
from .split import Point, Split


def alternate(split: Split, point: Point, step: float) -> Point:
    """Both proximal maps, then the multiplier. ``step`` is one over the penalty parameter."""
    z = split.prox_z(point.z + step * split.adjoint(point.dual), step)
    w = split.prox_w(point.w - step * point.dual, step)
    mismatch = split.apply(2 * z - point.z) - (2 * w - point.w)
    return Point(z, w, point.dual - split.solve(mismatch) / step)


def norm(*parts: Array) -> float:
    return math.sqrt(sum([np.vdot(part, part) for part in parts]).real)


class Iteration:
    """``point`` is the latest output of `alternate`, so it has exact zeros."""

    def __init__(self, split: Split, point: Point, step: float, accelerate: bool) -> None:
        self.split, self.step, self.accelerate = split, step, accelerate
        self.total = 0
        self.movement = math.inf
        self.point = self.anchor = self.state = point
        self.count = 0  # since the last restart
        self.first_residual = self.last_residual = math.inf

    @cached_property
    def compiled(self) -> Compiled | None:
        return Compiled(self.split) if Compiled.applies(self.split) else None

    def advance(self, count: int) -> None:
        residual = self._run(count) / math.sqrt(self.step)
        has_fallen = residual <= 0.2 * self.first_residual
        has_stalled = self.last_residual < residual <= 0.8 * self.first_residual
        self.last_residual = residual
        if self.count >= 0.25 * self.total or (self.accelerate and (has_fallen or has_stalled)):
            self._adapt_step()
            self.anchor = self.state = self.point
            self.count, self.first_residual, self.last_residual = 0, residual, math.inf

    def _run(self, count: int) -> float:
        """Iterate, and return the length of the last move."""
        run = self.compiled.run if self.compiled else self._run_in_numpy
        before, self.point, self.state = run(
            self.anchor, self.state, self.step, self.count, count, self.accelerate
        )
        self.count += count
        self.total += count
        z, w, dual = (p - b for p, b in zip(self.point, before, strict=True))
        dual = self.step * dual
        residual = norm(z - self.split.adjoint(dual), w + dual)
        self.movement = norm(z, w, dual) / (norm(self.point.z, self.step * self.point.dual) or 1.0)
        return residual

    def _run_in_numpy(
        self, anchor: Point, state: Point, step: float, done: int, count: int, accelerate: bool
    ) -> tuple[Point, Point, Point]:
        for iteration in range(done, done + count):
            before = state
            state = output = alternate(self.split, before, step)
            if accelerate:
                share, parts = 1 / (iteration + 2), zip(anchor, output, before, strict=True)
                state = Point(*(share * a + (1 - share) * (2 * o - b) for a, o, b in parts))
        return before, output, state

    def _adapt_step(self) -> None:
        """Balance the distances that the primal and the dual have travelled."""
        z, w, dual = (p - a for p, a in zip(self.point, self.anchor, strict=True))
        primal_way = norm(z, w)
        if self.split.is_factorised:
            dual_way = norm(self.split.adjoint(dual), dual)
        else:
            dual_way = norm(dual) / math.sqrt(self.split.solve(np.ones(1))[0])
        if self.movement > 1e-13 and dual_way:
            self.step *= math.sqrt(min(max(primal_way / dual_way / self.step, 0.02), 50))
