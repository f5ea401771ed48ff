"""The one number in a penalty that a path varies."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.data.arrays import finite_array
from bsmodel.data.scalars import integer
from bsmodel.model.derived.counted import Counted
from bsmodel.model.limits.restrictions import Restrictions
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import L21, Composite, Part, UserPenalty, varied_term
from bsmodel.penalties.joined import with_term
from bsmodel.solvers.session import solve_quietly

from .lam_max import NeverZeroError, lam_max


def varying(model: Model, vary: int) -> Model:
    """The model whose parameter is that of the term at this position in its sum."""
    count = len(model.penalty.pairs) if isinstance(model.penalty, Composite) else 1
    if (position := integer("vary", vary, -count)) >= count:
        raise ValueError(
            f"vary={position} names no term: the penalty has {count}, counted from 0. Give the "
            "position of the term whose parameter is to vary"
        )
    if count == 1:
        return model
    frame = model.frame and replace(model.frame, source=varying(model.source, position))
    return replace(model, penalty=model.penalty.with_values(varied=position % count), frame=frame)


def parameter_name(model: Model) -> str:
    term = varied_term(model.penalty)
    if isinstance(term, UserPenalty) and not hasattr(term.own, "lam"):
        raise ValueError(f"a path varies the penalty's lam, and {term!r} has no such attribute")
    return term.parameter


def with_value(model: Model, value: float) -> Model:
    checked = int(value) if parameter_name(model) == "k" else float(value)
    return model.with_penalty(model.penalty.at(checked))


def sparsest_first(model: Model, values: Array) -> Array:
    """The positions of the values, from the one that allows least to the one that allows most."""
    return np.argsort(
        values if parameter_name(model) in ("k", "radius") else -values, kind="stable"
    )


def read_values(model: Model, values: ArrayLike) -> Array:
    name, checked = parameter_name(model), finite_array("values", values)
    if checked.ndim != 1 or not checked.size or checked.dtype.kind == "c":
        raise ValueError(
            f"values must be a list of real numbers for {name}, got shape {checked.shape}. For a "
            "number of values, pass n_values="
        )
    if (checked < 0).any() or (name == "noise_var" and not checked.all()):
        raise ValueError(f"values of {name} must not be negative, but one is {checked.min():g}")
    if name == "k" and (checked % 1).any():
        raise ValueError("values of k must be whole numbers")
    return checked.astype(int) if name == "k" else checked


def default_values(model: Model, count: int) -> Array:
    """From the value that keeps nothing towards one that keeps about as much as the data allow."""
    name, (m, n), term = parameter_name(model), model.operator.shape, varied_term(model.penalty)
    shares = np.geomspace(1, 1e-2 if m < n else 1e-3, count)
    if name == "k":
        weights, least = term.strengths, 0
        most = min(weights.sum(), max(0.5 * m / term.grouping.sizes.mean(), 1) * weights.mean())
        if model.box is not None:  # it may force groups in
            counted = Counted(model)
            least = math.ceil(counted.weights @ counted.is_certain - 1e-9)
        grid = np.linspace(least, max(math.ceil(most), least), count)
        return np.unique(grid.round().astype(int))
    if name == "noise_var":
        return shares * (2 * model.fit.value(model.centred_y) / model.y.size or 1.0)
    if name == "radius":
        return _radii(model, shares[-1], count)
    is_scale_free = model.bounds_residual and not isinstance(model.penalty, Composite)
    if term.is_users or is_scale_free or (largest := _largest_lam(model)) == math.inf:
        raise ValueError(f"there is no lam_max for {model.fit} with {model.penalty}. Pass values")
    return largest * shares if largest else np.zeros(1)


def _largest_lam(model: Model) -> float:
    """lam_max, without what would leave the problem with none."""
    model = replace(model, constraints=None if model.box is None else Restrictions(box=model.box))
    if isinstance(penalty := model.penalty, Composite) and not model.compiles:
        alone = penalty.with_values(pairs=(penalty.pairs[penalty.varied],), varied=0)
        model = model.with_penalty(alone)
    try:
        return lam_max(model)
    except NeverZeroError:
        return lam_max(replace(model, constraints=None))


def _radii(model: Model, share: float, count: int) -> Array:
    """Up to the size of the answer if the ball were a penalty, at this share of its lam_max."""
    penalty, ball = model.penalty, varied_term(model.penalty)
    norm = L21(1.0, weights=ball.strengths).bound_to(ball.grouping, ())
    part, lasso = Part(ball), model.with_penalty(norm)
    if isinstance(penalty, Composite):
        part = penalty.pairs[penalty.varied]
        lasso = model.with_penalty(with_term(penalty, part, norm))
    x = solve_quietly(with_value(lasso, share * _largest_lam(lasso)), tol=1e-4).best.x
    nearest = model.zeros() if model.box is None else model.box.clipped(model.zeros())
    least, most = (norm.value(part.apply(point)) for point in (nearest, x))
    return np.linspace(min(least, most), most, count)
