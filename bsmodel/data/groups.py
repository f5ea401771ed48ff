"""Which rows of x belong together."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from bsmodel.display.listing import listing
from bsmodel.display.summary import printable
from bsmodel.numerics.arrays import Array, read_only

from .scalars import integer


class Groups:
    """Labelled sets of columns of A, in a fixed order.

    Parameters
    ----------
    members : list of index lists, or dict of label to index list
        A list's groups are labelled 0, 1, 2, ...

    Examples
    --------
    >>> groups = Groups.from_sizes([2, 3])
    >>> groups.labels, groups.sizes.tolist(), [columns.tolist() for columns in groups]
    ([0, 1], [2, 3], [[0, 1], [2, 3, 4]])
    """

    def __init__(self, members: Iterable[Any] | Mapping[Any, Any]) -> None:
        named = members if isinstance(members, Mapping) else dict(enumerate(members))
        if not named:
            raise ValueError("groups is empty. Give at least one group")
        lists = [_index_list(label, columns) for label, columns in named.items()]
        self._set(np.concatenate(lists), np.array([len(part) for part in lists]), list(named))

    @classmethod
    def from_sizes(cls, sizes: Iterable[int]) -> Self:
        """Consecutive blocks of these sizes."""
        given = np.ravel(sizes if isinstance(sizes, np.ndarray) else list(sizes)).tolist()
        checked = np.array([integer("each of sizes", size, 1) for size in given], dtype=np.intp)
        if not checked.size:
            raise ValueError("sizes is empty. Give at least one block size")
        return cls._packed(np.arange(checked.sum()), checked)

    @classmethod
    def _equal(cls, size: int, n: int) -> Self:
        groups = cls.__new__(cls)
        groups._indices, groups._starts = read_only(np.arange(n)), np.arange(0, n + 1, size)
        groups._sizes, groups._labels = read_only(np.full(n // size, size)), range(n // size)
        groups._in_order, groups._common_size = True, size
        return groups

    @classmethod
    def _packed(cls, indices: Array, sizes: Array, labels: list[Any] | None = None) -> Self:
        groups = cls.__new__(cls)
        groups._set(indices, sizes, labels)
        return groups

    def _set(self, indices: Array, sizes: Array, labels: list[Any] | None) -> None:
        self._indices = read_only(indices)
        self._sizes = read_only(sizes)
        self._starts = np.zeros(len(sizes) + 1, np.intp)
        sizes.cumsum(out=self._starts[1:])
        self._labels = range(len(sizes)) if labels is None else tuple(labels)
        self._in_order = bool(
            indices[-1] == len(indices) - 1 and (indices[1:] > indices[:-1]).all()
        )
        self._common_size = 0  # unless they are known to be consecutive blocks of one size

    @property
    def labels(self) -> list[Any]:
        return list(self._labels)

    @property
    def sizes(self) -> Array:
        return self._sizes

    def __len__(self) -> int:
        return len(self._sizes)

    def __iter__(self) -> Iterator[Array]:
        """The columns of each group."""
        return iter(np.split(self._indices, self._starts[1:-1]))

    def norms(self, x: Array) -> Array:
        """The Euclidean norm of each group's rows of ``x``."""
        rows = np.asarray(x).reshape(len(x), -1)
        if rows.dtype != float:
            rows = np.ascontiguousarray(rows, complex if rows.dtype.kind == "c" else float)
            rows = rows.view(float)
        if self._common_size and rows.flags.c_contiguous and len(rows) == len(self._indices):
            blocks = rows.reshape(len(self._sizes), -1)
            return np.sqrt(np.einsum("ij,ij->i", blocks, blocks))
        squares = rows[:, 0] ** 2 if rows.shape[1] == 1 else np.einsum("ij,ij->i", rows, rows)
        return np.sqrt(self._sums(squares))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Groups)
            and self.labels == other.labels
            and np.array_equal(self._sizes, other._sizes)
            and np.array_equal(self._indices, other._indices)
        )

    def __hash__(self) -> int:
        return hash(self._sizes.tobytes())

    def __repr__(self) -> str:
        return printable(f"<Groups: {self._summary()}; labels {listing(self._labels)}>")

    def __reduce__(self) -> tuple[Any, ...]:
        return Groups, (dict(zip(self._labels, self, strict=True)),)

    # The rest serves the package, and may change.

    def _summary(self) -> str:
        low, high = self._sizes.min(), self._sizes.max()
        sizes = f"{low} to {high}" if high > low else f"{low}"
        return f"{len(self)} of size {sizes}" + ", overlapping" * self._overlap

    def _sums(self, per_column: Array, combine: np.ufunc = np.add) -> Array:
        ordered = per_column if self._in_order else per_column[self._indices]
        if len(ordered) == len(self):
            return ordered
        return combine.reduceat(ordered, self._starts[:-1])

    def _nonzero(self, x: Array) -> Array:
        """A mask of the groups with a non-zero entry, however small."""
        if self._common_size and x.size > 1000:
            mask = np.zeros(len(self._sizes), bool)
            mask[np.flatnonzero(x != 0) // (x.size // len(mask))] = True
            return mask
        return self._sums(np.asarray(x.any(axis=1)), np.logical_or)

    def _spread(self, per_group: Array, combine: np.ufunc = np.add) -> Array:
        """Each column's value from its group, or from all of them where they overlap."""
        if not self._overlap:
            return per_group[self._owner]
        order = np.argsort(self._indices, kind="stable")
        firsts = np.flatnonzero(np.diff(self._indices[order], prepend=-1))
        return combine.reduceat(per_group.repeat(self._sizes)[order], firsts)

    @cached_property
    def _overlap(self) -> bool:
        return not self._in_order and bool(np.bincount(self._indices).max() > 1)

    def _copies(self) -> "Groups":
        """Consecutive groups of the same sizes: each has its own copy of a shared column."""
        return Groups._packed(np.arange(len(self._indices)), self._sizes)

    @cached_property
    def _owner(self) -> Array:
        assert not self._overlap, "a shared column has no one owner"
        owner = np.empty(len(self._indices), np.intp)
        owner[self._indices] = np.arange(len(self)).repeat(self._sizes)
        return owner

    def _columns(self, chosen: Array) -> Array:
        """The columns of the groups at positions ``chosen``, group after group."""
        if size := self._common_size:
            return (size * chosen[:, None] + np.arange(size)).ravel()
        sizes = self._sizes[chosen]
        shifts = (self._starts[chosen + 1] - sizes.cumsum()).repeat(sizes)
        return self._indices[np.arange(len(shifts)) + shifts]

    def _by_size(self, chosen: Array) -> Iterator[tuple[Array, Array]]:
        """For each size among ``chosen``: those groups, and their columns one group a row."""
        sizes = self._sizes[chosen]
        for size in np.unique(sizes):
            alike = chosen[sizes == size]
            yield alike, self._columns(alike).reshape(-1, size)

    def _named(self, mask: Array) -> list[Any]:
        return [self._labels[position] for position in mask.nonzero()[0].tolist()]


def _index_list(label: Any, columns: Any) -> Array:
    indices = np.ravel(sorted(columns) if isinstance(columns, set | frozenset) else columns)
    if not indices.size:
        raise ValueError(f"groups: group {label!r} is empty. Remove it, or give it a column")
    kind = indices.dtype.kind
    if kind not in "iu" and not (
        kind == "f" and np.isfinite(indices).all() and (indices == indices.round()).all()
    ):
        raise TypeError(
            f"groups: group {label!r} must list whole column indices, got "
            f"{listing(indices.tolist())}. Column names need A to be a DataFrame, and a mask "
            "needs np.flatnonzero"
        )
    if indices.min() < 0:
        raise ValueError(
            f"groups: group {label!r} has the negative index {indices.min()}. Count from 0"
        )
    return indices.astype(np.intp)
