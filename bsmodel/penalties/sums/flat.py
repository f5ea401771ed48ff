"""The x at which chosen rows of some operators are zero, and along which a penalty is flat."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bsmodel.numerics.arrays import Array, Matrix, as_dense, is_sparse
from bsmodel.numerics.fill import factor_bytes
from bsmodel.runtime.interrupt import interruptibly
from bsmodel.runtime.memory import fits_in_memory

from .part import Part, rows_of

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_MOST_WORK = 4e9  # multiplications in a factorisation
_MOST_SPARSE = 2e5  # non-zeros in the rows of a sparse one
_ITERATIONS = 60
_PROBES = 16
_ROUNDING = 1e-12


class ZeroRows:
    """The subspace in which each part's image is zero on the rows of its mask.

    A row that equates two entries or zeroes one is a link. The subspace is that of x = `pieces` z,
    where `equations`, the other rows, map x to zero.
    """

    def __init__(self, chosen: Iterable[tuple[Part, Array]], n: int) -> None:
        self.n, self.is_zero = n, np.zeros(n, bool)
        self._pairs: list[tuple[Part, Array]] = []
        for part, mask in chosen:
            if part.on is None:
                self.is_zero |= mask
            elif mask.any():
                self._pairs.append((part, mask))
        if self.is_zero.all():
            self._pairs.clear()

    def nearest(self, x: Array, held: Array | None = None) -> Array | None:
        """A point of it near x, with the ``held`` rows unchanged. None if none was found."""
        x = np.where(self.is_zero[:, None], 0, x)
        held = self.is_zero if held is None else self.is_zero | held
        if not self._pairs:
            return x
        if not self._unlinked:
            return _levelled(x, self._regions, held)
        step = self._solver(~held, _MOST_WORK)
        for _ in range(5):
            if np.abs(left := self._rows @ x).max() <= _ROUNDING / 100 * np.abs(x).max():
                break
            x = x - step(left)
        return x if np.abs(self._rows @ x).max() <= _ROUNDING * np.abs(x).max() else None

    def basis(self) -> "Matrix | None":
        """Orthonormal columns that span it, or None if they are too costly to find."""
        from scipy import linalg, sparse

        if not self._unlinked:
            return self.pieces().tocsr()
        height, identity = self._rows.shape[0], sparse.eye_array(self.n, format="csc")
        size = max(height, self.n) * self.n
        if size * self.n <= _MOST_WORK and fits_in_memory(100 * size):
            kept = identity[:, ~self.is_zero]
            dense = as_dense(self._rows @ kept.toarray())
            dense = linalg.qr(dense, mode="r")[0][: self.n] if height > self.n else dense
            return kept @ interruptibly(lambda: linalg.null_space(dense), size * self.n)
        probes = np.random.default_rng(0).standard_normal((self.n, _PROBES))
        probes = probes.astype(self._rows.dtype)
        probes[self.is_zero] = 0
        step = self._solver(~self.is_zero)
        for some in (probes[:, :1], probes[:, 1:]):  # the first shows whether the rest are worth it
            for _ in range(3):
                some -= step(self._rows @ some)
            if np.abs(self._rows @ some).max() > _ROUNDING:
                return None
        left, singular, _ = np.linalg.svd(probes, full_matrices=False)
        found = left[:, singular > 1e-7]
        is_null = np.abs(self._rows @ found).max(initial=0.0) <= _ROUNDING
        return found if is_null and found.shape[1] < _PROBES else None

    def pieces(self) -> "csc_array":
        """A column of unit norm for each set of entries that the links make equal, but not zero."""
        from scipy import sparse

        rows = np.flatnonzero(self._regions >= 0)
        _, owners, sizes = np.unique(self._regions[rows], return_inverse=True, return_counts=True)
        return sparse.csc_array((sizes[owners] ** -0.5, (rows, owners)), (self.n, len(sizes)))

    def equations(self) -> "Matrix | None":
        return self._stacked(self._unlinked) if self._unlinked else None

    @cached_property
    def _unlinked(self) -> list[tuple[Part, Array]]:
        pairs = (
            (part, mask if part.links is None else mask & (part.links[0] < 0))
            for part, mask in self._pairs
        )
        return [(part, mask) for part, mask in pairs if mask.any()]

    @cached_property
    def _rows(self) -> Matrix:
        return self._stacked(self._pairs)

    def _stacked(self, pairs: list[tuple[Part, Array]]) -> Matrix:
        """Those rows, each of length about one: a LinearOperator unless all are in memory."""
        from scipy import sparse
        from scipy.sparse.linalg import LinearOperator

        blocks = [
            rows_of(part.on, np.flatnonzero(mask), len(mask), 1 / part.gains(self.n)[mask])
            for part, mask in pairs
        ]
        if all(block.kind == "dense" for block in blocks):
            return np.vstack([block.matrix for block in blocks])
        if all(block.is_in_memory for block in blocks):
            return sparse.vstack([sparse.csr_array(block.matrix) for block in blocks], "csr")
        ends = np.cumsum([block.shape[0] for block in blocks])

        def adjoint(values: Array) -> Array:
            pieces = zip(blocks, np.split(values.reshape(-1, 1), ends[:-1]), strict=True)
            return np.sum([block.adjoint(piece) for block, piece in pieces], axis=0)

        return LinearOperator(
            (ends[-1], self.n),
            lambda x: np.vstack([block.apply(x.reshape(-1, 1)) for block in blocks]),
            adjoint,
            dtype=complex if any(block.is_complex for block in blocks) else float,
        )

    @cached_property
    def _regions(self) -> Array:
        """A label for each set of entries that the links make equal, or -1 if they are zero."""
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        ground, zeros = self.n, np.flatnonzero(self.is_zero)
        starts, ends = [zeros], [np.full(len(zeros), ground)]
        for part, mask in self._pairs:
            if (links := part.links) is not None:
                chosen = links[:, mask & (links[0] >= 0)]
                starts.append(chosen[0])
                ends.append(chosen[1])
        edges = np.concatenate(starts), np.concatenate(ends)
        graph = sparse.coo_array((np.ones(len(edges[0])), edges), (ground + 1, ground + 1))
        labels = connected_components(graph, directed=False)[1]
        return np.where(labels[:-1] == labels[-1], -1, labels[:-1])

    def _solver(self, is_free: Array, sparse_work: float = math.inf) -> Callable[[Array], Array]:
        """From values of the rows to about the least move of the free entries that gives them."""
        from scipy import linalg, sparse
        from scipy.sparse.linalg import aslinearoperator, lsqr, splu

        rows, free = self._rows, sparse.diags_array(is_free.astype(float))
        height = rows.shape[0]
        # The shift lets rows repeat each other.
        if isinstance(rows, np.ndarray) and rows.size * height <= _MOST_WORK:
            moving = rows * is_free
            gram = moving @ moving.conj().T + 1e-15 * height * np.eye(height)
            dense = interruptibly(lambda: linalg.lu_factor(gram), height**3)
            return lambda values: moving.conj().T @ linalg.lu_solve(dense, values)
        if is_sparse(rows) and (np.bincount(rows.indices) ** 2).sum() <= 10 * _MOST_SPARSE:
            moving = rows @ free
            gram = (moving @ moving.conj().T + 1e-15 * sparse.eye_array(height)).tocsc()
            if rows.nnz <= _MOST_SPARSE and fits_in_memory(factor_bytes(gram, sparse_work)):
                factors = interruptibly(lambda: splu(gram))

                def by_factors(values: Array) -> Array:
                    found = factors.solve(values.real)
                    found = found + 1j * factors.solve(values.imag) if values.imag.any() else found
                    return moving.conj().T @ found

                return by_factors
        moving = aslinearoperator(rows) @ aslinearoperator(free)
        return lambda values: np.column_stack(
            [
                lsqr(moving, each, atol=1e-15, btol=1e-15, iter_lim=_ITERATIONS)[0]
                for each in values.T
            ]
        )


def flat_directions(parts: Iterable[Part], n: int) -> "Matrix | None":
    """A basis for the x that cost nothing under these terms, or None if it is too costly."""
    return ZeroRows(((part, part.term.column_strengths > 0) for part in parts), n).basis()


def _levelled(x: Array, regions: Array, held: Array) -> Array:
    """Each region at its mean, or at the value of an entry that is held."""
    from scipy import sparse

    owners = regions + 1
    members = sparse.csr_array((np.ones(len(x)), (owners, np.arange(len(x)))))
    levels = members @ x / np.maximum(np.bincount(owners), 1)[:, None]
    levels[owners[held]] = x[held]
    levels[0] = 0
    return levels[owners]
