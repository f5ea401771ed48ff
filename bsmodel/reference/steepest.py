"""Steepest descent as a conic program, for residuals in a fit's kink or overlapping groups."""

import cvxpy as cp
import numpy as np

from bsmodel.fits import RadialFit
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import ConicPenalty
from bsmodel.terms import viewed_as

from .conic import solve_conic
from .program import real_parts, residual_parts
from .quantity import Quantity
from .size import explicit_matrix

# Unpenalised directions are flat only to the accuracy of x, so they need a limit.
_FREE_REACH = 1e4


def steepest_pull_with_kinks(model: Model, x: Array, gradient: Array, in_kink: Array) -> float:
    """The fastest fall of the fit from x, along directions whose penalty rises at rate one."""
    column, strength = model.operator.typical_column_norm, model.strengths.max()
    slope = np.abs(gradient).max()
    direction = cp.Variable(x.shape, complex=model.is_complex)
    parts = real_parts(direction)
    constraints: list[cp.Constraint] = []
    image = residual_parts(model, explicit_matrix(model) / column, parts, np.zeros_like(model.y))
    pairs = zip((gradient.real, gradient.imag), image, strict=False)
    rate = sum(cp.sum(cp.multiply(pull / slope, part)) for pull, part in pairs)
    if in_kink.any() and model.fit.is_convex:
        moves = Quantity(image, np.ones(len(model.y)), constraints).magnitudes()[in_kink.ravel()]
        rate += (
            viewed_as(model.fit, RadialFit).slope(np.zeros(in_kink.shape))[in_kink] / slope @ moves
        )
    elif in_kink.any():
        constraints += [part[in_kink] == 0 for part in image]
    if model.ridge:
        pairs = zip((x.real, x.imag), parts, strict=False)
        rate += model.ridge / (slope * column) * sum(cp.sum(cp.multiply(*pair)) for pair in pairs)
    if model.nonneg:
        at_zero = np.abs(x) <= 1e-9 * np.abs(x).max()
        constraints.append(direction[at_zero] >= 0)
    constraints += [cp.abs(part) <= _FREE_REACH for part in parts]
    step = Quantity(parts, np.ones(len(x)), constraints)
    constraints.append(
        viewed_as(model.penalty, ConicPenalty).near_zero().to_cvxpy(step) / strength <= 1
    )
    program = cp.Problem(cp.Minimize(rate), constraints)
    bound = solve_conic(program).lower_bound
    if bound is None:
        raise RuntimeError("CVXPY could not find lam_max for these data. Rescale the columns of A")
    return float(max(-bound, 0.0) * slope * column / strength)
