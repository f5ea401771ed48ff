"""An interior-point method in x itself, for any sum of norms and a floor.

With the barrier's weight μ and m = μ/s, a cone s‖x‖ becomes s (ρ - m log ρ), where
ρ = m + √(m² + ‖x‖²). Its gradient s x/ρ turns sharply near zero, so Newton's method carries x/ρ as
a variable of its own (Andersen, Christiansen, Conn and Overton, 2000), as it does the floor's μ/x.
A concave cost is replaced by its tangent at the start.
"""

from collections.abc import Callable

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.solvers.descent.charges import Layer

from .barrier import longest_step
from .unknowns import Unknowns, solver_for

_MOST_STEPS = 80


class _Cones:
    def __init__(self, layer: Layer, x: Array) -> None:
        self.layer, self.slopes = layer, layer.charges.slopes(layer.norms(x))
        self.count, self.dual = np.count_nonzero(self.slopes), np.zeros(len(x))
        self._divisors = np.where(self.slopes > 0, self.slopes, self.slopes.max() or 1.0)

    def _smoothed(self, x: Array, weight: float) -> tuple[Array, Array]:
        """The root, and ρ."""
        margins = weight / self._divisors
        roots = np.hypot(margins, self.layer.norms(x))
        return roots, margins + roots

    def rise(self, x: Array, step: Array, weight: float) -> float:
        (roots, radii), (new, _) = self._smoothed(x, weight), self._smoothed(x + step, weight)
        growth = self.layer.inner(step, 2 * x + step) / (roots + new)
        logs = np.log1p(np.maximum(growth / radii, 1e-16 - 1))
        return float(self.slopes @ growth - weight * logs @ (self.slopes > 0))

    def add_to(self, hessian: Array, descent: Array, x: Array, weight: float) -> None:
        (roots, radii), owners = self._smoothed(x, weight), self.layer.owners
        rates = self.slopes / radii
        descent -= rates[owners] * x
        self.layer.add_to(hessian, rates * (1 + 1e-13), self.dual, (rates / roots)[owners] * x)

    def follow(self, x: Array, step: Array, weight: float) -> None:
        """Take the dual's Newton step, and keep it inside the unit ball."""
        (roots, radii), layer = self._smoothed(x, weight), self.layer
        turn = (layer.inner(x, step) / roots)[layer.owners]
        dual = (x + step - turn * self.dual) / radii[layer.owners]
        self.dual = dual / np.maximum(layer.norms(dual), 1)[layer.owners]


class _Floor:
    def __init__(self, x: Array, weight: float) -> None:
        self.count, self.dual = len(x), weight / x

    def rise(self, x: Array, step: Array, weight: float) -> float:
        return -weight * float(np.log1p(step / x).sum())

    def add_to(self, hessian: Array, descent: Array, x: Array, weight: float) -> None:
        descent += weight / x
        np.fill_diagonal(hessian, hessian.diagonal() + self.dual / x)

    def follow(self, x: Array, step: Array, weight: float) -> None:
        change = (weight - self.dual * (x + step)) / x
        self.dual = self.dual + longest_step(self.dual, change) * change


def central_path(problem: Unknowns, gap: float, out_of_time: Callable[[], bool]) -> Array:
    """An x within about ``gap`` of the optimum, with no exact zeros."""
    gram, x, pull, layers, nonneg = problem
    scales = np.sqrt(np.maximum(gram.diagonal(), 0))
    cones = [_Cones(layer, x) for layer in layers]
    penalty = sum(cone.slopes @ cone.layer.norms(x) for cone in cones)
    weight = 0.1 * max(penalty, np.abs(pull) @ np.abs(x), gap) / len(x)
    if not (weight > 0 and scales.any()):
        return x
    terms: list[_Cones | _Floor] = [cone for cone in cones if cone.count]
    if nonneg:
        lift = 0.1 * max((scales * x).mean(), weight**0.5) / np.where(scales, scales, scales.max())
        x, pull = x + lift, pull - gram @ lift
        terms.append(_Floor(x, weight))
    count = sum(term.count for term in terms)
    for _ in range(_MOST_STEPS):
        hessian, descent = gram.copy(), pull.copy()
        for term in terms:
            term.add_to(hessian, descent, x, weight)
        if (solve := solver_for(hessian)) is None or out_of_time():
            break
        step = solve(descent)
        decrement, length = step @ descent, longest_step(x, step) if nonneg else 1.0
        if count * weight + decrement <= gap:
            break
        fall = gram @ step
        for _ in range(12):
            change = length * step @ (length * fall / 2 - pull)
            if change + sum(term.rise(x, length * step, weight) for term in terms) <= 0:
                break
            length /= 3
        else:
            break
        for term in terms:
            term.follow(x, step, weight)
        x, pull = x + length * step, pull - length * fall
        # The barrier may fall only while the iterate keeps up with it.
        if length > 0.3 and decrement <= 10 * count * weight:
            weight *= 0.2
    return x
