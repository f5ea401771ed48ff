"""What a pass over A tells block descent: a bound on the optimum, and which groups to work on."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bsmodel.fits import L2
from bsmodel.model.derived.duality import can_span_free_columns
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import SweptPenalty
from bsmodel.terms import viewed_as

# A group this close to entering is worth a place in the working set. It must be closer if none is
# far beyond its threshold, as the pulls will then move little.
_NEAR, _NEAREST = 0.8, 0.95
# Smaller groups than this give more candidates for their columns, so fewer columns are tried.
_USUAL_SIZE, _THRIFT = 7, 0.15


class Visit(NamedTuple):
    """A point, with what a pass over A found there. The residual is minus the fit's gradient."""

    x: Array
    intercept: Array
    residual: Array
    correlation: Array
    fit: float  # its value
    # Only where the fit is not least squares: the coordinates in the absorbed span, and z - target.
    fixed: Array = np.zeros(0)
    argument: Array = np.zeros(0)


def pulls_on(penalty: SweptPenalty, correlation: Array, nonneg: bool) -> Array:
    """For each group, what its slope at zero must match to hold it there.

    With a cost on entries, the ratio of the two is above 1 exactly where that of the dual norm is,
    and is then no smaller. So it scales a dual point safely, without a search.
    """
    correlation = np.maximum(correlation, 0) if nonneg else correlation
    if not (on_entries := penalty.on_entries):
        return penalty.grouping.norms(correlation)
    sizes = np.abs(correlation)
    largest = penalty.grouping.sums(sizes.max(axis=1), np.maximum)
    return penalty.grouping.norms(np.maximum(sizes - on_entries, 0)) + largest.clip(max=on_entries)


class Scores:
    """Unpenalised groups are either absorbed into the design or, as ``free``, always worked on.

    A group at zero must move if its pull passes its slope. Under a concave penalty it may already
    gain by a jump at its threshold.
    """

    def __init__(self, model: Model) -> None:
        self.model, self._is_penalised = model, model.strengths > 0
        self.penalty = penalty = viewed_as(model.penalty, SweptPenalty)
        self.free, self.absorbs = (~self._is_penalised).nonzero()[0], False
        self.slopes = self.thresholds = model.strengths
        if not penalty.is_convex:
            curvature = model.typical_curvature * model.operator.typical_column_norm**2
            self.slopes, self.thresholds = (
                penalty.on_norms,
                penalty.threshold(curvature + model.ridge),
            )
        self._divisors = self.thresholds
        if self.free.size:
            self._divisors = np.where(self._is_penalised, self.thresholds, np.inf)
            self.absorbs = not (model.ridge or model.nonneg) and can_span_free_columns(model)
            if self.absorbs:
                self.free = self.free[:0]

    def needed_by(self, x: Array) -> Array:
        used = self.model.groups.nonzero(x) & self._is_penalised
        used[self.free] = True
        return used.nonzero()[0]

    def pulls(self, correlation: Array) -> Array:
        return pulls_on(self.penalty, correlation, self.model.nonneg)

    def urgency(self, pulls: Array) -> Array:
        return pulls / self._divisors

    def bound(self, pulls: Array, urgency: Array, fit_part: Callable[[float], float]) -> float:
        """The dual objective at the best feasible multiple of the residual.

        Without a ridge nothing prices the pull on ``free`` groups, and then it proves nothing.
        """
        scale, ridge = 1 / max(float(urgency.max()), 1.0), self.model.ridge
        if not ridge:
            return max(0.0, fit_part(scale))
        excesses = ((s, np.maximum(s * pulls - self.slopes, 0)) for s in {1.0, scale})
        return max(0.0, *(fit_part(s) - e @ e / (2 * ridge) for s, e in excesses))

    def choose(self, support: Array, urgency: Array, entering: Array) -> Array:
        """The support, and some of the groups closest to entering it, the most urgent first."""
        model, sizes = self.model, self.model.groups.sizes
        wanted = np.zeros(len(sizes), bool)
        wanted[support] = wanted[self.free] = True
        near = max(_NEAR, min(2 - float(urgency.max()), _NEAREST))
        candidates = (~wanted & (urgency > near)).nonzero()[0]
        # Working on this many columns costs about as much as one more round.
        n = model.operator.shape[1]
        affordable = math.sqrt(90 * n / model.y.shape[1])
        if isinstance(model.fit, L2):
            affordable *= min(n / len(sizes) / _USUAL_SIZE, 1.0) ** _THRIFT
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
