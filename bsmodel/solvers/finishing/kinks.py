"""Put x exactly on the kinks that a solver only approached: zeros of each term, and the bounds.

A zero of D x is no entry to drop, so x moves to the nearest point that has it.
"""

import math
from dataclasses import replace

import numpy as np

from bsmodel.fits import SmoothFit
from bsmodel.model.model import FEASIBILITY_TOL, Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import Part, ZeroRows, parts_of
from bsmodel.solvers.declaration import Step
from bsmodel.terms import has

# Distances, relative to the size of x.
_LEVELS = (1e-13, 1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)
_MOST_PATTERNS = 16  # signals with other entries held each need a projection of their own
_MOST_FAILURES = 3


def on_its_kinks(model: Model, step: Step, tol: float, ceiling: float) -> Step:
    """The nearest go first, so that what they gain cannot pay for a real group."""
    if not (step.x.any() and math.isfinite(step.objective)):
        return step
    kinks = _Kinks(model, step.x)
    if (count := kinks.count(0.0)) == kinks.count(_LEVELS[-1]):
        return step
    value, failures = model.value(step.x), 0
    allowed = {k: min(v + 1e-8, FEASIBILITY_TOL) for k, v in model.violations(step.x).items()}
    # At a kink of the fit or of a constraint, the rest of x has adjusted to the dust.
    is_smooth = has(model.fit, SmoothFit) and allowed.keys() <= {"bounds", "nonneg"}
    slack = 1e-12 if is_smooth else tol / 20
    ceiling = min(ceiling, value * (1 + slack) + model.exact_fit)
    for level in _LEVELS:
        if count == (count := kinks.count(level)):
            continue
        if (x := kinks.point(level)) is None:
            break
        intercept = model.best_intercept(x)
        found, excesses = model.value(x, intercept), model.violations(x, intercept)
        is_inside = all(size <= allowed[name] for name, size in excesses.items())
        if is_inside and found <= min(ceiling, value * (1 + slack) + model.exact_fit):
            extras = step.extras.copy()
            extras.pop("supports", None)
            step = replace(step, x=x, intercept=intercept, objective=found, extras=extras)
            value = found
        elif (failures := failures + (level > _LEVELS[1])) == _MOST_FAILURES:
            break
    return step


class _Kinks:
    """How far x is from each one, relative to its size."""

    def __init__(self, model: Model, x: Array) -> None:
        self.model, self.x = model, x
        # All of x may be dust, so y has a say in what is small.
        self.size = max(float(np.abs(x).max()), 1e-3 * model.typical_entry)
        parts = parts_of(model.penalty)
        self.rows = [(part, self._row_distances(part)) for part in parts]
        self.entries, self.targets = np.full(x.shape, np.inf), np.zeros_like(x)
        limits = [] if model.box is None else [model.box.low, model.box.high]
        if model.nonneg or any(part.on is None and part.term.zeroes_entries for part in parts):
            limits.append(model.zeros())
        for limit in limits:
            is_nearer = (distances := np.abs(x - limit) / self.size) < self.entries
            self.entries[is_nearer], self.targets[is_nearer] = (
                distances[is_nearer],
                limit[is_nearer],
            )

    def _row_distances(self, part: Part) -> Array:
        term = part.term
        image = part.image(self.x) / part.gains(len(self.x))[:, None] / self.size
        distances = np.abs(image).max(axis=1)
        if not term.zeroes_entries:
            distances = term.grouping.spread(term.grouping.sums(distances, np.maximum), np.minimum)
        return np.where(term.column_strengths > 0, distances, np.inf)

    def count(self, level: float) -> int:
        return sum(int((d <= level).sum()) for d in (self.entries, *(d for _, d in self.rows)))

    def point(self, level: float) -> Array | None:
        """On every kink within this distance."""
        zeros = ZeroRows(((part, distances <= level) for part, distances in self.rows), len(self.x))
        held = self.entries <= level
        x = np.where(held, self.targets, self.x)
        alike: dict[bytes, list[int]] = {}
        for signal, pattern in enumerate(held.T):
            alike.setdefault(pattern.tobytes(), []).append(signal)
        if len(alike) > _MOST_PATTERNS:  # then only the rows that every signal holds stay put
            alike, held = {b"": list(range(x.shape[1]))}, held & held.all(axis=1, keepdims=True)
        for signals in alike.values():
            if (moved := zeros.nearest(x[:, signals], held[:, signals[0]])) is None:
                return None
            x[:, signals] = moved
        return self.model.pulled_inside(x)
