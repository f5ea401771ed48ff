"""Examine one node of the search: bound its supports from below, and choose where to branch."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.numerics.subspace import Subspace, nonneg_fit
from bsmodel.penalties import CountingPenalty
from bsmodel.runtime.interrupt import interruptibly
from bsmodel.runtime.memory import require_memory
from bsmodel.solvers.counting.ghta import Thresholding
from bsmodel.terms.term import viewed_as

from .perspective import Perspective, WarmStart

OUT, UNDECIDED, IN = -1, 0, 1
# With a ridge there is another bound, so least squares is used only on this few columns.
_FEW_COLUMNS = 120
# Beyond this condition number, what dropping a group loses is not trusted.
_WELL_POSED = 1e6


@dataclass(frozen=True)
class Node:
    """The supports that hold every group decided IN, and none decided OUT."""

    bound: float
    decisions: Array
    warm: WarmStart | None = None


class Bounds:
    """Also keeps the best objective seen. A node whose bound reaches ``cutoff`` is closed."""

    def __init__(self, point: Thresholding, objective: float, slack: float) -> None:
        model = point.model
        self.penalty = viewed_as(model.penalty, CountingPenalty)
        self.model, self.weights = model, self.penalty.group_weights
        self.lowest, self._slack = objective, slack
        self.better_support: Array | None = None
        self._point, self._offered = point, set[bytes]()
        self._perspective = Perspective(point.design) if model.ridge else None
        self._owner = np.arange(len(model.groups)).repeat(model.groups.sizes)
        self._is_real = np.diff(point.bases.to_x.indptr) > 0  # not a null direction of its block
        self._table: Array | None = None
        (m, n), n_signals = model.operator.shape, model.y.shape[1]
        if n <= 4 * _FEW_COLUMNS or (n < m and not model.ridge):
            require_memory(48 * (m + n) * (n + n_signals), "the table of branch and bound")
            self._table = _triangle(self._with_target(np.arange(n)))

    @property
    def cutoff(self) -> float:
        return self.lowest * (1 - self._slack)

    def examine(self, node: Node) -> tuple[Node, int] | None:
        """The node with a better bound and more decisions, and a group to branch on."""
        decisions, bound, warm = node.decisions, node.bound, node.warm
        while True:
            spent = self._settle(decisions)
            undecided = decisions == UNDECIDED
            if not undecided.any():
                return None
            # The groups decided IN were just tried alone, so what is left has one more at least.
            bound = max(bound, self.penalty.price * (spent + self.weights[undecided].min()))
            if_in, if_out, urgency = np.zeros((3, len(decisions)))
            if self._perspective and bound < self.cutoff:
                room = self.penalty.budget - spent
                relaxed = self._perspective.solve(
                    decisions == IN, undecided, room, warm, self.cutoff
                )
                bound, warm = max(bound, relaxed.bound), relaxed.warm
                if_in, if_out, urgency = relaxed.if_in, relaxed.if_out, relaxed.urgency
                self._offer((decisions == IN) | relaxed.rounded)
            if bound < self.cutoff and (found := self._least_squares(decisions, spent)):
                bound, if_out = max(bound, found[0]), np.maximum(if_out, found[1])
                urgency = found[1] if found[0] >= bound and np.ptp(found[1][undecided]) else urgency
            must_stay, must_go = (undecided & (b >= self.cutoff) for b in (if_out, if_in))
            if bound >= self.cutoff or (must_stay & must_go).any():
                return None
            if not (must_stay.any() or must_go.any()):
                break
            decisions = (decisions + IN * must_stay + OUT * must_go).astype(np.int8)
        if not urgency[undecided].any():
            urgency = self._correlations()
        group = int(np.where(undecided, urgency, -1).argmax())
        return replace(node, bound=bound, decisions=decisions, warm=warm), group

    def _settle(self, decisions: Array) -> float:
        """Try the groups decided IN, rule out those with no room, and return the weight spent."""
        spent = float(self.weights @ (decisions == IN))
        self._offer(decisions == IN)
        totals = spent + self.weights
        hopeless = (totals > self.penalty.budget) | (self.penalty.price * totals >= self.cutoff)
        decisions[(decisions == UNDECIDED) & hopeless] = OUT
        return spent

    def _offer(self, support: Array) -> None:
        weight, key = self.weights @ support, np.packbits(support).tobytes()
        if weight > self.penalty.budget or key in self._offered:
            return
        if len(self._offered) > 10**5:
            self._offered.clear()
        self._offered.add(key)
        table, size = self._table_for(support)
        columns, residual = table[:, :size], table[:, size:]
        if self.model.nonneg:
            residual = residual - columns @ nonneg_fit(columns, residual)
        elif size:
            residual = Subspace(columns).remove_from(residual)
        objective = float(np.vdot(residual, residual).real) / 2 + self.penalty.price * weight
        if objective < self.lowest:
            self.lowest, self.better_support = objective, support

    def _least_squares(self, decisions: Array, spent: float) -> tuple[float, Array] | None:
        """A bound from fitting every group not ruled out, and one for ruling out each as well.

        Dropping several groups loses at least as much as dropping any one of them.
        """
        allowed, undecided = decisions != OUT, np.flatnonzero(decisions == UNDECIDED)
        used = allowed[self._owner] & self._is_real
        if used.sum() > (_FEW_COLUMNS if self.model.ridge else len(self.model.y) - 1):
            return None
        table, size = self._table_for(allowed)
        triangle = _triangle(table)
        cost = float(np.linalg.norm(triangle[size:, size:])) ** 2 / 2
        losses = self._losses(triangle[:size, :size], triangle[:size, size:], self._owner[used])
        order = undecided[np.argsort(losses[undecided])]
        # If the dearest loss taken is the j-th least, every group that loses more is kept.
        kept = spent + self.weights[order][::-1].cumsum()[::-1]
        lost = np.concatenate([[0.0], losses[order[:-1]]])
        floor = self.penalty.price * (spent + self.weights[order].min())
        options = np.where(kept <= self.penalty.budget, lost + self.penalty.price * kept, math.inf)
        bound = cost + min(options.min(), losses[order[-1]] + floor)
        return bound, cost + losses + floor

    def _losses(self, triangle: Array, projections: Array, owner: Array) -> Array:
        """What dropping each group alone adds to the fit, or zero where that is not reliable."""
        losses = np.zeros(len(self.weights))
        norms = np.linalg.norm(triangle, axis=0)
        if not owner.size or (np.abs(triangle.diagonal()) * _WELL_POSED <= norms).any():
            return losses
        inverse = np.linalg.inv(triangle / norms)
        if np.linalg.norm(inverse) > _WELL_POSED:
            return losses
        members, starts, sizes = np.unique(owner, return_index=True, return_counts=True)
        for size in np.unique(sizes):
            rows = inverse[starts[sizes == size, None] + np.arange(size)]
            directions = np.linalg.qr(rows.conj().transpose(0, 2, 1))[0]
            along = directions.conj().transpose(0, 2, 1) @ projections
            losses[members[sizes == size]] = (np.abs(along) ** 2).sum(axis=(1, 2)) / 2
        return losses

    def _correlations(self) -> Array:
        """With no bound to go by, branch on the groups that explain most of y."""
        point = self._point
        pull = point.bases.columns.correlate(point.design.target)
        return np.bincount(self._owner, (np.abs(pull) ** 2).sum(axis=1))

    def _table_for(self, support: Array) -> tuple[Array, int]:
        """The support's columns and then the target, and the number of the former."""
        positions = np.flatnonzero(support[self._owner] & self._is_real)
        if self._table is None:
            return self._with_target(positions), len(positions)
        signals = np.arange(len(self._owner), self._table.shape[1])
        return self._table[:, np.concatenate([positions, signals])], len(positions)

    def _with_target(self, positions: Array) -> Array:
        return np.hstack(self._point.system(positions))


def _triangle(table: Array) -> Array:
    work = table.size * min(table.shape)
    return np.asarray(interruptibly(lambda: np.linalg.qr(table, mode="r"), work))
