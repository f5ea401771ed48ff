"""Check the user's arguments once, and make a `Model` of them."""

from typing import TypeVar

import numpy as np

from bsmodel.data.arrays import checked_norm, numeric_array
from bsmodel.data.group_input import read_groups
from bsmodel.data.labels import entry_labels, require_rows_first, require_same_labels, row_labels
from bsmodel.data.operators import read_operator
from bsmodel.data.scalars import flag, number
from bsmodel.fits import L1, L2, CurvedFit, CustomFit, Fit, Lp, PredictionFit, UserFit
from bsmodel.numerics.arrays import Array, read_only
from bsmodel.penalties import CustomPenalty, JointPenalty, Penalty, UserPenalty
from bsmodel.terms import has
from bsmodel.terms.custom import defines

from .constraints import Constraints, check_constraints
from .model import Model

T = TypeVar("T")
_LARGE = 2**18  # entries of A


def adapted(term: T, nonneg: bool) -> T | UserFit | UserPenalty:
    """The inner form of a user's term. Any other is returned as it is."""
    if not isinstance(term, CustomFit | CustomPenalty):
        return term
    numeric = "gradient" if isinstance(term, CustomFit) else "prox"
    if not (defines(term, "value") and (defines(term, numeric) or defines(term, "to_cvxpy"))):
        raise TypeError(f"{type(term).__name__} must define value, and {numeric} or to_cvxpy")
    return UserFit(term) if isinstance(term, CustomFit) else UserPenalty(term, nonneg)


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
) -> Model:
    """Check and normalise the user's arguments, once."""
    fit, penalty = adapted(fit, nonneg), adapted(penalty, nonneg)
    fit = _read_term("fit", fit, Fit, "bs.L2()")
    penalty = _read_term("penalty", penalty, Penalty, "bs.L21(0.1)")
    operator = read_operator(A)
    m, n = operator.shape
    require_rows_first("y", y, A)
    fit, numbers = fit.encoded(y)
    signals = _read_y(numbers, m)
    labels = entry_labels(y) if m > 1 else row_labels(y)
    require_same_labels("y", labels, "that of A", operator.row_labels)
    x_shape = (n, *signals.shape[1:])
    signals = signals.reshape(m, -1).astype(complex if operator.is_complex else signals.dtype, "C")
    if fit.is_real and signals.dtype.kind == "c":
        raise TypeError(
            f"{fit.name} needs real data, but A or y is complex. Give the real and imaginary "
            "parts of A as separate columns"
        )
    checked_groups = read_groups(groups, n, operator.column_labels, penalty.takes_overlap)
    model = Model(
        operator,
        read_only(signals),
        fit.bound_to(signals, operator.row_labels if labels is None else labels),
        penalty.bound_to(checked_groups, x_shape),
        checked_groups,
        number("ridge", ridge),
        flag("nonneg", nonneg),
        flag("intercept", intercept),
        constraints,
        is_vector=len(x_shape) == 1,
    )
    operator.require_finite(_first_residual(model))
    if model.nonneg and model.is_complex:
        raise ValueError(
            "nonneg needs real data, but A or y is complex. Drop nonneg, or stack the real and "
            "imaginary parts as rows"
        )
    if has(model.penalty, JointPenalty):
        model.penalty.check(model.fit, bool(model.ridge or model.nonneg or constraints))
    if has(model.fit, PredictionFit):
        model.fit.require_information(model.intercept)
    if constraints is not None:
        check_constraints(constraints, x_shape, model.is_complex)
    return model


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
    if signals.shape == (1, m) and m > 1:  # a vector as loadmat gives it
        signals = signals[0]
    if signals.ndim not in (1, 2) or len(signals) != m or not signals.size:
        raise ValueError(
            f"y must have shape ({m},) or ({m}, L) to match the {m} rows of A, got "
            f"{signals.shape}. Put one signal in each column"
        )
    return signals
