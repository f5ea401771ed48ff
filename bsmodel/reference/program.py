"""Compile a convex model to a CVXPY problem."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from bsmodel.fits import ConicFit
from bsmodel.model.constraints import build_constraints
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, Matrix
from bsmodel.penalties import ConicPenalty
from bsmodel.terms import viewed_as

from .quantity import Quantity, scale_rows
from .units import Units
from .user_constraints import normalised


@dataclass(frozen=True)
class Program:
    problem: cp.Problem
    x: cp.Variable
    quantity: Quantity  # x, as the terms saw it


def compile_program(model: Model, matrix: Matrix, units: Units | None = None) -> Program:
    """With no ``units``, the variable and the objective are in the user's units."""
    (m, n), n_signals = model.operator.shape, model.y.shape[1]
    variable = cp.Variable(model.x_shape, complex=model.is_complex, name="x")
    parts = real_parts(cp.reshape(variable, (n, n_signals), order="C"))
    constraints = [variable >= 0] if model.nonneg else []
    if units is None:
        x = Quantity(parts, np.ones(n), constraints)
        residual = Quantity(
            residual_parts(model, matrix, parts, model.target), np.ones(m), constraints
        )
    else:
        x = Quantity(parts, units.x, constraints)
        scaled = matrix @ sparse.diags_array(units.x / units.y)
        # A variable of its own keeps A out of the fit's cones, which would repeat it.
        own = [cp.Variable(model.y.shape) for _ in parts]
        differences = residual_parts(model, scaled, parts, model.centred_y / units.y)
        for part, difference in zip(own, differences, strict=True):
            constraints.append(units.residual / units.y * part == difference)
        residual = Quantity(own, np.full(m, units.residual), constraints)

    objective = viewed_as(model.fit, ConicFit).to_cvxpy(residual)
    objective += viewed_as(model.penalty, ConicPenalty).to_cvxpy(x)
    if model.ridge:
        # In the largest unit, or CVXPY's own variable for the squares could be huge.
        largest = x.row_units.max()
        squares = (cp.sum_squares(scale_rows(x.row_units / largest, part)) for part in parts)
        objective += model.ridge / 2 * largest**2 * sum(squares)
    if model.constraints is not None:
        own_rules = build_constraints(model.constraints, scale_rows(x.row_units, variable))
        for rule in own_rules:
            constraints += [rule] if units is None else normalised(rule, variable)
    objective = objective if units is None else objective / units.objective
    return Program(cp.Problem(cp.Minimize(objective), constraints), variable, x)


def real_parts(expression: cp.Expression) -> list[cp.Expression]:
    return [cp.real(expression), cp.imag(expression)] if expression.is_complex() else [expression]


def residual_parts(
    model: Model, matrix: Matrix, x: list[cp.Expression], y: Array
) -> list[cp.Expression]:
    """The real and imaginary parts of A x + intercept - y."""
    parts = [matrix.real @ part for part in x]
    if model.operator.is_complex:
        parts = [parts[0] - matrix.imag @ x[1], parts[1] + matrix.imag @ x[0]]
    if model.intercept:
        intercept = cp.Variable(model.x_shape[1:], complex=model.is_complex, name="intercept")
        shifts = real_parts(cp.reshape(intercept, (1, y.shape[1]), order="C"))
        parts = [part + np.ones((len(y), 1)) @ b for part, b in zip(parts, shifts, strict=True)]
    return [part - target for part, target in zip(parts, (y.real, y.imag), strict=False)]
