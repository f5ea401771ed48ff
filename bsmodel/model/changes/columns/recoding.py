"""The model in the new variables, and the way back to the user's."""

from dataclasses import dataclass, replace

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.data.operators.restricted import is_large_operator
from bsmodel.model.frame import Change, Form
from bsmodel.model.limits.box import Box
from bsmodel.model.limits.restrictions import Restrictions
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, read_only

from .bases import Basis, by_columns, by_groups, masking
from .moments import Moments
from .terms import groups_to_standardise, inner_penalty, left_out, weighted_by_rank


@dataclass(frozen=True, eq=False)
class Recoding(Change):
    outer: Model
    basis: Basis
    is_out: Array  # the entries that an infinite weight holds at zero
    box: Box | None = None  # on u

    changes_x = True

    @property
    def hides_cancellation(self) -> bool:
        return self.basis.magnification > 1e4

    def inner_x(self, x: Array) -> Array:
        u = self.basis.inward @ x
        if self.box is not None:  # an entry on its bound must land exactly on the inner one
            return u
        # The two matrices are inverses only to rounding times their condition number.
        return u + self.basis.inward @ (x - self.basis.outward @ u)

    def without_left_out(self, inner_x: Array) -> Array:
        return np.where(self.basis.is_live[:, None], inner_x, 0)

    def inner_limits(self, limits: Array) -> Array:
        return abs(self.basis.inward) @ limits

    def outer_x(self, x: Array) -> Array:
        found, hidden = self.basis.outward @ x, self.basis.hidden
        if hidden is not None:
            found = found - hidden @ (hidden.T @ found)
        if (box := self.outer.box) is None or self.box is None:
            return found
        if not isinstance(x, np.ndarray):
            return found + box.clipped(np.zeros(1)) * self._is_pinned[:, None]
        # An entry on its bound stays exactly there. A constant column's is the nearest to zero.
        found = np.where(x == self.box.low, box.low, np.where(x == self.box.high, box.high, found))
        return np.where(self._is_pinned[:, None], box.clipped(np.zeros(1)), found)

    @property
    def _is_pinned(self) -> Array:
        return np.diff(self.basis.inward.indptr) == 0

    def inner_intercept(self, outer_x: Array, intercept: Array) -> Array:
        return intercept + self._shift(outer_x, self.inner_x(outer_x))

    def outer_intercept(self, inner_x: Array, intercept: Array) -> Array:
        return intercept - self._shift(self.outer_x(inner_x), inner_x)

    def _shift(self, x: Array, u: Array) -> Array | float:
        return self.basis.means @ x - self.basis.inner_means @ u if self.outer.intercept else 0.0

    def unseen_violations(self, outer_x: Array) -> dict[str, Array]:
        # However small, an entry that is left out may move the prediction, and is not allowed.
        found = {"infinite weights": _shares(np.abs(outer_x) * self.is_out[:, None])}
        if (box := self.outer.box) is not None or self.outer.nonneg:
            inside = np.maximum(outer_x, 0) if box is None else box.clipped(outer_x)
            misses, size = np.abs(outer_x - inside), np.abs([outer_x, inside]).max() or 1.0
            found["nonneg" if box is None else "bounds"] = np.maximum(
                _shares(misses * self._is_pinned[:, None]), misses / size
            )
        return {name: sizes for name, sizes in found.items() if sizes.any()}


def _shares(sizes: Array) -> Array:
    return sizes / (sizes.max() or 1.0)


def recoded(model: Model, form: Form) -> tuple[Model, Recoding]:
    is_out = left_out(model.penalty, model.operator.shape[1])
    if model.box is not None and not model.box.on_rows(is_out).holds_zero:
        raise ValueError(
            "an infinite weight holds its group at zero, but bounds keep an entry of that group "
            "from zero. Widen the bounds, or make the weight finite"
        )
    groups = groups_to_standardise(model.penalty) if form.standardize == "groups" else None
    if groups is not None and groups.sizes.max() > 1:
        _require_no_limits_within(model, groups)
    else:
        groups = None
    basis = _basis(model, form, groups, is_out)
    if groups is not None:
        model = replace(model, penalty=weighted_by_rank(model.penalty, basis.is_live))
    penalty = inner_penalty(model.penalty, basis.is_live)
    change = Recoding(model, basis, is_out, model.box and _inner_box(model.box, basis))
    inner = replace(
        model,
        operator=basis.operator,
        penalty=penalty,
        groups=penalty.grouping,
        constraints=model.constraints and _inner_rules(model.constraints, change),
    )
    return inner, change


def column_spreads(model: Model) -> Array:
    """What ``standardize="columns"`` would divide by. It is zero for a column that it drops."""
    is_out = left_out(model.penalty, model.operator.shape[1])
    return Moments(model.operator, *_averaging(model), is_out).spreads


def _averaging(model: Model) -> tuple[Array, bool]:
    """The weights of the rows, and whether a constant in a column makes no difference."""
    weights = model.fit.weight_column(len(model.y))[:, 0]
    return weights, model.intercept or model.fit.flat_axis == 0


def _basis(model: Model, form: Form, groups: Grouping | None, is_out: Array) -> Basis:
    """A keeps the last one, for the problems that `replace` and `solve_each` make with it."""
    operator, (weights, centre) = model.operator, _averaging(model)
    key = form, groups, centre, weights.tobytes(), is_out.tobytes()
    if (known := vars(operator).get("_recoded")) is not None and known[0] == key:
        return known[1]
    if not form.standardize:
        basis = masking(operator, is_out)
    elif is_large_operator(operator):
        raise ValueError(
            f"standardize needs every column of A, and this operator has {operator.shape[1]}, "
            "each at the cost of a product. Scale the operator yourself, or give A as a matrix"
        )
    else:
        moments = Moments(operator, weights, centre, is_out)
        basis = by_columns(moments) if groups is None else by_groups(moments, groups, form.real)
    vars(operator)["_recoded"] = key, basis
    return basis


def _require_no_limits_within(model: Model, groups: Grouping) -> None:
    is_limited = np.array(model.nonneg)
    if (box := model.box) is not None:
        is_limited = (np.isfinite(box.low) | np.isfinite(box.high)).any(axis=1)
    if (is_limited & groups.spread(groups.sizes > 1)).any():
        raise ValueError(
            "standardize='groups' mixes the columns of a group, so it takes nonneg and bounds only "
            "on groups of one column. Use standardize='columns', or write the limits as "
            "constraints=lambda x: [x >= 0]"
        )


def _inner_box(box: Box, basis: Basis) -> Box:
    """Only an entry that is scaled alone has limits. One that stands for nothing is held at 0."""
    scales, is_live = np.abs(basis.inward.diagonal())[:, None], basis.is_live[:, None]
    low, high = (side * np.where(scales > 0, scales, 1) for side in (box.low, box.high))
    is_pinned = ~is_live & (np.isfinite(low) | np.isfinite(high))
    return Box(*(read_only(np.where(is_pinned, 0.0, side)) for side in (low, high)))


def _inner_rules(rules: Restrictions, change: Recoding) -> Restrictions:
    if rules.function is None:
        return Restrictions(box=change.box)
    if (is_lost := ~(change.basis.is_live | change.is_out)).any():
        raise ValueError(
            f"with standardize, constraints need independent columns, but column "
            f"{is_lost.argmax()} of A is constant or in a group whose columns are dependent. The "
            "constraints could use that direction at no cost. Drop the redundant column"
        )
    outward = change.basis.outward
    return Restrictions(lambda u: rules.own(outward @ u), change.box, stated=(rules, outward))
