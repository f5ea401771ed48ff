"""Steepest descent as a conic program: at a kink of the fit or of another term, or through D."""

import cvxpy as cp
import numpy as np

from bsmodel.fits import NoiseBound, PairedFit, RadialFit, joined
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, Matrix
from bsmodel.penalties import Composite, ConicPenalty, Part, SweptPenalty, parts_of
from bsmodel.terms import has, viewed_as

from .conic import solve_conic
from .program import real_parts, residual_parts
from .quantity import Quantity, scale_rows
from .size import explicit_matrix

# Unpenalised directions are flat only to the accuracy of x, so they need a limit or a small price.
_FREE_REACH = 1e4
_FREE_PRICES = (1e-8, *10.0 ** np.arange(-6, 9))
_RUNAWAY = 1e8
_OUTWEIGHS = 1e3
_AT_KINK = 1e-6  # relative to the largest entry of x
_SECANT = 1e-4  # likewise: the step over which a term with no known derivative is measured


def steepest_pull_with_kinks(
    model: Model, x: Array, gradient: Array, in_kink: Array, flat: "Matrix | None" = None
) -> float:
    """The fastest fall of the rest from x, along directions where the varied term rises at rate 1.

    In a sum, ``flat`` spans the directions along which that term does not rise.
    """
    held = list(parts_of(model.penalty))
    if flat is not None and np.abs(x).max() <= _AT_KINK * model.typical_entry:
        x = 0 * x  # it is only the solver's dust
    varied = held.pop(model.penalty.varied if isinstance(model.penalty, Composite) else 0)
    strength, pull = varied.column_strengths(len(x)).max(), _pull(model, gradient)
    scale = max([pull * (not model.bounds_residual), *_pulls(model, x, held)])
    rest = model.fit.value(model.residual(x)) + sum(part.value(x) for part in held)
    rest += model.ridge / 2 * np.linalg.norm(x) ** 2
    if not (scale and strength) or rest <= model.exact_fit:  # nothing can fall below zero
        return 0.0
    variable, units = cp.Variable(x.shape, complex=model.is_complex), _units(held, scale, len(x))
    constraints, direction = _inside_limits(model, x, variable), scale_rows(units, variable)
    step = Quantity(real_parts(variable), units, constraints)
    rate = _fit_rate(model, x, gradient, in_kink, step, scale)
    rate += _along(model.ridge / scale * x, step)
    rate += sum(_term_rate(model, part, x, step) for part in held) / scale
    rise = viewed_as(varied.term, ConicPenalty).near_zero().to_cvxpy(_seen(varied, step))
    if flat is None:
        constraints += [cp.abs(part) <= _FREE_REACH for part in step.parts]
    # The margin in a bound grows with the large terms that a secant cancels.
    fall = _fastest_fall(
        rate, rise / strength, constraints, direction, flat, bool(held and x.any())
    )
    return 0.0 if held and fall < 1e-7 else float(max(fall, 0.0) * scale / strength)


def _fastest_fall(
    rate: cp.Expression,
    rise: cp.Expression,
    constraints: list[cp.Constraint],
    direction: cp.Expression,
    flat: "Matrix | None",
    by_value: bool,
) -> float:
    """Minus the least rate at a rise of one: a bound on it, or ``by_value`` what was reached.

    An inexact x leaves some slope along the flat directions, and so no least rate. A price on them
    restores one once it exceeds that slope, as it must in the end.
    """
    drift: cp.Expression = cp.Constant(0.0)
    if flat is not None and flat.shape[1]:
        drift = cp.norm(cp.vec(flat.conj().T @ direction, order="C"))
    for attempt, price in enumerate(_FREE_PRICES):
        program = cp.Problem(cp.Minimize(rate + price * drift), [*constraints, rise <= 1])
        bound = solve_conic(program, attempt=attempt).lower_bound
        if bound is None or np.abs(direction.value).max() > _RUNAWAY**2:  # its norm may overflow
            continue
        if drift.value < _RUNAWAY:
            return -(program.value if by_value else bound)
    # Within a box there is a least rate, however the terms are scaled.
    box = [cp.abs(part) <= _FREE_REACH for part in real_parts(direction)]
    program = cp.Problem(cp.Minimize(rate + drift / _FREE_REACH), [*constraints, rise <= 1, *box])
    solve_conic(program)
    if program.value is not None and np.isfinite(program.value):
        return -program.value
    raise ValueError(
        "CVXPY could not find lam_max for these data. Rescale the columns of A, or give a path "
        "its values"
    )


