"""Groups as the package works with them: packed indices, and sums and norms over them."""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from bsmodel.numerics.arrays import Array, read_only


class Grouping:
    """Group g holds ``indices[starts[g] : starts[g + 1]]``. Users see it as `Groups`."""

    def __init__(
        self, indices: Array, sizes: Array, labels: Sequence[Hashable] | None = None
    ) -> None:
        self.indices, self.sizes = read_only(indices), read_only(sizes)
        self.starts = np.zeros(len(sizes) + 1, np.intp)
        sizes.cumsum(out=self.starts[1:])
        self._labels = range(len(sizes)) if labels is None else tuple(labels)
        self.in_order = bool(indices[-1] == len(indices) - 1 and (indices[1:] > indices[:-1]).all())
        self.common_size = 0  # unless they are known to be consecutive blocks of one size

    @classmethod
    def equal(cls, size: int, n: int) -> Self:
        groups = cls.__new__(cls)
        groups.indices, groups.starts = read_only(np.arange(n)), np.arange(0, n + 1, size)
        groups.sizes, groups._labels = read_only(np.full(n // size, size)), range(n // size)
        groups.in_order, groups.common_size = True, size
        return groups

    @property
    def labels(self) -> list[Hashable]:
        return list(self._labels)

    def __len__(self) -> int:
        return len(self.sizes)

    def __iter__(self) -> Iterator[Array]:
        """The columns of each group."""
        return iter(np.split(self.indices, self.starts[1:-1]))

    def norms(self, x: Array) -> Array:
        """The Euclidean norm of each group's rows of ``x``."""
        rows = np.asarray(x).reshape(len(x), -1)
        if rows.dtype != float:
            rows = np.ascontiguousarray(rows, complex if rows.dtype.kind == "c" else float)
            rows = rows.view(float)
        if self.common_size and rows.flags.c_contiguous and len(rows) == len(self.indices):
            if rows.size == len(self.sizes):
                return np.abs(rows[:, 0])
            blocks = rows.reshape(len(self.sizes), -1)
            return np.sqrt(np.einsum("ij,ij->i", blocks, blocks))
        squares = rows[:, 0] ** 2 if rows.shape[1] == 1 else np.einsum("ij,ij->i", rows, rows)
        return np.sqrt(self.sums(squares))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Grouping)
            and self.labels == other.labels
            and np.array_equal(self.sizes, other.sizes)
            and np.array_equal(self.indices, other.indices)
        )

    def __hash__(self) -> int:
        return hash(self.sizes.tobytes())

    def summary(self) -> str:
        low, high = self.sizes.min(), self.sizes.max()
        sizes = f"{low} to {high}" if high > low else f"{low}"
        return f"{len(self)} of size {sizes}" + ", overlapping" * self.overlap

    def sums(self, per_column: Array, combine: np.ufunc = np.add) -> Array:
        ordered = per_column if self.in_order else per_column[self.indices]
        if len(ordered) == len(self):
            return ordered
        return combine.reduceat(ordered, self.starts[:-1])

    def nonzero(self, x: Array) -> Array:
        """A mask of the groups with a non-zero entry, however small."""
        if self.common_size:
            if x.size <= 1000:
                return np.logical_or.reduce(x.reshape(len(self.sizes), -1) != 0, axis=1)
            mask = np.zeros(len(self.sizes), bool)
            mask[np.flatnonzero(x != 0) // (x.size // len(mask))] = True
            return mask
        return self.sums(np.asarray(x.any(axis=1)), np.logical_or)

    def spread(self, per_group: Array, combine: np.ufunc = np.add) -> Array:
        """Each column's value from its group, or from all of them where they overlap."""
        if not self.overlap:
            return per_group[self.owner]
        order = np.argsort(self.indices, kind="stable")
        firsts = np.flatnonzero(np.diff(self.indices[order], prepend=-1))
        return combine.reduceat(per_group.repeat(self.sizes)[order], firsts)

    @cached_property
    def overlap(self) -> bool:
        return not self.in_order and bool(np.bincount(self.indices).max() > 1)

    def copies(self) -> "Grouping":
        """Consecutive groups of the same sizes: each has its own copy of a shared column."""
        return Grouping(np.arange(len(self.indices)), self.sizes)

    @cached_property
    def owner(self) -> Array:
        assert not self.overlap, "a shared column has no one owner"
        owner = np.empty(len(self.indices), np.intp)
        owner[self.indices] = np.arange(len(self)).repeat(self.sizes)
        return owner

    def columns(self, chosen: Array) -> Array:
        """The columns of the groups at positions ``chosen``, group after group."""
        if size := self.common_size:
            return self.indices.reshape(-1, size).take(chosen, axis=0).ravel()
        sizes = self.sizes[chosen]
        shifts = (self.starts[chosen + 1] - sizes.cumsum()).repeat(sizes)
        return self.indices[np.arange(len(shifts)) + shifts]

    def by_size(self, chosen: Array) -> Iterator[tuple[Array, Array]]:
        """For each size among ``chosen``: those groups, and their columns one group a row."""
        sizes = self.sizes[chosen]
        for size in np.unique(sizes):
            alike = chosen[sizes == size]
            yield alike, self.columns(alike).reshape(-1, size)

    def named(self, mask: Array) -> list[Hashable]:
        return [self._labels[position] for position in mask.nonzero()[0].tolist()]
