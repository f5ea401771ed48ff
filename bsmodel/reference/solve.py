"""The reference answer: normalise, solve, and round to exact zeros."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bsmodel.data.grouping import Grouping
from bsmodel.data.operators import read_operator
from bsmodel.fits import L2, ConjugateFit, SmoothFit
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, Matrix, as_dense, column_norms
from bsmodel.penalties import L21
from bsmodel.terms import has

from .conic import solve_conic
from .infeasible import infeasible
from .program import compile_program
from .size import explicit_matrix
from .units import choose_units

_PASSES = 3
_ACCURATE = 1e-7
_NEAR = 1e-2
# What rounding to zeros may add to the objective, or to a constraint's violation.
_ROUNDING_COST = 1e-9
# Entries this small may cost more: under a fit with kinks, the others had adjusted to them.
_TRACE = 1e-5


@dataclass(frozen=True)
class Reference:
    x: Array
    objective: float
    lower_bound: float | None
    n_iter: int


def _passes(model: Model, max_iter: int, deadline: float) -> Iterator[Reference]:
    """Solve, then solve again in the answer's own units while that is not accurate enough."""
    matrix, mixing = _with_orthogonal_free_columns(model, explicit_matrix(model))
    norms = column_norms(matrix)
    estimate = None
    for _ in range(_PASSES):
        units = choose_units(model, norms, estimate)
        program = compile_program(model, matrix, units)
        # Under a constraint on the residual, rounding in y moves the optimum to first order.
        rounding = 2e-15 * np.abs(model.y).max() / units.y * (model.bounds_residual)
        outcome = solve_conic(program.problem, min(max_iter, 200), deadline, rounding)
        if outcome.is_infeasible and estimate is None:
            raise infeasible(model, matrix)
        if program.x.value is None or not np.isfinite(program.x.value).all():
            return
        scaled = np.array(program.x.value, model.y.dtype).reshape(len(norms), -1)
        estimate = units.x[:, None] * (np.maximum(scaled, 0) if model.nonneg else scaled)
        if mixing is not None:
            estimate[model.free_columns] = mixing @ estimate[model.free_columns]
        estimate = _inside_users_domain(model, estimate, units.x)
        x = _with_exact_zeros(model, model.pulled_inside(estimate), units.x)
        objective = model.objective(x)
        bound = None if outcome.lower_bound is None else outcome.lower_bound * units.objective
        if bound is not None and bound > objective * (1 + _ACCURATE):
            bound = None  # a point below the bound refutes it
        yield Reference(x, objective, bound, outcome.n_iter)
        max_iter -= outcome.n_iter
        is_accurate = model.relative_gap(x, objective, bound or 0.0) <= _ACCURATE
        if is_accurate or max_iter <= 0 or time.perf_counter() >= deadline:
            return


def _with_orthogonal_free_columns(model: Model, matrix: Matrix) -> tuple[Matrix, Array | None]:
    """The matrix with its unpenalised columns times a mixing matrix, and that matrix.

    Nothing keeps their coefficients small. If the columns are nearly dependent, the conic solver's
    tolerance on the gradient then says nothing about the objective.
    """
    free = model.free_columns
    is_unconstrained = not (model.ridge or model.nonneg or model.constraints)
    is_affordable = len(model.y) * len(free) <= 4 * model.operator.n_stored
    if not (free.size and is_unconstrained and is_affordable):
        return matrix, None
    columns = as_dense(matrix[:, free])
    norms = np.linalg.norm(columns, axis=0)
    norms[norms == 0] = 1
    centred = columns - model.intercept * columns.mean(axis=0)
    _, singular, right = np.linalg.svd(centred / norms, full_matrices=False)
    rank = np.count_nonzero(singular > 1e-15 * (len(free) + math.sqrt(len(columns))))
    mixing = np.zeros((len(free), len(free)), columns.dtype)
    mixing[:, :rank] = right[:rank].conj().T / singular[:rank] / norms[:, None]
    mixed = matrix.copy() if isinstance(matrix, np.ndarray) else matrix.tolil()
    mixed[:, free] = centred @ mixing
    return sparse.csc_array(mixed) if sparse.issparse(mixed) else mixed, mixing


def _with_dropped_rows_tamed(model: Model) -> Model:
    """A row of weight 0 may hold any y, which must not set the units."""
    weights = model.fit.dual_weights if has(model.fit, ConjugateFit) else None
    if weights is None or weights.all() or model.target is not model.y:
        return model
    counted = np.where(weights > 0, model.y, 0)
    return replace(
        model, y=np.where(weights > 0, counted, counted.sum(0) / (weights > 0).sum(0).clip(1))
    )


