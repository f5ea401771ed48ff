"""The arguments of a nonconvex problem's convex counterpart, as its user would write them."""

from typing import TypedDict, cast

import numpy as np

from bsmodel.fits import Fit
from bsmodel.model.model import Model
from bsmodel.penalties import Composite, Penalty, Sum, TangentPenalty
from bsmodel.terms import viewed_as


class Relaxed(TypedDict):
    fit: Fit
    penalty: Penalty
    ridge: float


def relaxed_arguments(model: Model, fit: Fit, penalty: Penalty) -> Relaxed:
    """``fit`` and ``penalty`` are the user's own."""
    if model.has_users_term:
        raise ValueError("relax knows no convex counterpart of a problem with your own term")
    relaxed = model.relaxed()
    written = cast(tuple[Penalty, ...], penalty.terms if isinstance(penalty, Sum) else (penalty,))
    terms = list(map(_as_written, written, _terms(model.source.penalty), _terms(relaxed.penalty)))
    penalty = Sum.of(*terms) if len(terms) > 1 else terms[0]
    fit = fit if fit.is_convex else cast(Fit, relaxed.fit.declared())
    return Relaxed(fit=fit, penalty=penalty, ridge=relaxed.ridge)


def _terms(penalty: Penalty) -> list[Penalty]:
    return [part.term for part in penalty.pairs] if isinstance(penalty, Composite) else [penalty]


def _as_written(written: Penalty, bound: Penalty, relaxed: Penalty) -> Penalty:
    if written.is_convex:
        return written.with_values(lam=relaxed.lam)
    weights = np.where(np.isinf(bound.group_weights), np.inf, relaxed.group_weights)
    norm = viewed_as(bound, TangentPenalty).norm_with(relaxed.lam, weights)
    own = {name: getattr(written, name, None) for name in ("groups", "on")}
    return norm.with_values(**own, **({"weights": None} if (weights == 1).all() else {}))
