"""Lower bounds on the optimum of a convex problem, by weak duality.

Any (m, L) array θ gives  optimum ≥ Re<θ, target> - fit*(-θ) - regularisation*(A^H θ),  if it
sums to zero when there is an intercept. So the bound holds wherever θ came from. It is tight at
θ = -fit.gradient(residual) of the answer.
"""

from functools import cached_property

import numpy as np

from bsmodel.fits import ConjugateFit
from bsmodel.model.model import Model
from bsmodel.model.stacked import StackedBound
from bsmodel.numerics.arrays import Array, column_norms
from bsmodel.numerics.subspace import COPIES, Subspace, nonneg_fit, rank_cutoff
from bsmodel.penalties import ConjugatePenalty
from bsmodel.runtime.memory import fits_in_memory
from bsmodel.terms import has, viewed_as

# Entries in a dense copy of unpenalised columns that a sparse or matrix-free problem may make.
_DENSE_FREE_BLOCK = 2e7
_JOINT_BLOCK = 1e6  # likewise for the intercepts of several classes, which can do without
# The norms of a smaller θ could come out as zero, and those of one beyond its inverse as infinite.
_UNDERFLOWS = 1e-150
_ROUNDING = 8 * np.finfo(float).eps


def can_span_free_columns(model: Model) -> bool:
    size = model.operator.shape[0] * len(model.free_columns)
    size *= model.y.shape[1] ** 2 if model.fit.flat_axis == 1 else 1
    is_small = model.operator.kind == "dense" or size <= _DENSE_FREE_BLOCK
    return is_small and fits_in_memory(COPIES * (size + len(model.y)) * model.y.itemsize)


class DualBound:
    """Repairs a guess at θ until it is feasible, and returns its bound.

    For a sum, a box or affine constraints, θ may stand above the other multipliers, as `adm` gives
    them. Constraints that are not affine are left out, which keeps the bound valid but loose.
    """

    def __init__(self, model: Model) -> None:
        self.model, self._plain = model, _PlainBound(model)
        self._is_plain = self._plain.is_available and model.constraints is None
        self.is_available = self._plain.is_available or self._is_stacked

    @cached_property
    def _is_stacked(self) -> bool:
        return self.model.is_compound and StackedBound.applies(self.model)

    @cached_property
    def _stacked(self) -> StackedBound:
        return StackedBound(self.model)

    def __call__(self, dual: Array, x: Array) -> float:
        """``x`` is the current estimate. It guides the repair, and need not be feasible."""
        m = len(self.model.y)
        bound = self._plain(dual[:m], x)
        if (self._is_plain and len(dual) == m) or not self._is_stacked:
            return bound
        return max(bound, self._stacked(dual, x))


class _PlainBound:
    """For one penalty on x, with the box and the user's constraints left out."""

    def __init__(self, model: Model) -> None:
        self.model = model
        # A ridge prices the pull on unpenalised columns. Without one it must vanish.
        free = model.free_columns[: 0 if model.ridge else None]
        self.is_available = has(model.fit, ConjugateFit) and has(model.penalty, ConjugatePenalty)
        self.is_available &= not free.size or can_span_free_columns(model)
        columns = model.operator.dense_columns(free[: None if self.is_available else 0])
        # A row moves in proportion to its weight or slope, so one that has none stays at zero.
        weights = model.fit.dual_weights if has(model.fit, ConjugateFit) else None
        weights = np.ones((len(model.y), 1)) if weights is None else weights
        self.constant = np.ones((len(model.y), int(model.intercept or model.fit.flat_axis == 0)))
        self.columns, self.weights = columns, weights
        self.needs_repair = bool(self.constant.size or columns.size or not weights.all())

    @cached_property
    def repairs(self) -> list["_Repair"]:
        return self._repairs(self.weights)

    def _repairs(self, weights: Array) -> list["_Repair"]:
        roots, nonneg = np.sqrt(weights.T)[:, :, None], self.model.nonneg
        return [_Repair(each * self.constant, each * self.columns, each, nonneg) for each in roots]

    def _joint_repair(self, room: Array) -> "_Repair":
        """For all the signals as one, by moves that keep the sum of each row of θ."""
        shares = room / np.maximum(room.sum(axis=1, keepdims=True), 1e-300)
        moves = np.sqrt(room)[:, :, None] * (np.eye(room.shape[1]) - shares[:, None, :])
        constant, columns = (
            (moves[..., None] * part[:, None, None, :]).reshape(room.size, -1)
            for part in (self.constant, self.columns)
        )
        return _Repair(constant, columns, np.sqrt(room).reshape(-1, 1), self.model.nonneg)

    def __call__(self, dual: Array, x: Array) -> float:
        """``x`` is the current estimate: it says how much of the pull the ridge takes."""
        if not (self.is_available and _UNDERFLOWS <= np.abs(dual).max() <= 1 / _UNDERFLOWS):
            return 0.0
        model = self.model
        fit, penalty = (
            viewed_as(model.fit, ConjugateFit),
            viewed_as(model.penalty, ConjugatePenalty),
        )
        dual = self._repaired(dual)
        correlation = model.operator.adjoint(dual)
        ridge_pull = model.ridge * x
        if model.ridge:
            free = correlation[model.free_columns]
            ridge_pull[model.free_columns] = np.maximum(free, 0) if model.nonneg else free
        pull = correlation - ridge_pull
        pull = np.maximum(pull, 0) if model.nonneg else pull
        linear = float(np.vdot(dual, model.centred_y).real)
        # An ill-conditioned A can make θ so large that the rounding of a residual moves the bound.
        linear -= _ROUNDING * float(np.vdot(np.abs(dual), np.abs(model.centred_y)))

        def bound(scale: float, penalty_scale: float) -> float:
            """θ is scaled by one factor, the penalty's share of A^H θ by the other."""
            share = penalty_scale * pull
            value = scale * linear - fit.conjugate(-scale * dual)
            if model.ridge:
                rest = scale * (pull + ridge_pull) - share
                value -= float(np.vdot(rest, rest).real) / (2 * model.ridge)
            return value - penalty.conjugate(share)

        fit_limit = min(1.0, fit.dual_scale(-dual))
        limit = min(fit_limit, penalty.dual_scale(pull))
        bounds = [0.0, bound(limit, limit)]
        if model.ridge and limit < fit_limit:
            bounds.append(bound(fit_limit, limit))
        if model.ridge and not model.penalty.has_lam:  # a constraint that is slack takes no pull
            bounds.append(bound(fit_limit, 0.0))
        return max(bounds)

    def _repaired(self, dual: Array) -> Array:
        if not self.needs_repair:
            return dual
        room = viewed_as(self.model.fit, ConjugateFit).dual_room(-dual)
        is_plain = room is not None and not self.columns.size and self.weights.all()
        if is_plain and _sums_to_zero(dual):
            return dual  # at the best intercept, a repair could change no more than the rounding
        if room is not None and self.model.fit.flat_axis == 1:
            size = room.size * room.shape[1]
            is_small = size <= _JOINT_BLOCK and fits_in_memory(2 * COPIES * 8 * size)
            if not (is_small or self.columns.size):
                dual = dual * (room > 0)
                return _off_intercepts(dual, room) if self.constant.size else dual
            return self._joint_repair(room)(dual.reshape(-1, 1)).reshape(dual.shape)
        repairs = self.repairs if room is None else self._repairs(room)
        if len(repairs) == 1:
            return repairs[0](dual)
        return np.hstack([repair(dual[:, [i]]) for i, repair in enumerate(repairs)])


