"""Newton steps on the support, where the penalty is smooth.

Sweeps find the support fast, but then converge slowly on correlated or badly scaled columns.
"""

import numpy as np

from bsmodel.numerics.arrays import Array

from .unknowns import Unknowns, solver_for

_STEPS_PER_FACTORISATION = 4


def newton(problem: Unknowns) -> Array:
    """An x that is no worse. No unknown may be zero."""
    support = _Support(problem)
    solve = solver_for(support.hessian(is_exact=True))
    if solve is None and not all(layer.charges.is_convex for layer in problem.layers):
        solve = solver_for(support.hessian(is_exact=False))
    for _ in range(_STEPS_PER_FACTORISATION):
        if solve is None or not support.search(solve(support.descent())):
            break
    return support.x


class _Support:
    def __init__(self, problem: Unknowns) -> None:
        self.gram, self.x, self.pull, self.layers, self.nonneg = problem

    def descent(self) -> Array:
        """Minus the gradient."""
        total = self.pull
        for layer in self.layers:
            norms = layer.norms(self.x)
            total = total - (layer.charges.slopes(norms) / norms)[layer.owners] * self.x
        return total

    def hessian(self, is_exact: bool) -> Array:
        """Unless it is exact, that of the penalty's tangent, which is convex."""
        hessian = self.gram.copy()
        for layer in self.layers:
            norms = layer.norms(self.x)
            across, radial = layer.charges.slopes(norms) / norms, self.x / norms[layer.owners]
            along = across + is_exact * layer.charges.concavities(norms)
            layer.add_to(hessian, across * (1 + 1e-13), along[layer.owners] * radial, radial)
        return hessian

    def search(self, direction: Array) -> bool:
        """Step, stopping at zero whatever would pass through it. Say if the step was whole."""
        reach = self._reach(direction)
        first = min(reach.min(), 1.0)
        lengths = [t for t in (1.0, 0.3, 0.1, 0.03) if t > first] + [first, first / 4, first / 16]
        for length in lengths:
            trial = np.where(reach <= length, 0.0, self.x + length * direction)
            step = trial - self.x
            fall = self.gram @ step
            if self._penalty_change(trial, step) + step @ (fall / 2 - self.pull) < 0:
                self.x, self.pull = trial, self.pull - fall
                return bool(length == 1 and reach.min() > 1)
        return False

    def _reach(self, direction: Array) -> Array:
        """For each unknown, the length of the step that takes it to a kink."""
        x = self.x
        with np.errstate(divide="ignore", invalid="ignore"):
            reaches = [-x / direction] if self.nonneg else []
            for layer in self.layers:
                is_kinked = layer.charges.slopes(layer.norms(x)) > 0
                lengths = -layer.inner(x, x) / layer.inner(x, direction)
                reaches.append(np.where(is_kinked, lengths, np.inf)[layer.owners])
        return np.min(reaches, axis=0, where=np.greater(reaches, 0), initial=np.inf)

    def _penalty_change(self, trial: Array, step: Array) -> float:
        total = 0.0
        for layer in self.layers:
            norms, new = layer.norms(self.x), layer.norms(trial)
            growth = layer.inner(step, trial + self.x) / (norms + new)
            total += layer.charges.rise(norms, new, growth)
        return total
