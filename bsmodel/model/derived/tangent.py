"""The convex problem that touches a nonconvex one from above at a point.

Each concave term is replaced by its tangent, less a constant. Solving it never raises the
objective, and a local minimum solves it.
"""

from dataclasses import replace

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import Composite, Part, TangentPenalty
from bsmodel.penalties.joined import nonconvex_part, with_term
from bsmodel.terms import viewed_as

from .counted import Counted, is_joined

# A fit's infinite slope at zero becomes this multiple of its typical one.
_WALL = 1e4
# In a sum, a penalty's infinite slope becomes a multiple of the correlation at zero. A finite slope
# holds a group at zero once it exceeds that group's multiplier, and a lower one is easier to solve.
WALLS = (1.0, 1e2, 1e4, 1e6)
_AS_INFINITE = 1e60  # an x that falls towards zero gives slopes whose squares would overflow
_BREACH = 1e-5  # of the largest entry of x: a held group that is larger has left zero


def tangent_at(
    model: Model,
    x: Array,
    residual: Array,
    x_smoothing: float = 0.0,
    fit_smoothing: float = 0.0,
    wall: float = WALLS[0],
) -> tuple[Model, Array] | None:
    """The convex model and the rows of x that it covers, or None if every group is held at zero.

    A smoothing is added to each group's norm, or each residual's size, before taking the slope.
    """
    tangent, rows = model, np.arange(len(x))
    if not model.fit.is_convex:
        steepest = _WALL * model.typical_curvature * model.typical_residual
        tangent = replace(model, fit=model.fit.tangent(residual, fit_smoothing, steepest))
    if model.penalty.is_convex:
        return tangent, rows
    if is_joined(model):
        counted = Counted(tangent)
        return counted.on(counted.groups.nonzero(x) | counted.is_certain)
    part = nonconvex_part(model.penalty)
    term = viewed_as(part.term, TangentPenalty)
    slopes = term.tangent_slopes(model, part.image(x), residual, x_smoothing)
    movable = np.isfinite(slopes).nonzero()[0]
    if isinstance(model.penalty, Composite):
        typical = _typical_multiplier(model, part)
        slopes = np.where(slopes < _AS_INFINITE * typical, slopes, wall * typical)
    elif len(movable) < len(slopes):
        return tangent.on_groups(movable, slopes[movable]) if movable.size else None
    norm = term.norm_with(1.0, slopes).bound_to(term.grouping, model.x_shape)
    if isinstance(model.penalty, Composite):
        norm = with_term(model.penalty, part, norm)
    return replace(tangent, penalty=norm), rows


def breaches_wall(model: Model, x: Array, residual: Array, moved: Array) -> bool:
    """Whether a group that the exact tangent at x holds at zero is not zero in ``moved``."""
    if not isinstance(model.penalty, Composite) or model.penalty.is_convex:
        return False
    part = nonconvex_part(model.penalty)
    slopes = viewed_as(part.term, TangentPenalty).tangent_slopes(model, part.image(x), residual, 0)
    norms = part.term.grouping.norms(part.apply(moved))[np.isinf(slopes)]
    return bool((norms > _BREACH * gain_of(part) * np.abs(moved).max()).any())


def gain_of(part: Part) -> float:
    """About how much larger the term's argument is than x."""
    return 1.0 if part.on is None else part.on.typical_column_norm


def _typical_multiplier(model: Model, part: Part) -> float:
    slope = model.typical_curvature * model.typical_residual * model.operator.typical_column_norm
    return slope * np.sqrt(model.y.size) / gain_of(part)
