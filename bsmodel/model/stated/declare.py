"""Check the user's arguments once, and make a `Model` of them."""

import math
from typing import TypeVar

import numpy as np

from bsmodel.data.arrays import checked_norm, numeric_array
from bsmodel.data.grids import Integers, Shape, integers
from bsmodel.data.group_input import read_groups
from bsmodel.data.labels import entry_labels, require_rows_first, require_same_labels, row_labels
from bsmodel.data.operators import read_operator
from bsmodel.data.scalars import flag, number
from bsmodel.fits import L1, L2, CurvedFit, CustomFit, Fit, Lp, PredictionFit, UserFit
from bsmodel.model.frame import Form, Standardize
from bsmodel.model.limits.box import read_bounds
from bsmodel.model.limits.constraints import Constraints, check_constraints
from bsmodel.model.limits.restrictions import Restrictions
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, read_only
from bsmodel.penalties import CustomPenalty, JointPenalty, Penalty, bind, takes_overlap
from bsmodel.terms import has
from bsmodel.terms.custom import require_methods

from .framing import framed

T = TypeVar("T")
_LARGE = 2**18  # entries of A


def declare(
    A: object,
    y: object,
    *,
    penalty: object,
    fit: object,
    groups: object = None,
    ridge: object = 0.0,
    nonneg: bool = False,
    intercept: object = False,
    constraints: Constraints | None = None,
    bounds: object = None,
    real: object = False,
    shape: Integers | None = None,
    standardize: object = False,
) -> Model:
    """Check and normalise the user's arguments, once."""
    if isinstance(fit, CustomFit):
        require_methods(fit, "gradient")
        fit = UserFit(fit)
    fit = _read_term("fit", fit, Fit, "bs.L2()")
    if not isinstance(penalty, CustomPenalty):
        penalty = _read_term("penalty", penalty, Penalty, "bs.L21(0.1)")
    operator = read_operator(A)
    form = Form(flag("real", real) or operator.needs_real_x, _read_standardize(standardize))
    m, n = operator.shape
    require_rows_first("y", y, A)
    fit, numbers = fit.encoded(y)
    signals = _read_y(numbers, m)
    labels = entry_labels(y) if m > 1 else row_labels(y)
    if labels is not None and len(labels) != m:  # those of an image's rows
        labels = None
    require_same_labels("y", labels, "that of A", operator.row_labels)
    grid, is_vector = None if shape is None else _read_shape(shape, n), signals.ndim == 1
    users_shape = (*(grid or (n,)), *signals.shape[1:])
    signals = signals.reshape(m, -1).astype(complex if operator.is_complex else signals.dtype, "C")
    if fit.is_real and signals.dtype.kind == "c":
        raise TypeError(
            f"{fit.name} needs real data, but A or y is complex. Give the real and imaginary "
            "parts of A as separate columns"
        )
    is_x_complex = signals.dtype.kind == "c" and not form.real
    box, nonneg = read_bounds(bounds, users_shape, n, flag("nonneg", nonneg))
    if (box or nonneg) and is_x_complex:
        raise ValueError(
            f"{'nonneg needs' if bounds is None else 'bounds need'} real data or real=True, but A "
            "or y is complex. Pass real=True if x is real"
        )
    named = read_groups(groups, n, operator.column_labels, takes_overlap(penalty), grid or ())
    bound = bind(penalty, named, operator, users_shape, nonneg, is_x_complex, grid)
    rules = Restrictions(constraints, box, None if grid is None else users_shape)
    model = Model(
        operator,
        read_only(signals),
        fit.bound_to(signals, operator.row_labels if labels is None else labels),
        bound,
        bound.grouping,
        number("ridge", ridge),
        nonneg,
        flag("intercept", intercept),
        None if constraints is None and box is None else rules,
        is_vector,
        shape=grid,
        named_groups=None if bound.grouping is named else named,
    )
    operator.require_finite(_first_residual(model))
    if has(model.fit, PredictionFit):
        model.fit.require_information(model.intercept)
    if constraints is not None:
        check_constraints(
            rules.own if callable(constraints) else constraints, model.x_shape, is_x_complex
        )
    model = framed(model, form)
    if has(model.penalty, JointPenalty):
        model.penalty.check(model.fit, bool(model.ridge or model.nonneg or model.constraints))
    return model


def _read_standardize(value: object) -> Standardize:
    if isinstance(value, bool | np.bool_):
        return "columns" if value else False
    if isinstance(value, str) and value in ("columns", "groups"):
        return "columns" if value == "columns" else "groups"
    raise (ValueError if isinstance(value, str) else TypeError)(
        f"standardize must be False, True, 'columns' or 'groups', got {str(value)[:60]!r}"
    )


def _read_shape(shape: Integers, n: int) -> Shape:
    grid = integers("shape", shape, 1)
    if math.prod(grid) != n:
        raise ValueError(
            f"shape {grid} holds {math.prod(grid)} entries, but A has {n} columns. Give the shape "
            "of one signal of x"
        )
    return grid


def _first_residual(model: Model) -> Array:
    """What a solve from x = 0 will first correlate with A, where knowing it saves a pass."""
    fit = model.fit
    if model.operator.n_stored < _LARGE or model.intercept or not has(fit, CurvedFit):
        return model.y
    with np.errstate(all="ignore"):
        return model.y if fit.is_users or isinstance(fit, L2) else -fit.gradient(-model.target)


def _read_term(name: str, term: object, kind: type[T], example: str) -> T:
    if not isinstance(term, kind):
        given = f"the class {term.__name__}" if isinstance(term, type) else repr(term)
        advice = _advice(term if isinstance(term, type) else type(term), kind)
        raise TypeError(f"{name} must be a {name} object such as {example}, got {given}{advice}")
    return term


def _advice(given: type, wanted: type) -> str:
    """For a fit in the place of a penalty, or the reverse."""
    name = given.__name__
    if wanted is Fit and issubclass(given, Penalty):
        return f". {name} is a penalty, on x: pass it as penalty=. A fit measures the residual"
    if wanted is Fit or not issubclass(given, Fit):
        return ""
    meant = {
        L1: "The lasso is bs.L21(lam) with no groups",
        L2: "For a squared norm of x, use ridge=, with penalty=bs.L21(0) if that is all",
        Lp: "For a power of x, use bs.L2q(lam, q) with no groups",
    }
    return f". {name} is a fit, on the residual. {meant.get(given, 'Pass it as fit=')}"


def _read_y(y: object, m: int) -> Array:
    signals = numeric_array("y", y)
    checked_norm("y", signals)
    if signals.ndim > 1 and signals.size == m != len(signals):  # an image, or a single row
        signals = signals.ravel()
    if signals.ndim not in (1, 2) or len(signals) != m or not signals.size:
        raise ValueError(
            f"y must have shape ({m},) or ({m}, L) to match the {m} rows of A, got "
            f"{signals.shape}. Put one signal in each column, or give an image of {m} entries"
        )
    return signals
