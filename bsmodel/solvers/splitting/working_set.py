"""`adm` on a large sparse problem: iterate on the groups that matter, and prove the gap on all.

Fewer columns make an iteration cheaper, and lower ‖B‖, which limits the linearised step.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.data.operators import read_operator
from bsmodel.model.derived.duality import DualBound
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import GroupPenalty, ThresholdPenalty
from bsmodel.solvers.declaration import Settings, Step
from bsmodel.terms import has, viewed_as

from .convex import first_iteration, iterate
from .split import Split

# Iterations on every group, before the multiplier is trusted to rank them.
_SURVEY = 240
# A group is kept if its pull is this share of what would lift it off zero.
_NEAR = 0.85
# A smaller set must be at most this share of the present one, to be worth a restart.
_SMALLER = 0.7
_MOST_SHRINKS = 3


def takes_working_set(split: Split) -> bool:
    model = split.model
    is_large = model.operator.kind == "sparse" and split.matrix is None and not split.is_factorised
    is_ranked = has(model.penalty, ThresholdPenalty) and not model.has_users_term
    # A noise bound may be out of the reach of a few groups.
    return is_large and is_ranked and split.is_separable and DualBound(model).is_available


def solve_on_working_sets(
    split: Split, settings: Settings, accelerate: bool, polishes: bool
) -> Iterator[Step]:
    model, bound = split.model, DualBound(split.model)
    chosen, rows = np.ones(len(model.groups), bool), np.arange(split.n)
    count, shrinks, shrink_at, step_size = 0, 0, float(_SURVEY), None
    while True:
        iteration = first_iteration(split, settings, accelerate, step_size)
        for found in iterate(iteration, settings, polishes):
            assert found.dual is not None
            x = model.zeros()
            x[rows] = found.x
            lower = found.lower_bound if chosen.all() else bound(found.dual, x)
            yield replace(found, x=x, lower_bound=lower)
            count += found.iterations
            if not found.iterations:
                continue
            loads = _loads(model, found.dual, x)
            is_nonzero = model.groups.nonzero(x)
            wanted = (loads >= _NEAR) | is_nonzero | (model.strengths == 0)
            wanted[loads.argmax()] = True
            # The chosen groups overshoot too. One outside matters once it is what limits the bound.
            if loads[~chosen].max(initial=0) > max(loads[chosen].max(), 1):
                chosen = chosen | wanted
                break
            if count >= shrink_at and wanted.sum() <= _SMALLER * chosen.sum():
                chosen, shrinks = wanted, shrinks + 1
                shrink_at = 2 * count if shrinks < _MOST_SHRINKS else math.inf
                break
        smaller, rows = _on_groups(model, chosen.nonzero()[0])
        split, step_size = Split(smaller, split.factorise), iteration.step
        left = settings.max_iter - iteration.total
        settings = replace(settings, x0=x[rows], dual0=found.dual, max_iter=left)


def _loads(model: Model, dual: Array, x: Array) -> Array:
    """Each group's pull, as a share of the most that leaves it at zero. Zero if unpenalised."""
    pull = model.operator.adjoint(dual) - model.ridge * x
    norms = viewed_as(model.penalty, ThresholdPenalty).dual_norms(
        np.maximum(pull, 0) if model.nonneg else pull
    )
    return norms / np.where(model.strengths > 0, model.strengths, math.inf)


def _on_groups(model: Model, chosen: Array) -> tuple[Model, Array]:
    """The problem with every other group held at zero, and the rows of x that it keeps."""
    rows, size = model.groups.columns(chosen), model.groups.common_size
    if size:
        groups = Grouping.equal(size, len(rows))
    else:
        groups = Grouping(np.arange(len(rows)), model.groups.sizes[chosen])
    penalty = viewed_as(model.penalty, GroupPenalty)
    penalty = penalty.with_values(grouping=groups, group_weights=penalty.group_weights[chosen])
    operator = read_operator(model.operator.columns(rows))
    return replace(model, operator=operator, groups=groups, penalty=penalty, memory=None), rows
