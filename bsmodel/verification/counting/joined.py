"""A global bound for a count beside `L21` or bounds, by a depth-first search over supports.

A fast solver only proposes points. Each bound is evaluated here by weak duality, and each point's
objective afresh, so a faulty solver cannot change the verdict.
"""

import math
from contextlib import suppress

import numpy as np

from bsmodel.model.derived.counted import Counted
from bsmodel.model.derived.duality import DualBound
from bsmodel.model.derived.recession import NoMinimumError
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.solvers.session import solve_quietly

from .limits import Clock, Proof

_MOST_ITERATIONS = 2000


class JoinedSearch:
    def __init__(self, model: Model, x: Array, objective: float, tol: float) -> None:
        self.model, self.counted, self.tol = model, Counted(model), tol
        self.lowest, self._x = objective, x
        self.best: Array | None = None

    def run(self, clock: Clock) -> Proof:
        counted, closed, count = self.counted, math.inf, 0
        stack = [(0.0, counted.is_certain, ~counted.is_certain, self._x)]
        with clock.paused():  # the first solve may compile
            self._bound(counted.groups.nonzero(self._x) | counted.is_certain, 0.0, self._x, clock)
        while stack:
            if clock.left <= 0:
                lowest = min(closed, self.lowest, *(node[0] for node in stack))
                return Proof(lowest or None, clock.ran_out(f"after {count} nodes"))
            inherited, chosen, undecided, x = stack.pop()
            undecided, count = undecided & counted.candidates(chosen), count + 1
            extra = counted.price * undecided * counted.envelope(self.lowest)
            bound, x = self._bound(chosen | undecided, extra, x, clock)
            bound = max(inherited, bound + counted.cost(chosen))
            if bound >= self._target or not undecided.any():
                closed = min(closed, bound)
                continue
            group = np.where(undecided, counted.groups.norms(x), -1).argmax()
            pick = np.arange(len(chosen)) == group
            stack += [(bound, option, undecided & ~pick, x) for option in (chosen, chosen | pick)]
        is_loose = closed < self.lowest * (1 - self.tol)
        obstacle = "the dual bound of some support stayed loose" if is_loose else None
        return Proof(min(closed, self.lowest), obstacle)

    @property
    def _target(self) -> float:
        return self.lowest * (1 - self.tol / 2)

    def _bound(
        self, allowed: Array, extra: Array | float, start: Array, clock: Clock
    ) -> tuple[float, Array]:
        """A bound on the convex problem on these groups, and a point near its optimum."""
        x = self.model.zeros()
        if (found := self.counted.on(allowed, extra)) is None:
            self._offer(x)
            return self.model.value(x), x
        convex, rows = found
        bound, lower, point = DualBound(convex), 0.0, convex.pulled_inside(start[rows])
        with suppress(NoMinimumError):
            # A dual point read off x may be far less accurate than x's objective.
            for tol in (min(self.tol / 100, 1e-6), 1e-11):
                step = solve_quietly(
                    convex, _MOST_ITERATIONS, x0=point, tol=tol, deadline=clock.end
                ).best
                duals = [-convex.fit.gradient(convex.residual(point := step.x)), step.dual]
                lower = max(lower, *(bound(dual, point) for dual in duals if dual is not None))
                if lower >= self._target or step.objective - lower <= self.tol / 4 * self.lowest:
                    break
        x[rows] = point
        self._offer(x)
        return lower, x

    def _offer(self, x: Array) -> None:
        if (objective := self.model.objective(x)) < self.lowest:
            self.lowest, self.best = objective, x
