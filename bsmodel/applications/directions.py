"""Directions of arrival from several snapshots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.data.arrays import finite_array
from bsmodel.data.scalars import integer
from bsmodel.display.summary import Displayed
from bsmodel.model.result import Result
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import MaxGroups
from bsmodel.problem import Problem

from .arguments import read_angles, read_matrix, read_vector
from .steering import steering


@dataclass(frozen=True, repr=False, eq=False)
class Directions(Displayed):
    """Rising ``angles`` in degrees, and ``signals``, sources by snapshots."""

    angles: Array
    signals: Array
    result: Result

    @property
    def powers(self) -> Array:
        return np.mean(np.abs(self.signals) ** 2, axis=1)

    def _summary(self) -> tuple[str, str, Sequence[tuple[str, str]]]:
        sources = zip(self.angles, self.powers, strict=True)
        rows = [(f"{angle:g} degrees", f"power {power:.3g}") for angle, power in sources]
        return "Directions of arrival", "", [*rows, ("status", self.result.status)]


def estimate_directions(
    snapshots: ArrayLike,
    n_sources: int,
    *,
    positions: ArrayLike | None = None,
    grid: ArrayLike | None = None,
    solver: str = "auto",
    **options: Any,
) -> Directions:
    """Find the plane waves that best explain a linear array's snapshots Y.

    Minimises ½‖A X − Y‖² with at most ``n_sources`` non-zero rows in X, where
    A[s, a] = exp(2πi · positions[s] · sin grid[a]) (Gretsistas and Plumbley, section 4).

    Parameters
    ----------
    snapshots : array-like
        Sensors by snapshots, or a vector for one snapshot.
    n_sources : int
        Fewer come back if fewer explain the data exactly.
    positions : array-like, optional
        In wavelengths. By default half a wavelength apart.
    grid : array-like, optional
        Candidate angles in degrees. By default ±90, in steps of 1 or finer for a long array.
    solver, **options
        As for `Problem.solve`.

    Examples
    --------
    >>> waves = np.exp(1j * np.pi * np.outer(range(8), np.sin(np.radians([-20, 35]))))
    >>> estimate_directions(waves @ [[1, 2, 0], [1, -1, 1j]], 2).angles
    array([-20.,  35.])
    """
    Y = finite_array("snapshots", snapshots)
    Y = read_matrix("snapshots", Y[:, None] if Y.ndim == 1 else Y, "sensors by snapshots")
    n_sources = integer("n_sources", n_sources, 1)
    if n_sources >= len(Y):
        raise ValueError(
            f"n_sources is {n_sources}, but any {len(Y)} directions would fit {len(Y)} sensors. "
            "Lower it, or check that snapshots has one row per sensor"
        )
    positions = read_vector("positions", np.arange(len(Y)) / 2 if positions is None else positions)
    if len(positions) != len(Y) or not np.ptp(positions):
        raise ValueError(
            f"positions must give a place for each of the {len(Y)} rows of snapshots, not all the "
            f"same. It has {len(positions)}, spanning {np.ptp(positions):g} wavelengths"
        )
    if grid is None:
        per_degree = math.ceil(np.ptp(positions) / 4)
        grid = np.arange(-90 * per_degree, 90 * per_degree + 1) / per_degree
    grid = np.unique(read_angles("grid", grid))

    A = steering(positions, grid)
    # The cost depends on Y only through Y Yᴴ, so a square factor stands for many snapshots.
    factor = np.linalg.qr(Y.conj().T).R.conj().T if Y.shape[1] > len(Y) else Y
    result = Problem(A, factor, penalty=MaxGroups(n_sources)).solve(solver, **options)
    found = result.x.any(axis=1)
    return Directions(grid[found], np.linalg.pinv(A[:, found]) @ Y, result)
