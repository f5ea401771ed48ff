"""The least lam at which every penalised group is zero."""

import math
from dataclasses import replace

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.fits import L2, RadialFit
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import L21, ThresholdPenalty
from bsmodel.solvers.counting import GHTA, Thresholding
from bsmodel.solvers.session import solve_quietly
from bsmodel.terms import has, viewed_as

# A residual this far below the typical one sits in the fit's kink.
_IN_KINK = 1e-6
# For the unpenalised groups, where rounding often keeps the last digits of the gap open.
_MOST_ITERATIONS = 3000


def lam_max(model: Model) -> float:
    if model.constraints is not None:
        raise ValueError(
            "lam_max is not defined with constraints, which may keep x from zero at every lam. "
            "Use problem.replace(constraints=None).lam_max"
        )
    if not model.penalty.has_lam:
        raise ValueError(f"{model.penalty} has no lam, and so no lam_max")
    model = _with_lam(model, 1.0)
    penalised = model.strengths > 0
    if not penalised.any():
        return 0.0
    if model.bounds_residual:  # lam only scales the objective
        squares = replace(model, fit=L2(), ridge=0.0)
        return math.inf if model.fit_excess(squares.residual(null_fit(squares))) else 0.0
    if GHTA.objection(model) is None:
        return float(
            (Thresholding(model, None).gains()[penalised] / model.strengths[penalised]).max()
        )
    x = null_fit(model)
    if model.penalty.is_convex:
        return _steepest_pull(model, x)

    def excess(log_lam: float) -> float:
        """Positive while the convex counterpart of the penalty still lets a group in."""
        relaxed = _with_lam(model, math.exp(log_lam)).with_relaxed_penalty()
        return math.log(_steepest_pull(relaxed, x))

    if not _steepest_pull(model.with_relaxed_penalty(), x):
        return 0.0
    from scipy.optimize import brentq

    reach = 1.0
    while excess(-reach) * excess(reach) > 0:
        reach *= 2
    return math.exp(brentq(excess, -reach, reach, xtol=1e-13) + 1e-12)


def null_fit(model: Model) -> Array:
    """The best x with every penalised group at zero."""
    if model.groups.overlap:  # which columns are free is all that matters
        alone = Grouping.equal(1, model.operator.shape[1])
        penalty = L21(1.0, weights=model.penalty.column_strengths)
        model = replace(model, groups=alone, penalty=penalty.bound_to(alone, ()))
    x, free = model.zeros(), (model.strengths == 0).nonzero()[0]
    if free.size:
        restricted, rows = model.on_groups(free, np.zeros(len(free)))
        x[rows] = solve_quietly(restricted, _MOST_ITERATIONS, tol=1e-12).best.x
    return x


def _with_lam(model: Model, lam: float) -> Model:
    return replace(model, penalty=model.penalty.with_values(lam=lam))


def _steepest_pull(model: Model, x: Array) -> float:
    """The largest ratio of the fit's fall to the penalty's rise, over directions from x."""
    residual = model.residual(x)
    has_kink = has(model.fit, RadialFit) and model.fit.slope(np.zeros(residual.shape)) > 0
    in_kink = has_kink & (np.abs(residual) <= _IN_KINK * model.typical_residual)
    gradient = model.fit.gradient(np.where(in_kink, 0, residual))
    if not gradient.any():
        return 0.0
    if in_kink.any() or not has(model.penalty, ThresholdPenalty):
        from bsmodel.reference.steepest import steepest_pull_with_kinks

        return steepest_pull_with_kinks(model, x, gradient, in_kink)
    pull = -model.operator.adjoint(gradient)
    norms = viewed_as(model.penalty, ThresholdPenalty).dual_norms(
        np.maximum(pull, 0) if model.nonneg else pull
    )
    penalised = model.strengths > 0
    return float((norms[penalised] / model.strengths[penalised]).max())
