"""A noise bound by root-finding: the group lasso whose residual is just as large as the bound.

Each round solves ½‖r‖² + t (penalty + ridge) from the last answer. Its residual over t is a dual
point, and a short move puts x on the bound. Both err only to second order in t.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bsmodel.fits import L2, NoiseBound
from bsmodel.model.derived.duality import DualBound, can_span_free_columns
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, dot
from bsmodel.numerics.subspace import Subspace
from bsmodel.penalties import L21
from bsmodel.terms import viewed_as

from .declaration import Settings, Solver, Step
from .descent import BCD
from .drive import drive
from .proximal import FISTA
from .splitting import ADM

_MOST_ROUNDS = 25
_ROUGH_TOL = 1e-2
_STRIDE = 10.0  # the most that t changes in a round
_SMALLEST = 1e-6  # share of the t at which x is zero
_MOST_FISTA_STEPS = 2000


@dataclass(frozen=True)
class _Trial:
    t: float
    x: Array
    residual: Array
    entries: Array  # for each penalised group, the t at which this residual would just move it

    @property
    def squares(self) -> float:
        return dot(self.residual, self.residual)


def pareto(model: Model, settings: Settings) -> Iterator[Step]:
    eps, bound, y = viewed_as(model.fit, NoiseBound).eps, DualBound(model), model.centred_y
    x = model.zeros() if settings.x0 is None or dot(y, y) <= eps**2 else settings.x0
    yield Step(x, model.objective(x), 0.0, iterations=0)
    entries = _entries(model, y)
    top, tol = float(entries.max(initial=0.0)), _ROUGH_TOL
    last = _Trial(top, model.zeros(), -y, entries)
    t = top * max(eps / math.sqrt(last.squares or 1.0) / 2, 1 / _STRIDE)
    for _ in range(_MOST_ROUNDS):
        if t <= _SMALLEST * top or (trial := _solve_at(model, settings, t, x, tol)) is None:
            break
        t, x = _next_t(model, trial, last, eps), trial.x
        dual = -trial.residual / trial.t
        if eps:
            feasible = _onto_bound(trial, last, eps)
        else:
            feasible, dual = _interpolating(model, trial, dual)
        if trial.squares <= eps**2 and (feasible is None or not model.regularisation(x)):
            feasible = x
        if feasible is None or (model.nonneg and feasible.min() < 0):
            yield Step(x, math.inf)
        else:
            # The bound only ever scales its point down, so without a ridge it gets room to spare.
            dual = dual * (1 if model.ridge else 2)
            is_near = not eps or abs(t / trial.t - 1) <= 10 * math.sqrt(settings.tol)
            lower = bound(dual, x) if is_near else None
            yield Step(feasible, model.objective(feasible), lower, dual=dual)
            x = feasible if eps else x
        last, tol = trial, _next_tol(model, trial, t, settings.tol)
    # The bound is out of reach, or needs a t too small for coordinate descent.
    yield from ADM.run(model, replace(settings, x0=x))


def _solve_at(model: Model, settings: Settings, t: float, x: Array, tol: float) -> _Trial | None:
    penalty = model.penalty.with_values(lam=t * model.penalty.lam)
    lasso = replace(model, fit=L2(), penalty=penalty, ridge=t * model.ridge)
    is_explicit = model.operator.kind != "matrix-free"
    inner, limit = (BCD, BCD.max_iter) if is_explicit else (FISTA, _MOST_FISTA_STEPS)
    outcome = drive(inner, lasso, replace(settings, max_iter=limit, tol=tol, x0=x))
    if outcome.status == "max_iter":
        return None
    x = outcome.best.x
    residual = model.residual(x)
    active = model.groups.nonzero(x)[model.strengths > 0]
    return _Trial(t, x, residual, np.where(active, math.inf, _entries(model, residual)))


def _entries(model: Model, residual: Array) -> Array:
    penalised = model.strengths > 0
    pulls = model.groups.norms(model.operator.adjoint(residual))
    return pulls[penalised] / model.strengths[penalised]


def _next_t(model: Model, trial: _Trial, last: _Trial, eps: float) -> float:
    """A secant step for ‖r‖² in Σ (strength min(entry, t))², linear if A is orthogonal.

    Unlike a step in t, it foresees the groups about to enter, and rarely lands among too many.
    """
    if not (eps and trial.squares):
        return trial.t / _STRIDE
    weights = model.strengths[model.strengths > 0] ** 2

    def explained(source: _Trial, t: float) -> float:
        return float(weights @ np.minimum(source.entries, t) ** 2)

    upper = max(trial, last, key=lambda each: each.t)
    spread = explained(upper, last.t) - explained(upper, trial.t)
    rate = (last.squares - trial.squares) / spread if spread and last.x.any() else 0.0
    rate = rate if rate > 0 else model.operator.typical_column_norm**-2
    # ‖r‖ grows with t, but never faster than in proportion.
    least = trial.t * min(max(eps / math.sqrt(trial.squares), 1 / _STRIDE), _STRIDE)
    source = trial if least < trial.t else upper
    wanted = explained(source, trial.t) + (eps**2 - trial.squares) / rate
    found = _water_level(source.entries, weights, wanted)
    if least < trial.t:
        return min(max(found, trial.t / _STRIDE), least)
    return max(min(found, trial.t * _STRIDE), least)


def _water_level(entries: Array, weights: Array, total: float) -> float:
    """The t at which Σ weights min(entries, t)² is ``total``."""
    order = np.argsort(entries)
    weights, filled = weights[order], (weights * entries**2)[order]
    below = np.concatenate([[0.0], filled[:-1].cumsum()])
    return math.sqrt(((total - below) / weights[::-1].cumsum()[::-1]).max(initial=0.0))


def _next_tol(model: Model, trial: _Trial, t: float, tol: float) -> float:
    """Solve no more finely than the error left in t deserves."""
    price = trial.t * model.regularisation(trial.x)
    share = price / (price + trial.squares / 2) if price else 1.0
    if viewed_as(model.fit, NoiseBound).eps:
        distance = abs(math.log(t / trial.t))
        wanted = 0.01 * distance**2 if distance > 20 * math.sqrt(tol) else 0.0
    else:
        wanted = 0.01 * (1 - share) ** 2
    return share * max(min(wanted, _ROUGH_TOL), 0.3 * tol)


def _onto_bound(trial: _Trial, last: _Trial, eps: float) -> Array | None:
    """The nearest point with ‖r‖ = eps on the line through two answers, if it is close."""
    change = last.residual - trial.residual
    a, b, c = dot(change, change), dot(change, trial.residual), trial.squares - eps**2
    if not b or b**2 < a * c:
        return None
    share = -c / (b + math.copysign(math.sqrt(b**2 - a * c), b))
    if abs(share) > 2 or last.x[trial.x == 0].any():  # the move must keep the zeros
        return None
    return trial.x + share * (last.x - trial.x)


def _interpolating(model: Model, trial: _Trial, dual: Array) -> tuple[Array | None, Array]:
    """Least squares on the support, without the groups that it leaves at rounding level.

    Also the dual point. Dividing by t magnifies the rounding of a single-precision A in that, so
    it is moved to the nearest one whose correlations on the support are the penalty's gradient.
    """
    rows = np.flatnonzero(trial.x.any(axis=1))
    if not 0 < len(rows) < len(model.y) or len(rows) * len(model.y) > 1e6:
        return None, dual
    columns = model.operator.dense_columns(rows)
    span, x = Subspace(columns - model.intercept * columns.mean(axis=0)), model.zeros()
    allowed = 1e-10 * np.linalg.norm(model.centred_y) + model.coarseness * np.linalg.norm(model.y)
    if np.linalg.norm(span.remove_from(model.centred_y)) > allowed:
        return None, dual
    x[rows] = span.fit(model.centred_y)
    images = np.abs(x[rows]) * span.norms[:, None]
    x[rows] *= images > max(1e-11, model.coarseness) * images.max()
    if model.coarseness:
        groups, norms = model.groups, model.groups.norms(x)
        rates = groups.spread(model.strengths / np.where(norms > 0, norms, 1)) + model.ridge
        errors = rates[rows, None] * x[rows] - columns.conj().T @ dual
        errors *= groups.spread(norms > 0)[rows, None]
        dual = dual + span.basis @ (span.to_coefficients.conj().T @ errors)
    return x, dual


def _objection(model: Model) -> str | None:
    if not model.ridge and not can_span_free_columns(model):
        return "it cannot bound a problem with this many unpenalised columns"
    return None


PARETO = Solver(
    "pareto",
    "root-finding over group lasso solves",
    pareto,
    max_iter=ADM.max_iter,
    fits=(NoiseBound,),
    penalties=(L21,),
    other_objection=_objection,
)
