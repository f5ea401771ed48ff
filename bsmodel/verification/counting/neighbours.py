"""Look cheaply for a better support: add, drop or exchange one group, and refit."""

import math
from collections.abc import Iterator

import numpy as np

from bsmodel.numerics.arrays import Array

from .limits import Clock
from .supports import Fitted, Supports

# The groups tried in each vacancy: those that correlate best with the residual.
_SHORTLIST = 3
# In multiply-adds: a few tenths of a second in all, and the least that one fit costs.
_MOST_WORK, _OVERHEAD = 1e9, 1e6


def explore(supports: Supports, x: Array, clock: Clock) -> None:
    """Descend from the support of x, and then from the empty one."""
    model, work = supports.model, 0.0
    active = supports.counted[model.groups.nonzero(x)[supports.counted]].tolist()
    operator = model.operator
    squares = model.groups.sums(operator.column_squares()) if operator.is_in_memory else 1.0
    scales = np.sqrt(np.where(squares, squares, 1) / model.groups.sizes)
    for support in [active, []] if active else [active]:
        rank, is_moving = (math.inf, math.inf), True
        while is_moving:
            is_moving = False
            for trial in _moves(supports, support, scales):
                width = len(model.free_columns) + float(model.groups.sizes[trial].sum())
                height = len(model.y) + width * (model.ridge > 0)
                work += _OVERHEAD + 8 * height * width * min(height, width)
                work += model.operator.n_stored * model.y.shape[1] / _SHORTLIST
                if work > _MOST_WORK or clock.left <= 0:
                    return
                if (found := _rank(supports.fit(trial))) < rank:
                    is_moving, support, rank = is_moving or trial != support, trial, found


def _rank(fitted: Fitted) -> tuple[float, float]:
    """Until a noise bound is met, a smaller residual is progress."""
    return fitted.value, float(np.linalg.norm(fitted.residual)) if math.isinf(fitted.value) else 0


def _moves(supports: Supports, support: list[int], scales: Array) -> Iterator[list[int]]:
    model, weights = supports.model, supports.weights
    others = np.setdiff1d(supports.counted, support)
    for leaving in [None, *support]:
        kept = [group for group in support if group != leaving]
        yield kept
        pull = model.operator.adjoint(supports.roots * supports.fit(kept).residual)
        scores = model.groups.norms(np.maximum(pull, 0) if model.nonneg else pull) / scales
        affordable = others[weights[others] + weights[kept].sum() <= supports.budget]
        for group in affordable[np.argsort(-scores[affordable], kind="stable")[:_SHORTLIST]]:
            yield [*kept, int(group)]
