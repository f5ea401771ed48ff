"""Set to zero the groups that are only a solver's dust.

Size alone cannot tell dust from a small, real group. So small groups go only if a point without
them is as good: x with them dropped, or with the other groups making up for them.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bsmodel.fits import NoiseBound, SmoothFit
from bsmodel.model.model import FEASIBILITY_TOL, Model
from bsmodel.numerics.arrays import Array, dot
from bsmodel.penalties import (
    LOP,
    GroupPenalty,
    JointPenalty,
    LatentL21,
    ThresholdPenalty,
    stated_parts,
)
from bsmodel.solvers.common.some_columns import SomeColumns
from bsmodel.solvers.declaration import Step
from bsmodel.terms import has, viewed_as

# Sizes relative to the largest group. A near twin of an active column costs so little more than it
# that a proof of optimality leaves it room to be large.
_ROUNDING, _TRACE, _TWIN = 1e-9, 1e-5, 3e-2
_LEVELS = (_ROUNDING, 1e-7, 1e-6, _TRACE, 1e-4, 1e-3, _TWIN)
# What making up for dust may cost: the work of a factorisation, or products with A in all.
_WORK_IF_SMOOTH, _WORK = 2e6, 1e8
_ITERATIONS, _ALL_ITERATIONS = 25, 100
_LARGE_GRID = 2000  # entries


def without_dust(
    model: Model, step: Step, tol: float, ceiling: float, is_proved: bool, has_exact_zeros: bool
) -> Step:
    """The objective stays below ``ceiling``. ``step`` itself comes back if nothing can go."""
    x = step.x
    if has_exact_zeros and not isinstance(model.penalty, LatentL21):
        norms = model.groups.norms(x)
        kept = norms[norms > 0]
        if not kept.size:
            return step
        if model.strengths @ norms <= _ROUNDING * step.objective and not model.free_columns.size:
            return _Sweep(model, step, tol, ceiling).run(np.zeros(len(x)), _ROUNDING)
        if kept.min() > 1e-6 * (largest := kept.max()):
            return step
        return _Sweep(model, step, tol, ceiling).run(model.groups.spread(norms / largest), 1e-6)
    parts = stated_parts(model.penalty)
    if (
        has(model.penalty, JointPenalty)
        or not x.any()
        # A solver that leaves zeros leaves little dust, which is then not worth several solves.
        or (_is_costly_to_try(model) and not x.all())
        or (all(part.on for part in parts) and not model.nonneg)
    ):
        return step
    sizes = _row_sizes(model, x)
    # All of x may be dust, so y has a say in what is small.
    expected = model.typical_residual * math.sqrt(model.y.size) / model.operator.typical_column_norm
    sizes /= max(sizes.max(), expected) or 1.0
    free = model.free_columns
    sizes[free] = np.where(sizes[free] <= _ROUNDING, 0, np.inf)
    top = _TWIN if is_proved and model.is_convex and not has_exact_zeros else _TRACE
    if not (x.any(axis=1) & (sizes <= top)).any():
        return step
    return _Sweep(model, step, tol, ceiling).run(sizes, top)


def _is_costly_to_try(model: Model) -> bool:
    """Along several axes, one value of `LOP` takes many minimum cuts."""
    if not isinstance(lop := model.penalty, LOP) or math.prod(lop.grid) < _LARGE_GRID:
        return False
    return sum(lop.grid[axis] > 1 for axis in lop.linked_axes) > 1


def _row_sizes(model: Model, x: Array) -> Array:
    """For each row of x, the size of what would take it along in going."""
    groups = model.groups
    if isinstance(model.penalty, LatentL21):
        return groups.spread(groups.copies().norms(model.penalty.parts(x)), np.maximum)
    return groups.spread(groups.norms(x), np.minimum)


class _Sweep:
    def __init__(self, model: Model, step: Step, tol: float, ceiling: float) -> None:
        self.model, self.step, self.ceiling = model, step, ceiling
        self.value = model.value(step.x)
        self.allowed = {
            name: min(size + _ROUNDING * (100 if name == "constraints" else 1), FEASIBILITY_TOL)
            for name, size in model.violations(step.x).items()
        }
        # Under a smooth fit, dust only costs. At a kink, the rest of x has adjusted to it.
        self.is_smooth = has(model.fit, SmoothFit) and model.constraints is None
        self.slack = 1e-14 if self.is_smooth else tol / 20
        self.ceiling = min(ceiling, self.value * (1 + self.slack) + model.exact_fit)
        self.iterations = 0 if self.is_smooth else _ALL_ITERATIONS
        self.was_costly = False

    def run(self, sizes: Array, top: float) -> Step:
        """The smallest go first, so that what their going gains cannot pay for a real group."""
        model = self.model
        if self.is_smooth and model.is_convex and has(model.penalty, GroupPenalty):
            self._drop(self._unwanted(sizes <= top))
        below = -1.0
        for level in _LEVELS[: _LEVELS.index(top) + 1]:
            small = self.step.x.any(axis=1) & (sizes <= level)
            band, below = small & (sizes > below), level
            if not band.any() or self._drop(small):
                continue
            if level > _TRACE and self.was_costly:  # real groups begin here
                break
            if (band != small).any():
                self._drop(band)
        return self.step

    def _unwanted(self, small: Array) -> Array:
        """The small rows whose groups the fit would not pull back from zero."""
        model = self.model
        residual = model.residual(np.where(small[:, None], 0, self.step.x))
        pull = -model.operator.adjoint(model.fit.gradient(residual))
        norms = viewed_as(model.penalty, ThresholdPenalty).dual_norms(
            np.maximum(pull, 0) if model.nonneg else pull
        )
        resists = (norms <= model.strengths) & model.penalty.has_lam
        return small & model.groups.spread(resists) & self.step.x.any(axis=1)

    def _drop(self, rows: Array) -> bool:
        model = self.model
        for x in self._points_without(rows) if rows.any() else ():
            intercept = model.best_intercept(x)
            if self.allowed and model.constraints is None and not self._is_inside(x, intercept):
                continue
            value = model.value(x, intercept)
            if value > min(self.ceiling, self.value * (1 + self.slack) + model.exact_fit):
                continue
            if model.constraints is None or self._is_inside(x, intercept):
                self.step = replace(self.step, x=x, intercept=intercept, objective=value)
                self.value = value
                return True
        return False

    def _is_inside(self, x: Array, intercept: Array) -> bool:
        found = self.model.violations(x, intercept)
        return all(size <= self.allowed[name] for name, size in found.items())

    def _points_without(self, rows: Array) -> Iterator[Array]:
        model, x = self.model, self.step.x
        dropped = np.where(rows[:, None], 0, x)
        dropped = dropped if model.box is None else model.box.clipped(dropped)
        yield dropped
        kept = np.flatnonzero(dropped.any(axis=1))
        if not kept.size or (self.is_smooth and not model.is_convex):
            return
        has_kinks = not (has(model.fit, SmoothFit) or model.bounds_residual)
        m, iterations = len(model.y), None
        work = m * len(kept) * min(m, len(kept)) * (x.shape[1] if has_kinks else 1)
        is_at_hand = model.operator.is_in_memory or len(kept) <= self.iterations / 2
        self.was_costly = work > _WORK_IF_SMOOTH or not is_at_hand
        if work > (_WORK_IF_SMOOTH if self.is_smooth else _WORK) or not is_at_hand:
            if not self.iterations:
                return
            iterations, self.iterations = _ITERATIONS, self.iterations - _ITERATIONS
        columns = SomeColumns(model, kept, np.sqrt(np.linalg.norm(x[kept], axis=1)))
        lost, residual, roots = (
            model.operator.apply(x - dropped),
            model.residual(x),
            np.ones((m, 1)),
        )
        if has_kinks:  # a residual that sits in a kink must stay there
            roots = 1 / (np.abs(residual) / (np.abs(lost).max() or 1.0) + 1e-2)
        if isinstance(model.fit, NoiseBound):
            both = columns.fit(np.hstack([lost, residual]), roots, iterations, model.intercept)
            move = self._back_to_bound(columns, dropped, residual, *np.hsplit(both, 2))
        else:
            move = columns.fit(lost, roots, iterations, model.intercept)
        made_up = dropped.copy()
        made_up[kept] += move * (dropped[kept] != 0 if model.penalty.zeroes_entries else 1)
        yield model.pulled_inside(made_up)

    def _back_to_bound(
        self, columns: SomeColumns, dropped: Array, before: Array, move: Array, shrinkage: Array
    ) -> Array:
        """Rescale the part of the residual that the kept columns span, to end on the bound."""
        model, eps = self.model, viewed_as(self.model.fit, NoiseBound).eps
        fitted = dropped.copy()
        fitted[columns.indices] += move - shrinkage
        beyond, within = model.residual(fitted), columns.apply(shrinkage)
        within = within - model.intercept * within.mean(axis=0)
        room = max(eps**2, dot(before, before)) - dot(beyond, beyond)
        factor = math.sqrt(max(room, 0.0)) / (float(np.linalg.norm(within)) or 1.0)
        return move + (min(factor, 2.0 if eps else 1.0) - 1) * shrinkage
