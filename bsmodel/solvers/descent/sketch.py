"""With many signals, choose the first working set from a few random mixtures of them.

A pass over A costs in proportion to the signals, and the first one only ranks the groups. A group
that the mixtures hide is found by the next pass, which is exact.
"""

import math
from functools import lru_cache

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.fits import L2
from bsmodel.numerics.arrays import Array, read_only
from bsmodel.solvers.common.design import Design

from .scores import Scores

_MIXTURES = 8
_LEAST_WORK = 1e7  # multiply-adds in an exact pass
# Unless some group is this far beyond its threshold, the answer may be zero.
_SURE = 3
# The estimates scatter by a quarter, so one group in this many, the strongest, is measured exactly.
_RECHECKED = 10


def sketched_pulls(design: Design, scores: Scores) -> Array | None:
    """Estimates of the pulls at x = 0, unless an exact pass is the better choice."""
    model, n_signals = scores.model, scores.model.y.shape[1]
    if n_signals < 3 * _MIXTURES or model.operator.n_stored * n_signals < _LEAST_WORK:
        return None
    if model.operator.kind != "dense":  # only there is a pass bound by arithmetic
        return None
    is_on_norms = not (model.nonneg or scores.penalty.on_entries)
    if not (isinstance(model.fit, L2) and is_on_norms and model.memory is None):
        return None
    pulls = scores.pulls(design.correlate(design.target @ _mixing(n_signals), in_any_order=True))
    urgency = scores.urgency(pulls)
    if not urgency.max() > _SURE:
        return None
    count, groups = len(pulls) // _RECHECKED, model.groups
    best = np.sort((-urgency).argpartition(count)[: count + 1])
    if 5 * len(indices := groups.columns(best)) > model.operator.shape[1]:  # too much to copy
        return pulls
    exact = design.columns(indices).correlate(design.target)
    pulls[best] = Grouping(np.arange(len(exact)), groups.sizes[best]).norms(exact)
    return pulls


@lru_cache(maxsize=4)
def _mixing(n_signals: int) -> Array:
    """It keeps the squared norm of any row, on average."""
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((n_signals, _MIXTURES)))[0]
    return read_only(basis * math.sqrt(n_signals / _MIXTURES))
