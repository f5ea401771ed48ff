"""Choose where a linear array's sensors go."""

import math
from collections.abc import Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.data.scalars import integer, number
from bsmodel.display.listing import listing
from bsmodel.display.summary import Displayed
from bsmodel.model.result import Result
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import MaxGroups
from bsmodel.problem import Problem
from bsmodel.runtime.memory import require_memory

from .arguments import read_angles, read_vector
from .steering import steering


@dataclass(frozen=True, repr=False, eq=False)
class SensorArray(Displayed):
    """The chosen ``sensors``, as grid indices, and their beams. Angles are in degrees."""

    sensors: Array
    spacing: float
    angles: Array
    ridge: float
    result: Result

    def weights(self, direction: float = 0.0) -> Array:
        """One weight per sensor, scaled to a gain of one in ``direction``.

        At one of ``angles``, this is that column of the model's W, rescaled.
        """
        wanted = self._response(np.array([number("direction", direction, -90, 90)]))[0]
        D = self._response(self.angles)
        gram = D.conj().T @ D + self.ridge * np.eye(len(self.sensors))
        weights = np.linalg.solve(gram, wanted.conj())
        return weights / (wanted @ weights)

    def pattern(self, angles: ArrayLike, direction: float = 0.0) -> Array:
        """The gain in dB, at each of ``angles``, of the beam that looks in ``direction``."""
        gains = np.abs(self._response(read_angles("angles", angles)) @ self.weights(direction))
        return 20 * np.log10(np.maximum(gains, 1e-15))

    def beamwidth(self, direction: float = 0.0) -> float:
        """Degrees between the main lobe's half-power points, which stop at ±90."""
        edges = []
        for angles, gains in self._flanks(direction):
            half = gains[0] - 10 * math.log10(2)
            below = np.flatnonzero(gains < half)
            pair = [below[0], below[0] - 1] if below.size else [-1]
            edges.append(np.interp(half, gains[pair], angles[pair]))
        return float(edges[1] - edges[0])

    def sidelobe_level(self, direction: float = 0.0, sector: ArrayLike | None = None) -> float:
        """The highest gain beyond the main lobe, in dB from its peak, or -inf if there is none.

        ``sector`` is the range of angles searched, by default that of the design.
        """
        sector = self.angles if sector is None else read_angles("sector", sector)
        level = -math.inf
        for angles, gains in self._flanks(direction):
            beyond = np.logical_or.accumulate(np.diff(gains, prepend=gains[0]) > 1e-9)
            beyond &= (sector.min() <= angles) & (angles <= sector.max())
            level = max(level, gains.max(where=beyond, initial=-np.inf) - gains[0])
        return float(level)

    def noise_gain(self, direction: float = 0.0) -> float:
        """‖weights‖² in dB: the power of white noise that passes. It is at least 1/k."""
        return 20 * math.log10(np.linalg.norm(self.weights(direction)))

    def _response(self, angles: Array) -> Array:
        return steering(self.spacing * self.sensors, angles).T

    def _flanks(self, direction: float) -> list[tuple[Array, Array]]:
        """The angles and gains on each side, walking away from the main lobe's peak."""
        aperture = self.spacing * np.ptp(self.sensors)
        angles = np.linspace(-90, 90, 1801 + 2 * int(50 * aperture))
        gains = self.pattern(angles, direction)
        peak = int(np.abs(angles - direction).argmin())
        for step in -1, 1:
            while 0 <= peak + step < len(gains) and gains[peak + step] > gains[peak] + 1e-12:
                peak += step
        return [(angles[peak::step], gains[peak::step]) for step in (-1, 1)]

    def _summary(self) -> tuple[str, str, Sequence[tuple[str, str]]]:
        centre = float(self.angles.min() + self.angles.max()) / 2
        rows = [
            ("sensors", listing(self.sensors.tolist(), 40)),
            ("beamwidth", f"{self.beamwidth(centre):.3g} degrees, looking at {centre:g}"),
            ("sidelobe level", f"{self.sidelobe_level(centre):.1f} dB"),
            ("noise gain", f"{self.noise_gain(centre):.1f} dB"),
        ]
        return f"Array of {len(self.sensors)} sensors", "", rows


def select_sensors(
    n_positions: int,
    k: int,
    *,
    forced: ArrayLike | Set[int] = (),
    angles: ArrayLike | None = None,
    spacing: float = 0.5,
    ridge: float | None = None,
    solver: str = "auto",
    **options: Any,
) -> SensorArray:
    """Put exactly k sensors on a regular grid of positions.

    Minimises ½‖D W − I‖² + ridge/2 ‖W‖² with k non-zero rows in W. Row a of D is the grid's
    response to angle a, and column a of W is the beam that looks there. This is section 6.2 of
    Chonavel, Aïssa-El-Bey and Hajji (2023), with a ridge: without one, all arrays tie.

    Parameters
    ----------
    n_positions, k : int
    forced : list of int, optional
        Positions, from 0, that must hold a sensor. They count towards k, so forcing k of them
        evaluates an array of your own.
    angles : array-like, optional
        The beams' directions in degrees. By default ±45, in steps of 1 or finer on a long grid.
    spacing : float
        Between positions, in wavelengths.
    ridge : float, optional
        The price of noise gain. By default, the number of angles.
    solver, **options
        As for `Problem.solve`.

    Examples
    --------
    >>> array = select_sensors(12, 5, forced=[0, 11])
    >>> len(array.sensors), array.sensors[[0, -1]].tolist()
    (5, [0, 11])
    """
    n, k = integer("n_positions", n_positions, 1), integer("k", k, 1)
    if k > n:
        raise ValueError(f"k is {k}, but there are only {n} positions. Lower k")
    is_forced = _read_forced(forced, n, k)
    spacing = number("spacing", spacing, above=True)
    if angles is None:
        angles = np.linspace(-45, 45, 2 * max(45, math.ceil(1.4 * spacing * n)) + 1)
    angles = read_angles("angles", angles)
    ridge = number("ridge", len(angles) if ridge is None else ridge, above=True)
    require_memory(64 * len(angles) ** 2, "one beam for each angle", "Use fewer angles")

    D = steering(spacing * np.arange(n), angles).T
    budget = MaxGroups(k - int(is_forced.sum()), weights=1.0 - is_forced)
    result = Problem(D, np.eye(len(angles)), penalty=budget, ridge=ridge).solve(solver, **options)
    # One more sensor never raises the cost, so any that the solver left unplaced go where the
    # residual pulls most.
    pull = np.linalg.norm(D.conj().T @ (D @ result.x - np.eye(len(angles))), axis=1)
    pull[is_forced | result.x.any(axis=1)] = np.inf
    return SensorArray(np.sort(np.argsort(-pull)[:k]), spacing, angles, ridge, result)


def _read_forced(forced: ArrayLike | Set[int], n: int, k: int) -> Array:
    indices = sorted(forced) if isinstance(forced, Set) else forced
    if np.asarray(indices).dtype == bool:
        raise TypeError("forced must list positions, not be a mask. Use np.flatnonzero(mask)")
    is_forced = np.zeros(n, bool)
    for index in read_vector("forced", indices) if np.size(indices) else ():
        if not (index.is_integer() and 0 <= index < n):
            raise ValueError(f"forced must hold whole positions from 0 to {n - 1}, got {index:g}")
        is_forced[int(index)] = True
    if is_forced.sum() > k:
        raise ValueError(f"forced has {is_forced.sum()} positions, but k is {k}. Raise k")
    return is_forced