def solve_reference(model: Model, max_iter: int = 600, deadline: float = math.inf) -> Reference:
    """The best point and the best bound of all passes."""
    model, zero = _with_dropped_rows_tamed(model), model.zeros()
    is_defined = _value(model, zero) < math.inf
    passes = [Reference(zero, model.objective(zero) if is_defined else math.inf, None, 0)]
    passes += _passes(model, max_iter, deadline)
    best = min(reversed(passes), key=lambda found: found.objective)
    bounds = [found.lower_bound for found in passes if found.lower_bound is not None]
    # A bound far from every point comes from a solve that went astray, and may be false.
    low, high = (1 - _NEAR) * best.objective, (1 + _ACCURATE) * best.objective
    bound = max((b for b in bounds if b <= 0 or low <= b <= high), default=None)
    if model.has_users_term and bound is not None:
        _probe_users_domain(model, best.x, bound)
    return Reference(best.x, best.objective, bound, sum(found.n_iter for found in passes))


def _probe_users_domain(model: Model, x: Array, bound: float) -> None:
    """Step downhill from x, in case an atom's domain in ``to_cvxpy`` is all that held it back."""
    if not has(model.fit, SmoothFit):
        return
    pull = model.operator.adjoint(model.fit.gradient(model.residual(x)))
    step = pull / model.operator.typical_column_norm**2 / model.typical_curvature
    for length in (1.0, 0.1, 0.01):
        for trial in (x - length * step, x - length * step * (x == 0)):
            require_one_function(model, trial, bound)


def require_one_function(model: Model, x: Array, bound: float) -> None:
    """Refuse a term of the user's if the value at x refutes the bound that its to_cvxpy gave."""
    value = _value(model, x)
    if value < bound * (1 - _TRACE) and max(model.violations(x).values(), default=0) <= 1e-12:
        raise ValueError(
            f"value and to_cvxpy of your own fit or penalty disagree: value gives an objective of "
            f"{value:.6g}, below the minimum of {bound:.6g} by to_cvxpy. An atom may restrict its "
            "argument, as x**3 does to x >= 0 where cp.abs(x)**3 does not. Make them one function"
        )


def nearest_feasible(model: Model, x: Array) -> Array:
    """The point closest to x that meets the user's own constraints."""
    groups = Grouping(np.arange(len(x)), np.array([len(x)]))
    projection = Model(
        read_operator(sparse.eye_array(len(x))),
        x,
        L2(),
        L21(0.0).bound_to(groups, ()),
        groups,
        constraints=model.constraints,
        is_vector=model.is_vector,
    )
    return solve_reference(projection).x


def _value(model: Model, x: Array) -> float:
    """Infinite where a term of the user's is undefined, for points that are only our own trials."""
    try:
        with np.errstate(all="ignore"):
            return model.value(x)
    except ValueError:
        if model.has_users_term:
            return math.inf
        raise


def _inside_users_domain(model: Model, x: Array, units: Array) -> Array:
    """x, or a point a rounding error away if a term of the user's has no value at x."""
    if not model.has_users_term or _value(model, x) < math.inf:
        return x
    sizes = np.abs(x) / units[:, None]
    trials = (np.where(sizes < level, 0, x) for level in 10.0 ** np.arange(-12, -5))
    return next((trial for trial in trials if _value(model, trial) < math.inf), x)


def _with_exact_zeros(model: Model, x: Array, units: Array) -> Array:
    """An interior-point method only approaches zero. Cut as high as the objective allows."""
    groups = model.groups
    sizes = np.abs(x) / units[:, None]
    group_sizes = groups.spread(groups.norms(sizes), np.minimum)[:, None] + np.zeros_like(sizes)
    group_sizes[model.free_columns] = np.inf
    by_entry = model.nonneg or model.penalty.zeroes_entries
    value = model.value(x)
    violations = model.violations(x)
    for measure in [group_sizes, sizes][: 1 + by_entry]:
        tried = 0
        for level in (math.inf, 1e-3, 1e-4, _TRACE, *10.0 ** -np.arange(6, 14)):
            small = (measure < level) & (x != 0)
            is_trace = level <= _TRACE
            if not small.any() or (small.sum() == tried and level != _TRACE):
                continue
            tried, rounded = small.sum(), np.where(small, 0, x)
            ceiling = value * (1 + (_ACCURATE / 2 if is_trace else _ROUNDING_COST))
            if _value(model, rounded) <= ceiling and all(
                size <= violations[name] + 10 * _ROUNDING_COST
                for name, size in model.violations(rounded).items()
            ):
                x = rounded
                break
    return x
