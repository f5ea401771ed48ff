"""Whether unpenalised directions let a fit fall for ever, so that the problem has no minimum."""

import numpy as np

from bsmodel.fits import PredictionFit
from bsmodel.model.limits.constraints import open_directions
from bsmodel.model.model import FEASIBILITY_TOL, Model
from bsmodel.model.once import once_per_model
from bsmodel.numerics.arrays import Array, Matrix, as_dense, column_norms
from bsmodel.numerics.subspace import nonneg_fit
from bsmodel.penalties import Composite, ZeroRows, flat_directions, parts_of
from bsmodel.runtime.interrupt import interruptibly
from bsmodel.runtime.memory import fits_in_memory
from bsmodel.terms import has, viewed_as

# Multiply-adds, and entries, beyond which the test is left out.
_MOST_WORK, _MOST_ENTRIES = 2e9, 2e7


class NoMinimumError(ValueError):
    """The objective approaches its infimum only as x grows without bound."""


def require_a_minimum(model: Model, x: Array, objective: float) -> None:
    """Refuse a problem that has none, as x or the unpenalised columns show."""
    if not has(fit := model.fit, PredictionFit) or model.ridge:
        return
    falls = fit.tests_free_columns and _falls_for_ever(model)
    if not falls and fit.separated_below:
        falls = _separates(model, x, objective)
    if falls and model.users_rules:  # they may admit no x at all, or have changed since
        falls = max(model.violations(x).values()) <= FEASIBILITY_TOL and _falls_when_flat(model)
    if falls:
        raise NoMinimumError(
            f"{fit.name} has no minimum on these groups: they cost nothing to enlarge and "
            f"they {fit.separation}, so the fit falls for ever as x grows. Add a ridge, or "
            "use a penalty that keeps rising on every group"
        )


def _separates(model: Model, x: Array, objective: float) -> bool:
    """Whether the part of x that costs nothing puts every label on its own side, and can grow."""
    level = viewed_as(model.fit, PredictionFit).separated_below
    if model.constraints is not None and level <= objective < np.inf:
        objective -= model.regularisation(x)  # which the limits may keep above zero
    if not objective < level:
        return False
    priced = ((part, part.term.column_strengths > 0) for part in parts_of(model.penalty))
    if (flat := ZeroRows(priced, len(x)).nearest(x)) is None or not model.value(flat) < level:
        return False
    has_floor, has_ceiling = _limited(model)
    is_ended = model.users_rules or np.where(flat < 0, has_floor, has_ceiling & (flat > 0)).any()
    return not is_ended or _falls_for_ever(model)


@once_per_model
def _falls_for_ever(model: Model) -> bool:
    """Found once along a path."""
    if not (model.free_columns.size or isinstance(model.penalty, Composite)):
        return False
    memory = {} if model.memory is None else model.memory
    known, falls = memory.get("recession", (model, None))
    is_alike = known.fit is model.fit and known.operator is model.operator
    is_alike &= known.constraints is model.constraints
    if falls is None or not is_alike or _priced_rows(known) != _priced_rows(model):
        memory["recession"] = model, (falls := _falls_when_flat(model))
    return bool(falls)


def _priced_rows(model: Model) -> bytes:
    """All that decides where the penalty is flat, beside its operators."""
    return b"".join((part.term.column_strengths > 0).tobytes() for part in parts_of(model.penalty))


def _limited(model: Model) -> tuple[Array, Array]:
    """Masks of the entries of x with a floor, and with a ceiling."""
    if (box := model.box) is not None:
        return np.isfinite(box.low), np.isfinite(box.high)
    shape = model.operator.shape[1], model.y.shape[1]
    return np.full(shape, model.nonneg), np.zeros(shape, bool)


def _falls_when_flat(model: Model) -> bool:
    """Whether the fit does along a direction that costs nothing, and that no limit on x ends."""
    has_floor, has_ceiling = _limited(model)
    if (has_floor & has_ceiling).all():
        return False
    flat = flat_directions(parts_of(model.penalty), len(has_floor))
    if flat is None or not flat.shape[1]:
        return False
    return _falls_along(model, flat, has_floor, has_ceiling)


def _falls_along(model: Model, flat: Matrix, has_floor: Array, has_ceiling: Array) -> bool:
    """True only once such a direction has been found and checked.

    Let M hold the margins of the columns. Either Mᵀp = 0 for some p ≥ 1 (Stiemke's lemma), or the
    shortest d = Mᵀp has M d ≥ 0.
    """
    fit, operator, intercept = viewed_as(model.fit, PredictionFit), model.operator, model.intercept
    m, n_signals = fit.y.shape
    width = (flat.shape[1] + intercept) * n_signals
    moved = np.flatnonzero(abs(flat).sum(axis=1))
    size = (m + len(moved) * (has_floor | has_ceiling).any()) * n_signals * width
    if size > _MOST_ENTRIES or size * width > _MOST_WORK or not fits_in_memory(64 * size):
        return False
    if (found := fit.margins()) is None or found[1].all():
        return False
    margins, is_level = found
    used = as_dense(flat[moved])
    if len(moved) == flat.shape[1]:
        image = operator.dense_columns(moved) @ used
    else:
        image = operator.apply(as_dense(flat))
        image[:, column_norms(image) <= 1e-12 * operator.typical_column_norm] = 0  # it cancelled
    columns = np.hstack([image, np.ones((m, int(intercept)))])
    norms = column_norms(columns)
    norms[norms == 0] = 1
    rates = margins @ np.kron(columns / norms, np.eye(n_signals))
    signs = np.zeros((0, width))
    if has_floor.any() or has_ceiling.any():
        moves = np.pad(used, ((0, 0), (0, int(intercept)))) / norms
        moves = np.kron(moves / column_norms(moves.T)[:, None], np.eye(n_signals))
        signs = np.vstack([moves[has_floor[moved].ravel()], -moves[has_ceiling[moved].ravel()]])
    if (own := model.users_rules) is not None:
        limits = open_directions(own.own, model.x_shape)
        entries = (moved[:, None] * n_signals + np.arange(n_signals)).ravel()
        limits = limits[:, entries]
        limits = limits[abs(limits).sum(axis=1) > 0]
        if (size := size + limits.shape[0] * width) > _MOST_ENTRIES or size * width > _MOST_WORK:
            return False
        moves = np.kron(np.pad(used, ((0, 0), (0, int(intercept)))) / norms, np.eye(n_signals))
        slopes = limits @ moves
        slopes[np.abs(slopes) <= 1e-14 * (abs(limits) @ np.abs(moves))] = 0  # it cancelled
        slopes = slopes[slopes.any(axis=1)]
        signs = np.vstack([signs, slopes / np.linalg.norm(slopes, axis=1, keepdims=True)])
    rules, total = np.vstack([rates, -rates[is_level], signs]), rates[~is_level].sum(axis=0)
    extra = interruptibly(lambda: nonneg_fit(rules.T, -total[:, None]), size * width)
    direction = total + extra[:, 0] @ rules
    gain = (rates @ direction).max()
    return bool(
        gain > 1e-8 * np.linalg.norm(direction) and (rules @ direction).min() >= -1e-9 * gain
    )
