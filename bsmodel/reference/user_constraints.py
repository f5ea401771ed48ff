"""Rescale the user's constraints, which are written in the user's units."""

import cvxpy as cp
import numpy as np

from bsmodel.model.limits.constraints import (
    build_constraints,
    constraint_sizes,
    has_rows,
    shortfall,
)
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.terms.atoms import atoms_in, exact_power, is_kind, is_rounded_power, value_of

_DEGREE_ONE = (
    "pnorm", "norm1", "norminf", "abs", "max", "min", "maximum", "minimum", "geomean", "relentr",
    "kldiv", "lambdamax", "sigmamax", "normnuc", "sumlargest",
)  # fmt: skip


def forced_size(model: Model) -> float:
    """About how large the entries of x must be to meet the user's rules that exclude zero."""
    if (rules := model.users_rules) is None:
        return 0.0
    variable = cp.Variable(model.x_shape, complex=model.is_complex)
    probe = np.random.default_rng(0).uniform(0.5, 1, model.x_shape)
    forced = 0.0
    for constraint in filter(has_rows, build_constraints(rules, variable)):
        with np.errstate(all="ignore"):
            variable.value = 0 * probe
            missed, at_zero = shortfall(constraint), value_of(constraint.expr)
            if missed.any() and np.isfinite(missed).all():
                changes = []
                for scale in (1, 2):
                    variable.value = scale * missed.max() * probe
                    changes.append(np.abs(value_of(constraint.expr) - at_zero))
                degree = np.log2(changes[1] / changes[0])  # as if the row were a power of x
                sizes = missed.max() * (missed / changes[0]) ** np.where(
                    degree > 0.2, 1 / degree, 1
                )
                forced = max(forced, np.nan_to_num(sizes, posinf=0.0).max())
    return forced


def allowed_size(model: Model) -> Array | float:
    """The limit that a rule such as ``norm(x) <= 1`` or ``abs(x) <= 1`` sets on every entry."""
    if (rules := model.users_rules) is None:
        return np.inf
    scales: Array | float = 1.0
    if rules.stated is not None:  # the limit carries over if each entry is only scaled
        rules, outward = rules.stated
        scales = np.abs(outward.diagonal())
        if not (scales.all() and (outward != 0).sum() == len(scales)):
            return np.inf
    variable, limits = cp.Variable(model.x_shape, complex=model.is_complex), []
    for constraint in build_constraints(rules.own, variable):
        if is_kind(constraint, "inequality") and constraint.args[1].is_constant():
            size, limit = constraint.args
            if is_kind(size, "pnorm", "norm1", "norminf", "abs"):
                inner = size.args[0]
                while is_kind(inner, "reshape"):
                    inner = inner.args[0]
                limits += [float(np.max(value_of(limit)))] if inner is variable else []
    return min((limit for limit in limits if limit > 0), default=np.inf) / scales


def normalised(constraint: cp.Constraint, variable: cp.Variable) -> list[cp.Constraint]:
    """The same constraint with terms of order one when ``variable`` is of order one."""
    if not has_rows(constraint):
        return [constraint]
    # An exponential sets its own scale: its size at a typical x says nothing of that at the limit.
    is_steep = any(is_kind(atom, "exp", "xexp") for atom in atoms_in(constraint.expr))
    inverse = 1 / constraint_sizes(constraint, variable, 0.0 if is_steep else 1.0)
    variable.value = np.random.default_rng(0).uniform(0.5, 1, variable.shape)
    cones: list[cp.Constraint] = []
    left, right = (_with_unit_atoms(side, cones) for side in constraint.args)
    variable.value = None
    return [type(constraint)(cp.multiply(inverse, left - right), cp.Constant(0)), *cones]


def _with_unit_atoms(atom: cp.Expression, cones: list[cp.Constraint]) -> cp.Expression:
    """Pull the scale out of each atom that allows it, since its cone would not see a row factor."""
    if atom.is_affine() or not is_kind(atom, "atom"):
        return atom
    arguments = [_with_unit_atoms(argument, cones) for argument in atom.args]
    sizes = [_size(argument) for argument in atom.args]
    size, first = sizes[0], arguments[0] / sizes[0]
    if is_kind(atom, *_DEGREE_ONE):
        return max(sizes) * atom.copy([argument / max(sizes) for argument in arguments])
    if is_kind(atom, "quadoverlin", "matrixfrac"):
        return size**2 / sizes[1] * atom.copy([first, arguments[1] / sizes[1]])
    if is_kind(atom, "quadform"):
        return size**2 * atom.copy([first, arguments[1]])
    if is_rounded_power(atom):
        power, own = exact_power(first, float(atom.p.value))
        cones += own
        return size ** float(atom.p.value) * power
    if is_kind(atom, "power"):
        return size ** float(atom.p.value) * atom.copy([first])
    if is_kind(atom, "logdet"):
        return atom.copy([first]) + first.shape[0] * np.log(size)
    if is_kind(atom, "log") and not is_kind(atom, "log1p"):
        return atom.copy([first]) + np.log(size)
    if is_kind(atom, "entr"):
        return size * (atom.copy([first]) - np.log(size) * first)
    return atom.copy(arguments)


def _size(expression: cp.Expression) -> float:
    with np.errstate(all="ignore"):
        values = np.abs(value_of(expression))
    return float(np.max(values, where=np.isfinite(values), initial=0.0)) or 1.0
