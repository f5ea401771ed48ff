"""The least lam at which the varied term of the penalty is zero."""

import math
from dataclasses import replace

import numpy as np

from bsmodel.data.operators.restricted import is_large_operator
from bsmodel.fits import L2, PairedFit, RadialFit, joined, stacked
from bsmodel.model.derived.counted import is_joined
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, Matrix
from bsmodel.penalties import (
    Composite,
    CountingPenalty,
    ThresholdPenalty,
    flat_directions,
    varied_term,
)
from bsmodel.penalties.joined import refusal
from bsmodel.reference.size import require_room_for_terms
from bsmodel.solvers.counting import GHTA, Thresholding, entry_price
from bsmodel.terms import has, viewed_as

from .null_fit import null_fit, null_fit_of_sum

# A residual this far below the typical one sits in the fit's kink.
_IN_KINK = 1e-6
_WIDEST = 690.0  # the logarithm of about the largest double


class NeverZeroError(ValueError):
    """The limits on x keep the term from zero at every lam."""


def lam_max(model: Model) -> float:
    _require_a_lam_max(model)
    model = _with_lam(model, 1.0)
    term = varied_term(model.penalty)
    penalised = term.strengths > 0
    if not penalised.any():
        return 0.0
    if has(term, CountingPenalty) and is_joined(model):
        return entry_price(model)
    if term.is_convex:
        model = model.with_relaxed_penalty()
    flat = None
    if isinstance(model.penalty, Composite):
        require_room_for_terms(model)
        flat = _flat_directions(model.penalty)
        convex = model.relaxed()
        found = null_fit_of_sum(convex, viewed_as(convex.penalty, Composite), flat)
        if found is None and model.bounds_residual:
            return math.inf
        if found is None:
            raise _never_zero(model)
        x = found
    elif model.box is not None and not model.box.on_rows(term.column_strengths > 0).holds_zero:
        raise _never_zero(model)
    elif model.bounds_residual:  # lam only scales the objective
        squares = replace(model, fit=L2(), ridge=0.0)
        return math.inf if model.fit_excess(squares.residual(null_fit(squares))) else 0.0
    elif GHTA.objection(model) is None and not is_large_operator(model.operator):
        gains = Thresholding(model, None).gains()
        return float((gains[penalised] / model.strengths[penalised]).max())
    else:
        x = null_fit(model)
    return _steepest_pull(model, x, flat) if term.is_convex else _of_concave_term(model, x, flat)


def _require_a_lam_max(model: Model) -> None:
    if model.users_rules:
        raise ValueError(
            "lam_max is not defined with constraints, which may keep x from zero at every lam. "
            "Use problem.replace(constraints=None).lam_max"
        )
    if not model.penalty.has_lam:
        if isinstance(model.penalty, Composite):
            raise ValueError(
                f"lam_max is that of a sum's first term, and {varied_term(model.penalty).name} "
                "has no lam. Write another term first"
            )
        raise ValueError(f"{model.penalty} has no lam, and so no lam_max")
    if reason := refusal(model.penalty):
        raise ValueError(f"this sum has no lam_max: {reason}")
    if isinstance(model.penalty, Composite) and not model.compiles:
        raise ValueError("lam_max of a sum needs to_cvxpy on your own fit or penalty. Define it")


def _never_zero(model: Model) -> NeverZeroError:
    return NeverZeroError(
        f"there is no lam_max: the bounds keep {varied_term(model.penalty).name} from zero at "
        "every lam. Use problem.replace(bounds=None).lam_max"
    )


def _flat_directions(penalty: Composite) -> Matrix:
    if (flat := flat_directions([penalty.pairs[penalty.varied]], penalty.n)) is None:
        raise ValueError(
            "lam_max needs every x with D x = 0, and on= is too large to find them. Give a path "
            "its values"
        )
    return flat


def _of_concave_term(model: Model, x: Array, flat: "Matrix | None") -> float:
    def excess(log_lam: float) -> float:
        """Positive while the convex counterpart of the penalty still lets a group in."""
        relaxed = _with_lam(model, math.exp(log_lam)).with_relaxed_penalty()
        return math.log(max(_steepest_pull(relaxed, x, flat), 1e-300))

    if not _steepest_pull(model.with_relaxed_penalty(), x, flat):
        return 0.0
    from scipy.optimize import brentq

    reach, precision = 1.0, 1e-13 if flat is None else 1e-8
    while excess(-reach) * excess(reach) > 0:
        if reach >= _WIDEST:  # the term is zero at every lam, or at none
            return 0.0 if excess(reach) < 0 else math.inf
        reach = min(2 * reach, _WIDEST)
    root = brentq(excess, -reach, reach, xtol=precision, maxiter=500, disp=False)
    return math.exp(root + 10 * precision)


def _with_lam(model: Model, lam: float) -> Model:
    return replace(model, penalty=model.penalty.with_values(lam=lam))


def _gradient_and_kinks(model: Model, x: Array) -> tuple[Array, Array]:
    """The fit's gradient away from its kinks, and a mask of the residuals that sit in one.

    Under ``real=True`` the mask is of the complex residuals, each of which is a pair of rows.
    """
    fit, y = model.fit, model.y
    seen = residual = model.residual(x)
    if isinstance(fit, PairedFit):
        seen = joined(fit.with_constants(residual)[0])
        fit, y = fit.whole, joined(y)
    has_kink = has(fit, RadialFit) and fit.slope(np.zeros(seen.shape)) > 0
    rounding = (1e-14 + model.coarseness) * np.abs(y)
    in_kink = has_kink & (np.abs(seen) <= _IN_KINK * model.typical_residual + rounding)
    if not in_kink.any():
        return residual if model.bounds_residual else model.fit.gradient(residual), in_kink
    gradient = fit.gradient(seen * ~in_kink)
    return gradient if fit is model.fit else stacked(gradient), in_kink


def _steepest_pull(model: Model, x: Array, flat: "Matrix | None") -> float:
    """The largest ratio of the fit's fall to the penalty's rise, over directions from x."""
    gradient, in_kink = _gradient_and_kinks(model, x)
    if not gradient.any() and flat is None:
        return 0.0
    if in_kink.any() or not has(model.penalty, ThresholdPenalty):
        from bsmodel.reference.steepest import steepest_pull_with_kinks

        return steepest_pull_with_kinks(model, x, gradient, in_kink, flat)
    pull = -model.operator.adjoint(gradient)
    if (box := model.box) is not None:
        pull = pull * np.where(pull > 0, box.high > 0, box.low < 0)
    norms = viewed_as(model.penalty, ThresholdPenalty).dual_norms(
        np.maximum(pull, 0) if model.nonneg else pull
    )
    penalised = model.strengths > 0
    return float((norms[penalised] / model.strengths[penalised]).max())
