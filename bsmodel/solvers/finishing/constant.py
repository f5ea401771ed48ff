"""Give the intercept the constant that unpenalised columns could share with it.

Of the x that differ only by such a share, the answer is the one of least Σ ‖a_j‖² |x_j|². So a
constant column gets zero, and the levels of a factor average to zero over the rows. A ridge
makes the choice itself, but a small one too faintly for a solver to see: the least ‖x‖ wins.
"""

from dataclasses import replace

import numpy as np

from bsmodel.data.operators.restricted import is_large_operator
from bsmodel.model.limits.constraints import build_constraints
from bsmodel.model.model import FEASIBILITY_TOL, Model
from bsmodel.numerics.arrays import Array, dot
from bsmodel.numerics.subspace import COPIES, Subspace, nonneg_fit
from bsmodel.penalties import ConstraintPenalty, RadialPenalty
from bsmodel.runtime.memory import fits_in_memory
from bsmodel.solvers.common.some_columns import SomeColumns
from bsmodel.solvers.declaration import Step
from bsmodel.terms import has

# Products with A that an iterative fit may take, and the work of a factorisation that is as cheap.
_MOST_ITERATIONS = 200
_CHEAP = 1e8
_AFFORDABLE = 1e10
_ROUNDING = 1e-11


def with_constant_in_intercept(model: Model, step: Step) -> Step:
    """The fit stays as it is, and the objective does not rise."""
    if not model.is_convex and is_large_operator(model.operator):
        return step  # the test would cost more products than the solve
    if not model.intercept or not (flat := _flat_columns(model, step.x)).size:
        return step
    if not step.x[flat].any() or (x := _least(model, step.x, flat)) is None:
        return step
    x = x if model.box is None else model.box.clipped(x)
    shift = model.operator.apply(step.x - x)
    roots = np.sqrt(model.fit.weight_column(len(model.y)))
    intercept = model.best_intercept(step.x) if step.intercept is None else step.intercept
    moved = intercept + (roots**2 * shift).sum(axis=0) / (roots**2).sum()
    still_flat = np.isin(flat, _flat_columns(model, x)) | ~x[flat].any(axis=1)
    ceiling = model.value(step.x, intercept) * (1 + 1e-9) + model.exact_fit
    if not still_flat.all() or model.value(x, moved) > ceiling:
        return step
    objective = model.objective(x, moved)
    if objective > max(ceiling, step.objective):
        return step
    return replace(step, x=x, intercept=moved, objective=objective)


def with_centred_classes(model: Model, step: Step) -> Step:
    """Where only differences between signals count, what costs nothing sums to zero over them."""
    # A fit that is all but flat has many best intercepts, and the objective is that of this one.
    x = step.x.copy()
    intercept = model.best_intercept(x) if step.intercept is None else step.intercept
    if not (model.nonneg or model.constraints):
        x[model.free_columns] -= x[model.free_columns].mean(axis=1, keepdims=True)
    saved = model.ridge / 2 * dot(step.x - x, step.x + x)
    intercept = intercept - intercept.mean()
    return replace(step, x=x, intercept=intercept, objective=step.objective - saved)


def _flat_columns(model: Model, x: Array) -> Array:
    """Those whose coefficients can move a little at no cost."""
    penalty, groups = model.penalty, model.groups
    if has(penalty, ConstraintPenalty) and penalty.is_convex:
        if not penalty.excess(x / (1 - FEASIBILITY_TOL)):
            return np.arange(len(x))
    elif has(penalty, RadialPenalty) and not penalty.is_convex:
        return groups.columns((penalty.slope(penalty.norms(x)) == 0).nonzero()[0])
    return model.free_columns


