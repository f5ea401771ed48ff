"""Score a held-out row whose level of a factor does not occur in the fold's training rows.

The fit says nothing of that level, so its prediction would be an accident of the coding: under
treatment contrasts, that of the first level. It gets the factor's mean effect instead.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array

from .folds import row_weights

Shift: TypeAlias = Callable[[Array], Array | float]


class Factor(NamedTuple):
    """A group with no more distinct rows than its columns and a constant can fit."""

    columns: Array
    rows: Array  # those that are not zero. The others share one more level
    levels: Array  # of these rows


def factors_of(model: Model) -> list[Factor]:
    """None are sought unless the problem promises that their coding makes no difference."""
    source, groups = model.source, model.groups
    is_centred = source.intercept or source.fit.flat_axis == 0
    by_groups = model.frame is not None and model.frame.form.standardize == "groups"
    if not (by_groups and is_centred and source.operator.is_in_memory):
        return []
    from scipy.sparse import csr_array

    (m, n), found = source.operator.shape, []
    # A random mix of a group's columns tells its distinct rows apart.
    mixes = np.random.default_rng(0).uniform(1, 2, n), groups.indices, groups.starts
    marks = csr_array(csr_array(mixes, (len(groups), n)) @ source.operator.matrix.T)
    marks.eliminate_zeros()
    for g in np.flatnonzero(groups.sizes > 1).tolist():
        part, most = slice(*marks.indptr[g : g + 2]), min(groups.sizes[g] + 1, m - 1)
        if len(set(marks.data[part][: most + 1].tolist())) <= most:  # a quick first look
            distinct, levels = np.unique(marks.data[part], return_inverse=True)
            if len(distinct) + (len(levels) < m) <= most:
                columns = groups.indices[groups.starts[g] : groups.starts[g + 1]]
                found.append(Factor(columns, marks.indices[part], levels))
    return found


def shift_of_unseen(source: Model, factors: list[Factor], train: Array, test: Array) -> Shift:
    """From x to what must be added to the predictions for the ``test`` rows."""
    m = len(source.y)
    weights, parts = np.bincount(train, row_weights(source)[train], m), []
    is_seen = weights > 0
    count = np.count_nonzero(is_seen)
    for columns, rows, levels in factors:
        counts = np.bincount(levels, is_seen[rows])
        lacks_zero = len(rows) < m and counts.sum() == count
        if lacks_zero or not counts.all():
            is_unseen = np.full(m, lacks_zero)
            is_unseen[rows] = counts[levels] == 0
            places, block = np.flatnonzero(is_unseen[test]), source.operator.matrix[:, columns]
            parts.append((places, columns, weights @ block / weights.sum(), block[test[places]]))

    def shift(x: Array) -> Array | float:
        total = np.zeros((len(test), *x.shape[1:]), np.result_type(x, source.y))
        for places, columns, means, block in parts:
            total[places] += means @ x[columns] - block @ x[columns]
        return total

    return shift if parts else lambda x: 0.0
