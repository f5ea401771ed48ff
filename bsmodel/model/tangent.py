"""The convex problem that touches a nonconvex one from above at a point.

Each concave term is replaced by its tangent, less a constant. Solving it never raises the
objective, and a local minimum solves it.
"""

from dataclasses import replace

import numpy as np

from bsmodel.fits import RadialFit, TangentFit
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import TangentPenalty
from bsmodel.terms import viewed_as

from .model import Model

# A fit's infinite slope at zero becomes this multiple of its typical one.
_WALL = 1e4


def tangent_at(
    model: Model, x: Array, residual: Array, x_smoothing: float = 0.0, fit_smoothing: float = 0.0
) -> tuple[Model, Array] | None:
    """The convex model and the rows of x that it covers, or None if every group is held at zero.

    A smoothing is added to each group's norm, or each residual's size, before taking the slope.
    """
    tangent, rows = model, np.arange(len(x))
    if not model.fit.is_convex:
        slopes = viewed_as(model.fit, RadialFit).slope(np.abs(residual) + fit_smoothing)
        wall = _WALL * model.typical_curvature * model.typical_residual
        tangent = replace(model, fit=TangentFit(np.minimum(slopes, wall)))
    if model.penalty.is_convex:
        return tangent, rows
    penalty = viewed_as(model.penalty, TangentPenalty)
    slopes = penalty.tangent_slopes(model, x, residual, x_smoothing)
    movable = np.isfinite(slopes).nonzero()[0]
    if len(movable) < len(slopes):
        return tangent.on_groups(movable, slopes[movable]) if movable.size else None
    norm = penalty.norm_with(1.0, slopes).bound_to(model.groups, model.x_shape)
    return replace(tangent, penalty=norm), rows