def _units(held: list[Part], scale: float, n: int) -> Array:
    """For each row of a direction. It is small where a held term far outweighs every pull."""
    priced = (p.column_strengths(n) for p in held if p.on is None and not p.term.is_constraint)
    return 1 / np.maximum(sum(priced, np.zeros(n)) / (_OUTWEIGHS * scale), 1)


def _pull(model: Model, gradient: Array) -> float:
    return float(np.abs(gradient).max() * model.operator.typical_column_norm)


def _pulls(model: Model, x: Array, held: list[Part]) -> list[float]:
    """Where the fit has no slope, these are all that could move x."""
    if not x.any():
        return []
    priced = [part for part in held if not part.term.is_constraint]
    return [model.ridge * np.abs(x).max(), *(p.column_strengths(len(x)).min() for p in priced)]


def _seen(part: Part, x: Quantity) -> Quantity:
    return x if part.on is None else x.through(part.on)


def _along(gradient: Array, step: Quantity) -> cp.Expression:
    gradient = step.row_units[:, None] * gradient
    pairs = zip((gradient.real, gradient.imag), step.parts, strict=False)
    return sum(cp.sum(cp.multiply(*pair)) for pair in pairs)


def _inside_limits(model: Model, x: Array, direction: cp.Variable) -> list[cp.Constraint]:
    if model.box is None and not model.nonneg:
        return []
    low, high = (0.0, np.inf) if model.box is None else (model.box.low, model.box.high)
    near = (_AT_KINK if isinstance(model.penalty, Composite) else 1e-9) * np.abs(x).max()
    sides = ((x - low <= near, 1), (high - x <= near, -1))
    return [sign * direction[is_at] >= 0 for is_at, sign in sides if is_at.any()]


def _fit_rate(
    model: Model, x: Array, gradient: Array, in_kink: Array, step: Quantity, scale: float
) -> cp.Expression | float:
    column = model.operator.typical_column_norm
    if isinstance(fit := model.fit, NoiseBound) and fit.eps:
        if np.linalg.norm(residual := model.residual(x)) >= (1 - _AT_KINK) * fit.eps:
            outward = model.operator.adjoint(residual) / _pull(model, residual)
            step.constrain(_along(outward, step) <= 0)
        return 0.0
    if not (in_kink.any() or model.bounds_residual):
        return _along(model.operator.adjoint(gradient) / scale, step)
    parts = [scale_rows(step.row_units, part) for part in step.parts]
    image = residual_parts(model, explicit_matrix(model) / column, parts, 0 * model.y)
    if model.bounds_residual:
        step.constrain(*(part == 0 for part in image))
        return 0.0
    if isinstance(fit, PairedFit):
        (rows,), constants = image, fit.with_constants(gradient)[1]
        if constants.size:
            rows += constants @ cp.Variable((2, rows.shape[1]))
        fit, gradient = fit.whole, joined(gradient)
        image = [rows[: len(gradient)], rows[len(gradient) :]]
    moves = Quantity(image, np.ones(len(gradient)), [])
    rate = _along(gradient * column / scale, moves)
    if not fit.is_convex:
        step.constrain(*(part[in_kink] == 0 for part in image))
        return rate
    slopes = viewed_as(fit, RadialFit).slope(np.zeros(in_kink.shape))[in_kink] * column / scale
    return rate + slopes @ moves.magnitudes()[in_kink.ravel()]


def _term_rate(model: Model, part: Part, x: Array, step: Quantity) -> cp.Expression | float:
    """The derivative of a held term at x."""
    term, image, size = part.term, part.apply(x), float(np.abs(x).max())
    if term.is_constraint and not term.excesses(image / (1 - _AT_KINK))[term.name] and size:
        return 0.0
    if not has(term, SweptPenalty):
        size = size or model.typical_entry
        length = _SECANT * size
        moved = step.moved_from(x, length)
        value = viewed_as(term, ConicPenalty).to_cvxpy(_seen(part, moved))
        return (value - term.value(image)) / length
    groups, seen = term.grouping, _seen(part, step)
    image = np.where(np.abs(image) > _AT_KINK * size * part.gains(len(x))[:, None], image, 0)
    norms = groups.norms(image)
    factors = groups.spread(term.on_norms / np.where(norms > 0, norms, np.inf))
    rate = _along(factors[:, None] * image + term.on_entries * np.sign(image), seen)
    rate += seen.sum_of_norms(groups, term.on_norms * (norms == 0))
    if term.on_entries:
        rate += term.on_entries * seen.unit * (image == 0).ravel() @ seen.magnitudes()
    return rate