def _sums_to_zero(dual: Array) -> bool:
    return bool((np.abs(dual.sum(axis=0)) <= _ROUNDING * np.abs(dual).sum(axis=0)).all())


def _off_intercepts(dual: Array, room: Array) -> Array:
    """The joint repair by its normal equations, one for each class. Zero if they fail."""
    shares = room / np.maximum(room.sum(axis=1, keepdims=True), 1e-300)
    masses = room.sum(axis=0)
    # The last term fixes the common shift of the classes, which moves nothing.
    gram = np.diag((1 + 1e-12) * masses + 1e-300) - room.T @ shares
    gram += np.outer(masses, masses / max(masses.sum(), 1e-300))
    for _ in range(3):
        shifts = np.linalg.solve(gram, dual.sum(axis=0))
        if _sums_to_zero(dual := dual - room * (shifts - (shares @ shifts)[:, None])):
            return dual
    return np.zeros_like(dual)


class _Repair:
    """Removes the pull on the intercept and on unpenalised columns, in a weighted norm."""

    def __init__(self, constant: Array, columns: Array, roots: Array, nonneg: bool) -> None:
        """``constant`` and ``columns`` are already multiplied by the weights' ``roots``."""
        self.roots = roots
        self.span = Subspace(constant if nonneg else np.hstack([constant, columns]))
        self.cone = None
        if nonneg and columns.size:
            cone, cutoff = self.span.remove_from(columns), rank_cutoff(len(roots), 1)
            self.cone = cone[:, column_norms(cone) > cutoff * column_norms(columns)]

    def __call__(self, dual: Array) -> Array:
        whitened = np.divide(dual, self.roots, out=np.zeros_like(dual), where=self.roots > 0)
        repaired = self.span.remove_from(whitened)
        if self.cone is not None:
            repaired = repaired - self.cone @ nonneg_fit(self.cone, repaired)
            repaired = np.column_stack([_off_cone(self.cone, signal) for signal in repaired.T])
        # What survives only as rounding has no direction, and would prove nothing.
        repaired[:, column_norms(repaired) <= 1e-6 * column_norms(whitened)] = 0
        return self.roots * repaired


def _off_cone(columns: Array, dual: Array) -> Array:
    """Remove any positive correlation that a non-negative fit has left with these columns.

    Where they are nearly dependent it leaves a little, which a huge x would make count.
    """
    allowed = rank_cutoff(len(dual), 1) * column_norms(columns) * np.linalg.norm(dual)
    tight = np.zeros(columns.shape[1], bool)
    while (((correlation := dual @ columns) > allowed) & ~tight).any():
        tight |= correlation > -allowed
        dual = Subspace(columns[:, tight]).remove_from(dual[:, None])[:, 0]
    return dual
