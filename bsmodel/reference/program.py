"""Compile a convex model to a CVXPY problem."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import cvxpy as cp
import numpy as np
from scipy import sparse

from bsmodel.fits import ConicFit
from bsmodel.model.limits.constraints import build_constraints
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, Matrix
from bsmodel.penalties import ConicPenalty
from bsmodel.terms import viewed_as

from .parabola import Parabola
from .quantity import Quantity, scale_rows
from .units import Units
from .user_constraints import normalised


@dataclass(frozen=True)
class Program:
    problem: cp.Problem
    x: cp.Variable  # or its move from the centre
    quantity: Quantity  # x, as the terms saw it
    links: tuple[cp.Constraint, ...] = ()  # from A x to each real part of the fit's argument
    back: Callable[[Array], Array] = np.asarray  # the adjoint of what the links apply to A x

    def slope(self, units: Units) -> Array:
        """The fit's gradient at the answer, as the multipliers tell it."""
        real, *imaginary = (np.reshape(link.dual_value, link.shape) for link in self.links)
        return -units.objective * self.back(real + 1j * imaginary[0] if imaginary else real)


@dataclass(frozen=True)
class Centre:
    """A point from which the program measures its moves, so that large terms have cancelled."""

    x: Array  # as coefficients of the program's matrix
    residual: Array
    parabola: Parabola | None = None  # to stand in for the fit


def compile_program(
    model: Model, matrix: Matrix, units: Units | None = None, centre: Centre | None = None
) -> Program:
    """With no ``units``, the variable and the objective are in the user's units."""
    (m, n), n_signals = model.operator.shape, model.y.shape[1]
    variable = cp.Variable(model.x_shape, complex=model.is_complex, name="x")
    parts = moves = real_parts(cp.reshape(variable, (n, n_signals), order="C"))
    point: cp.Expression = variable
    if centre is not None and units is not None:
        start = centre.x / units.x[:, None]
        point = variable + start.reshape(model.x_shape)
        parts = [move + part for move, part in zip(moves, (start.real, start.imag), strict=False)]
    constraints = [point >= 0] if model.nonneg else []
    x = Quantity(parts, np.ones(n) if units is None else units.x, constraints)
    if 0 < len(model.free_columns) < n:  # a penalty takes its scale from the columns that it sees
        x.unit = float(np.median(np.delete(x.row_units, model.free_columns)))
    links: list[cp.Constraint] = []
    fit = viewed_as(model.fit, ConicFit)
    back: Callable[[Array], Array] = np.asarray
    if units is None:
        differences = residual_parts(model, matrix, parts, model.target)
        objective = fit.to_cvxpy(Quantity(differences, np.ones(m), constraints))
    elif centre is not None and centre.parabola is not None:
        scaled = matrix @ sparse.diags_array(units.x)
        (change,) = residual_parts(model, scaled, moves, 0 * model.y)
        objective, link = centre.parabola.to_cvxpy(change)
        links, back = [link], centre.parabola.back
        constraints += links
    else:
        size = units.y if centre is None else units.residual
        target = model.centred_y if centre is None else -centre.residual
        scaled, back = matrix @ sparse.diags_array(units.x / size), partial(np.multiply, 1 / size)
        # A variable of its own keeps A out of the fit's cones, which would repeat it.
        own = [cp.Variable(model.y.shape) for _ in parts]
        differences = residual_parts(model, scaled, moves, target / size)
        links = [units.residual / size * a == b for a, b in zip(own, differences, strict=True)]
        constraints += links
        objective = fit.to_cvxpy(Quantity(list(own), np.full(m, units.residual), constraints))

    objective += viewed_as(model.penalty, ConicPenalty).to_cvxpy(x)
    if model.ridge:
        # In the largest unit, or CVXPY's own variable for the squares could be huge.
        largest = x.row_units.max()
        squares = (cp.sum_squares(scale_rows(x.row_units / largest, part)) for part in parts)
        objective += model.ridge / 2 * largest**2 * sum(squares)
    if model.constraints is not None:
        own_rules = build_constraints(model.constraints, scale_rows(x.row_units, point))
        for rule in own_rules:
            constraints += [rule] if units is None else normalised(rule, variable)
    objective = objective if units is None else objective / units.objective
    problem = cp.Problem(cp.Minimize(objective), constraints)
    return Program(problem, variable, x, tuple(links), back)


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
