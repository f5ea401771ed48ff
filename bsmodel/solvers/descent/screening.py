"""Along a path, prove most groups inactive without a pass over A.

A new residual lies close to the span of a few earlier ones, whose correlations are known. What is
left outside that span can add at most its length times a group's norm to the group's pull.
"""

import math

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, dot

from .scores import Scores
from .working_set import WorkingSet

_ANCHORS = 5
# Gathering columns costs about twice as much as reading them in a pass.
_MOST_DOUBTFUL = 0.12
_LEAST_ENTRIES = 1.5e6


class Screening:
    @staticmethod
    def pays(model: Model) -> bool:
        is_large = model.operator.kind == "dense" and model.operator.n_stored >= _LEAST_ENTRIES
        return model.memory is not None and is_large and model.y.shape[1] == 1 and not model.ridge

    def __init__(self, working: WorkingSet) -> None:
        design = working.held.design
        self.reach = np.sqrt(
            design.model.groups.sums(design.model.operator.column_squares(design.roots))
        )
        (m, n), dtype = design.model.operator.shape, design.model.y.dtype
        # Rings of the last few exact passes.
        self.residuals = np.zeros((_ANCHORS, m), dtype)
        self.correlations = np.zeros((_ANCHORS, n), dtype)
        self.to_mix = np.zeros((_ANCHORS, m), dtype)  # least squares on the residuals
        self.n_passes = 0

    def correlate(self, working: WorkingSet, scores: Scores, residual: Array) -> Array:
        """Exact for the working set and for any group that could pass its threshold. The rest are
        estimates, which like the true values are below it."""
        design, model, flat = working.held.design, scores.model, residual[:, 0]
        if self.n_passes:
            mix = self.to_mix @ flat
            estimate, left = (mix @ self.correlations)[:, None], flat - mix @ self.residuals
            outside = math.sqrt(dot(left, left)) + 1e-7 * math.sqrt(dot(flat, flat))
            doubtful = scores.pulls(estimate) + outside * self.reach > scores.thresholds
            doubtful[working.members] = False
            indices = model.groups.columns(doubtful.nonzero()[0])
            if len(indices) <= _MOST_DOUBTFUL * len(estimate):
                estimate[indices] = working.held.correlate_others(indices, residual)
                estimate[working.indices] = working.held.correlate(residual)
                return estimate
        exact, slot = design.correlate(residual), self.n_passes % _ANCHORS
        self.residuals[slot], self.correlations[slot] = flat, exact[:, 0]
        self.to_mix[:] = np.linalg.pinv(self.residuals.T, rcond=1e-7)
        self.n_passes += 1
        return exact
