"""Along a path, prove most groups inactive without a pass over A.

A new residual lies close to the span of a few earlier ones, whose correlations are known. What is
left outside that span can add at most its length times a group's norm to the group's pull.
"""

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array

from .scores import Scores
from .working_set import WorkingSet

_ANCHORS = 8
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
        self.residuals: list[Array] = []
        self.correlations: list[Array] = []

    def correlate(self, working: WorkingSet, scores: Scores, residual: Array) -> Array:
        """Exact for the working set and for any group that could pass its threshold. The rest are
        estimates, which like the true values are below it."""
        design, model = working.held.design, scores.model
        if self.residuals:
            anchors = np.hstack(self.residuals)
            mix = np.linalg.lstsq(anchors, residual, rcond=1e-7)[0]
            estimate = np.hstack(self.correlations) @ mix
            outside = np.linalg.norm(residual - anchors @ mix) + 1e-7 * np.linalg.norm(residual)
            doubtful = scores.pulls(estimate) + outside * self.reach > scores.thresholds
            doubtful[working.members] = False
            indices = model.groups.columns(doubtful.nonzero()[0])
            if len(indices) <= _MOST_DOUBTFUL * len(estimate):
                estimate[indices] = design.columns(indices).correlate(residual)
                estimate[working.indices] = working.held.correlate(residual)
                return estimate
        exact = design.correlate(residual)
        self.residuals[:] = [*self.residuals[1 - _ANCHORS :], residual]
        self.correlations[:] = [*self.correlations[1 - _ANCHORS :], exact]
        return exact
