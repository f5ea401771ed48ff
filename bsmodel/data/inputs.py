"""The types of what users pass. The readers beside this file check the values."""

from collections.abc import Hashable, Iterable
from typing import Protocol, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .groups import Groups


class Shaped(Protocol):
    """A sparse matrix, a linear operator or an array of another library."""

    @property
    def shape(self) -> tuple[float, ...]: ...  # Dask gives NaN for a length not yet known


MatrixLike: TypeAlias = ArrayLike | Shaped
# A block size, a label for each column, or each group's columns, by position or by name.
GroupsLike: TypeAlias = Groups | SupportsIndex | Iterable[Hashable | Iterable[Hashable]] | None
Seed: TypeAlias = int | np.integer | np.random.Generator | None