def _least(model: Model, x: Array, flat: Array) -> Array | None:
    """None if the columns do not span the constant."""
    operator, roots = model.operator, np.sqrt(model.fit.weight_column(len(model.y)))
    size = len(model.y) * (len(flat) + 1)
    work = size * min(len(flat), len(model.y))
    can_factorise = fits_in_memory(COPIES * size * model.y.itemsize) and (
        operator.kind != "matrix-free" or len(flat) <= 2 * _MOST_ITERATIONS
    )
    least = x.copy()
    if work > _CHEAP or not can_factorise:
        if model.ridge:
            return None
        norms = np.ones(len(flat))
        if operator.is_in_memory:
            norms = np.sqrt(operator.column_squares(roots)[flat])
        scales = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
        columns, ones = SomeColumns(model, flat, scales), np.ones(roots.shape, x.dtype)
        left = roots * (columns.apply(columns.fit(ones, roots, _MOST_ITERATIONS)) - 1)
        if np.linalg.norm(left) > 1e-8 * np.linalg.norm(roots):
            return None
        if work > _AFFORDABLE or not can_factorise:
            image = columns.apply(x[flat])
            least[flat] = columns.fit(image, roots, 5 * _MOST_ITERATIONS, with_constant=True)
            return None if model.nonneg and least.min() < 0 else least

    span = Subspace(np.hstack([roots, roots * operator.dense_columns(flat)]), leads=True)
    if not span.repeats_lead:
        return None
    norms = span.norms[1:, None]
    needed = span.needed_directions()
    if model.ridge:
        needed, norms = np.linalg.qr(norms * needed)[0], np.ones_like(norms)
    given = norms * x[flat]
    scaled = needed @ (needed.conj().T @ given)
    if model.nonneg and scaled.min() < 0:
        scaled = np.column_stack([_least_nonneg(needed, column) for column in scaled.T])
    scaled[np.abs(scaled) <= _ROUNDING * np.abs(given).max(axis=0)] = 0
    least[flat] = scaled / np.where(norms > 0, norms, 1)
    if (
        model.constraints is not None
        and max(model.constraints.violations(least.reshape(model.x_shape)).values())
        > FEASIBILITY_TOL
    ):
        return _least_constrained(model, x, flat, norms, needed)
    return least


def _idle_directions(needed: Array) -> Array:
    return np.linalg.qr(needed, mode="complete")[0][:, needed.shape[1] :]


def _least_nonneg(needed: Array, least: Array) -> Array:
    """Lawson and Hanson's least distance problem: the shortest idle move that reaches x ≥ 0."""
    idle, size = _idle_directions(needed), np.linalg.norm(least) or 1.0
    system = np.vstack([idle.T, -least / size - _ROUNDING / 100])
    target = np.append(np.zeros(idle.shape[1]), 1.0)
    left = system @ nonneg_fit(system, target[:, None])[:, 0] - target
    return np.maximum(least - size * idle @ left[:-1] / (left[-1] or 1.0), 0)


def _least_constrained(
    model: Model, x: Array, flat: Array, norms: Array, needed: Array
) -> Array | None:
    import cvxpy as cp

    from bsmodel.runtime.quiet import without_warnings

    assert model.constraints is not None
    idle, given = _idle_directions(needed), norms * x[flat]
    size = np.linalg.norm(given) or 1.0
    directions = np.zeros((len(x), idle.shape[1]), idle.dtype)
    directions[flat] = size * idle / np.where(norms > 0, norms, 1)
    move = cp.Variable((idle.shape[1], x.shape[1]), complex=model.is_complex)
    moved = x + directions @ move
    rules = build_constraints(model.constraints, cp.reshape(moved, model.x_shape, order="C"))
    rules += [moved >= 0] if model.nonneg else []
    length = cp.sum_squares(idle.conj().T @ given / size + move)
    try:
        with without_warnings():
            cp.Problem(cp.Minimize(length), rules).solve(cp.CLARABEL)
    except cp.SolverError:
        return None
    if move.value is None:
        return None
    return np.maximum(moved.value, 0) if model.nonneg else moved.value
