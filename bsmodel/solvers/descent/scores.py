"""What a pass over A tells block descent: a bound on the optimum, and which groups to work on."""

import math
from typing import NamedTuple

import numpy as np

from bsmodel.model.duality import DualBound, can_span_free_columns
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, dot
from bsmodel.solvers.common.design import Design

# A group this close to entering is worth a place in the working set.
_NEAR = 0.8


class Visit(NamedTuple):
    """A point, with what a pass over A found there."""

    x: Array
    residual: Array
    correlation: Array


class Scores:
    """Unpenalised groups are either absorbed into the design or, as ``free``, always worked on."""

    def __init__(self, model: Model) -> None:
        self.model, self._is_penalised = model, model.strengths > 0
        self.free, self.absorbs = (~self._is_penalised).nonzero()[0], False
        self._repaired_bound: DualBound | None = None
        self._divisors = model.strengths
        if self.free.size:
            self._divisors = np.where(self._is_penalised, model.strengths, np.inf)
            self.absorbs = not (model.ridge or model.nonneg) and can_span_free_columns(model)
            if self.absorbs:
                self.free = self.free[:0]
            elif not model.ridge:  # nothing prices their pull, so the dual point must be repaired
                self._repaired_bound = DualBound(model)

    def needed_by(self, x: Array) -> Array:
        used = self.model.groups.nonzero(x) & self._is_penalised
        used[self.free] = True
        return used.nonzero()[0]

    def judge(
        self, design: Design, visit: Visit, is_estimate: bool
    ) -> tuple[Array, float, float | None]:
        """Each group's pull over its strength, a bound to steer by, and the proved bound."""
        model, (x, residual, correlation) = self.model, visit
        pulls = model.groups.norms(np.maximum(correlation, 0) if model.nonneg else correlation)
        urgency = pulls / self._divisors
        # The dual objective at the best feasible multiple of the residual.
        linear, squares = dot(residual, design.target), dot(residual, residual)
        scale = 1 / max(float(urgency.max()), 1.0)
        if model.ridge:
            excesses = ((s, np.maximum(s * pulls - model.strengths, 0)) for s in (1.0, scale))
            bound = max(
                s * linear - s**2 * squares / 2 - e @ e / (2 * model.ridge) for s, e in excesses
            )
        else:
            bound = scale * linear - scale**2 * squares / 2
        bound = max(0.0, bound)
        if (repaired := self._repaired_bound) is not None:
            dual = design.weighted(residual)
            return urgency, bound, repaired(dual, x) if repaired.is_available else None
        rounding = design.absorbed_rounding(x) * math.sqrt(squares)
        return urgency, bound, 0.0 if is_estimate else bound - rounding

    def choose(self, support: Array, urgency: Array, entering: Array) -> Array:
        """The support, and some of the groups closest to entering it, the most urgent first."""
        model, sizes = self.model, self.model.groups.sizes
        wanted = np.zeros(len(sizes), bool)
        wanted[support] = wanted[self.free] = True
        candidates = (~wanted & (urgency > _NEAR)).nonzero()[0]
        # Working on this many columns costs about as much as one more round.
        affordable = math.sqrt(90 * model.operator.shape[1] / model.y.shape[1])
        room = int(max(sizes[support].sum(), affordable, 120))
        if len(candidates) > 4 * room:  # sort only those that could fit
            candidates = candidates[(-urgency[candidates]).argpartition(room)[: room + 1]]
        order = candidates[(-urgency[candidates]).argsort()]
        count = max(int(sizes[order].cumsum().searchsorted(room)) + 1, 10)
        wanted[order[:count]] = True
        if not entering[order[:count]].any():
            wanted[entering.nonzero()[0][:count]] = True
        chosen = wanted.nonzero()[0]
        return chosen[(-urgency[chosen]).argsort()]
