"""Supports of a least-squares problem that counts groups, and the moves between them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.numerics.subspace import nonneg_fit
from bsmodel.penalties import CountingPenalty
from bsmodel.runtime.memory import require_memory
from bsmodel.solvers.common.design import Columns
from bsmodel.solvers.common.real_form import Blocks, real_rows
from bsmodel.solvers.common.reuse import reused
from bsmodel.solvers.counting.ghta import Thresholding
from bsmodel.terms.term import viewed_as

from .kernels import Costs, Factored, score_moves

# Added to the unit diagonal, so that a support with dependent columns still factorises.
_DAMPING = 1e-12
SHORT_LIST = 300  # columns
# With x ≥ 0 the scores are only estimates, so this many moves are tried.
_TRIES = 6


@dataclass(frozen=True)
class Support:
    """``inverse`` is that of the Cholesky factor of the members' Gram matrix."""

    members: tuple[int, ...]
    objective: float
    weight: float
    starts: Array
    rows: Array  # the members' columns, one a row
    inverse: Array
    x: Array


class Moves:
    """It works in the real coordinates of a `Thresholding`, with one signal a row."""

    def __init__(self, point: Thresholding) -> None:
        self.point, self.model = point, point.model
        self.penalty = viewed_as(point.model.penalty, CountingPenalty)
        self.blocks = point.blocks._replace(grams=point.hessians)
        self.sizes = np.diff(self.blocks.starts)
        target = point.design.target
        self.pull = reused(
            self.model, "pull", lambda: point.view.pack(point.bases.columns.correlate(target))
        )
        self.cost_at_zero = float(np.vdot(target, target).real) / 2
        self.forced = set(np.flatnonzero(self.model.strengths == 0).tolist())
        diagonal = point.diagonal()
        self._diagonal = np.where(diagonal > 0, diagonal, 1)
        self._scored: tuple[Support, Array, Array, Array] | None = None
        side = max(self.sizes.max(), len(self.pull))
        self._scratch = np.empty((7, side, self.sizes.max()))

    def support(self, groups: set[int]) -> Support:
        members = tuple(sorted(groups | self.forced))
        used, starts = self._positions(np.array(members, np.intp))
        require_memory(40 * len(used) * (len(used) + len(self.model.y)), "the search's support")
        rows = real_rows(self._columns(used).dense())
        gram = rows @ rows.T
        for group, first, last in (
            zip(members, starts, starts[1:], strict=False) if self.model.ridge else ()
        ):
            own = self.blocks.grams[slice(*self.blocks.gram_starts[group : group + 2])]
            gram[first:last, first:last] = own.reshape(last - first, -1)
        inverse, x, explained = self._fit(gram, self.pull[:, used])
        weight = float(self.penalty.group_weights[list(members)].sum())
        objective = self.cost_at_zero - explained + self.penalty.price * weight
        return Support(members, objective, weight, starts, rows, inverse, x)

    def losses(self, support: Support) -> tuple[Array, Array]:
        """What dropping each member adds to the fit, and the map that whitens each one's x."""
        whitening, sizes = np.zeros_like(support.inverse), np.diff(support.starts)
        for size in set(sizes.tolist()):
            columns = support.starts[:-1][sizes == size, None] + np.arange(size)
            blocks = columns[:, :, None], columns[:, None, :]
            if size == 1:
                lengths = np.linalg.norm(support.inverse[:, columns[:, 0]], axis=0)
                whitening[blocks] = 1 / lengths[:, None, None]
                continue
            # QR, since a Cholesky factor of their Gram matrix would square a huge condition number.
            factors = np.linalg.qr(support.inverse[:, columns].transpose(1, 0, 2), mode="r")
            whitening[blocks] = np.linalg.inv(factors).transpose(0, 2, 1)
        squares = ((support.x @ whitening.T) ** 2).sum(axis=0)
        return np.bincount(np.arange(len(sizes)).repeat(sizes), squares) / 2, whitening

    def promising(self, support: Support, thorough: bool = True) -> Iterator[set[int]]:
        """Neighbouring supports that score below this one, the best first.

        Unless ``thorough``, only the groups most correlated with the residual may enter.
        """
        members, weights = np.array(support.members, np.intp), self.penalty.group_weights
        losses, whitening, pull = self._slopes(support)
        candidates, columns = np.arange(len(weights)), self.point.bases.columns
        if not thorough:
            appeal = np.add.reduceat(
                (pull**2).sum(axis=0) / self._diagonal, self.blocks.starts[:-1]
            )
            appeal[members] = 0
            order = np.argsort(-appeal / np.where(weights > 0, weights, 1))
            candidates = order[: self.sizes[order].cumsum().searchsorted(SHORT_LIST) + 1]
        positions, starts = self._positions(candidates)
        columns = columns if thorough else self._columns(positions)
        maps = np.vstack([support.inverse, whitening @ support.inverse.T @ support.inverse])
        is_member = np.zeros(len(weights), bool)
        is_member[members] = True
        factored = Factored(
            members,
            support.starts,
            self._products(columns, support.rows) @ maps.T,
            np.ascontiguousarray(pull[:, positions]),
            support.x @ whitening.T,
            is_member[candidates],
        )
        blocks = Blocks(starts, self.blocks.gram_starts[candidates], self.blocks.grams)
        room = self.penalty.budget - support.weight
        costs = Costs(weights[candidates], weights[members], self.penalty.price, room)
        changes, partners = np.empty(len(candidates)), np.empty(len(candidates), np.intp)
        score_moves(blocks, factored, costs, self._scratch, changes, partners)

        changes = np.concatenate([changes, losses - self.penalty.price * weights[members]])
        toggled, partners = (
            np.concatenate([candidates, members]),
            np.concatenate([partners, 0 * members - 1]),
        )
        for move in np.argsort(changes)[: _TRIES if self.model.nonneg else 2]:
            if changes[move] < (np.inf if self.model.nonneg else 0):
                yield (set(support.members) ^ {int(toggled[move])}) - {int(partners[move])}

    def _slopes(self, support: Support) -> tuple[Array, Array, Array]:
        """`losses`, and each column's correlation with the residual. Both looks need them."""
        if self._scored is None or self._scored[0] is not support:
            pull = self.pull - self._products(self.point.bases.columns, support.x @ support.rows).T
            pull = np.maximum(pull, 0) if self.model.nonneg else pull
            self._scored = support, *self.losses(support), pull
        return self._scored[1:]

    def _fit(self, gram: Array, pull: Array) -> tuple[Array, Array, float]:
        """The inverse Cholesky factor, the coefficients, and the fall in the fit."""
        from scipy.linalg.lapack import dtrtri

        diagonal, damping = gram.diagonal().copy(), _DAMPING
        while True:
            np.fill_diagonal(gram, diagonal * (1 + damping) + (diagonal <= 0) * (1 - diagonal))
            try:
                factor = np.linalg.cholesky(gram)
                break
            except np.linalg.LinAlgError:
                damping *= 100
        inverse = dtrtri(factor, lower=True)[0] if len(gram) else factor
        whitened = pull @ inverse.T
        x = nonneg_fit(factor.T, whitened.T).T if self.model.nonneg else whitened @ inverse
        fitted = x @ factor
        return inverse, np.ascontiguousarray(x), float(np.vdot(fitted, whitened - fitted / 2))

    def _positions(self, groups: Array) -> tuple[Array, Array]:
        """Where these groups' real columns are, and where each group starts among them."""
        sizes = self.sizes[groups]
        starts = np.concatenate([[0], sizes.cumsum()])
        return np.arange(starts[-1]) + (self.blocks.starts[groups] - starts[:-1]).repeat(
            sizes
        ), starts

    def _columns(self, positions: Array) -> Columns:
        width = self.point.view.width
        return self.point.bases.columns.take(positions[::width] // width)

    def _products(self, columns: Columns, vectors: Array) -> Array:
        """Each real column's product with each row of ``vectors``."""
        if self.point.view.width == 1:
            return np.ascontiguousarray(columns.correlate(vectors.T))
        products = columns.correlate(vectors.view(complex).T)
        return np.stack([products.real, products.imag], axis=1).reshape(
            2 * len(products), len(vectors)
        )
