"""Beamforming for a phased-array weather radar, and a simulated scene to try it on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.data.scalars import integer, number
from bsmodel.display.summary import Displayed
from bsmodel.model.result import Result
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import LOP
from bsmodel.problem import Problem
from bsmodel.runtime.memory import require_memory
from bsmodel.selection.alpha import suggest_alpha

from .arguments import read_matrix
from .steering import steering

# In deviations of the noise after a matched filter.
_LAM = 0.5
_AMPLE = 1e200


def _to_doppler(pulses: Array) -> Array:
    """Zero Doppler goes in the middle, so that slow weather is one block and not two."""
    return np.fft.fftshift(np.fft.fft(pulses, norm="ortho"), axes=1)


def _to_pulses(spectra: Array) -> Array:
    return np.fft.ifft(np.fft.ifftshift(spectra, axes=1), norm="ortho")


@dataclass(frozen=True, repr=False, eq=False)
class Backscatter(Displayed):
    """Doppler ``spectra``, elevations by bins, with zero Doppler in the middle."""

    spectra: Array
    lam: float
    alpha: float
    result: Result

    @property
    def signals(self) -> Array:
        """Elevations by pulses."""
        return _to_pulses(self.spectra)

    def _summary(self) -> tuple[str, str, Sequence[tuple[str, str]]]:
        rows = [
            ("spectra", "{} elevations by {} Doppler bins".format(*self.spectra.shape)),
            ("lam, alpha", f"{self.lam:.3g}, {self.alpha:.3g}"),
            ("status", self.result.status),
        ]
        return "Radar backscatter", "", rows


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedWeather(Displayed):
    """``echoes = manifold @ signals`` plus noise of deviation ``noise``. Nothing is measured."""

    manifold: Array
    echoes: Array
    noise: float
    elevations: Array
    signals: Array

    @property
    def spectra(self) -> Array:
        return _to_doppler(self.signals)

    def _summary(self) -> tuple[str, str, Sequence[tuple[str, str]]]:
        rows = [
            ("echoes", "{} elements by {} pulses".format(*self.echoes.shape)),
            ("elevations", f"{len(self.elevations)}, from -15 to 30 degrees"),
            ("noise", f"{self.noise:.3g}"),
        ]
        return "Simulated weather scene (not a measurement)", "", rows


def beamform_radar(
    manifold: ArrayLike,
    echoes: ArrayLike,
    noise: float,
    *,
    strength: float = 1.0,
    detail: float = 1.0,
    tol: float = 1e-3,
    **options: Any,
) -> Backscatter:
    """Separate a radar's echoes by elevation.

    Minimises ½‖A Z − Y F‖² + lam Ψ_alpha(Z), where F is the unitary Fourier transform over pulses
    and blocks run along the Doppler axis only (Kuroda and Kitahara, section IV-B).

    Parameters
    ----------
    manifold : array-like
        A: the array's response, elements by elevations.
    echoes : array-like
        Y: elements by pulses, from one range.
    noise : float
        The deviation of the complex noise on each echo.
    strength, detail : float
        Factors on the default lam and alpha.
    tol, **options
        As for `Problem.solve`.

    Examples
    --------
    >>> scene = simulate_weather(elements=16, elevations=10, pulses=16)
    >>> beamform_radar(scene.manifold, scene.echoes, scene.noise).spectra.shape
    (10, 16)
    """
    A = read_matrix("manifold", manifold, "elements by elevations")
    Y = _to_doppler(read_matrix("echoes", echoes, "elements by pulses"))
    if len(A) != len(Y):
        raise ValueError(
            f"manifold has {len(A)} rows and echoes has {len(Y)}. Give both one row per element"
        )
    gain = float(np.linalg.norm(A)) / math.sqrt(A.shape[1])
    usual = _LAM * gain * number("noise", noise, above=True)
    lam, detail = usual * number("strength", strength, above=True), number("detail", detail)

    entrywise = Problem(A, Y, penalty=LOP(usual, _AMPLE, axes=1))
    alpha = detail * suggest_alpha(A, Y, axes=1, pilot=entrywise.solve(tol=1e-2))
    result = entrywise.replace(penalty=LOP(lam, alpha, axes=1)).solve(tol=tol, **options)
    return Backscatter(result.x, lam, alpha, result)


def simulate_weather(
    elements: int = 128, elevations: int = 110, pulses: int = 50, *, snr: float = 20, seed: int = 0
) -> SimulatedWeather:
    """A simulated scene, with the sizes and Doppler statistics of Kuroda and Kitahara's.

    Each elevation has a Gaussian Doppler spectrum, whose mean is uniform and whose deviation is
    1.3% to 5% of the pulse rate. Their measured reflectivity is replaced by three random layers
    over a floor 30 dB down. Elements are half a wavelength apart, and ``snr`` is in dB.

    Examples
    --------
    >>> simulate_weather().echoes.shape
    (128, 50)
    """
    d, m = integer("elements", elements, 1), integer("elevations", elevations, 1)
    n, snr = integer("pulses", pulses, 1), number("snr", snr, -300, 300)
    require_memory(80 * (d + m) * n, "the simulated scene")
    rng = np.random.default_rng(integer("seed", seed))

    def gaussian(rows: int) -> Array:
        return rng.standard_normal((rows, 2 * n)).view(complex) / math.sqrt(2)

    angles = np.linspace(-15, 30, m)
    layers = (angles[:, None] - rng.uniform(-10, 25, 3)) / rng.uniform(1.5, 5, 3)
    reflectivity = 1e-3 + np.exp(-(layers**2) / 2) @ rng.uniform(0.2, 1, 3)
    offsets = (np.arange(n) / n - rng.random((m, 1))) % 1 - 0.5
    exponents = (offsets / rng.uniform(0.0126, 0.0503, (m, 1))) ** 2 / 2
    power = np.exp(exponents.min(axis=1, keepdims=True) - exponents)
    power *= (reflectivity / power.mean(axis=1))[:, None]
    signals, manifold = _to_pulses(np.sqrt(power) * gaussian(m)), steering(np.arange(d) / 2, angles)
    clean = manifold @ signals
    noise = math.sqrt(np.mean(np.abs(clean) ** 2)) * 10 ** (-snr / 20)
    return SimulatedWeather(manifold, clean + noise * gaussian(d), noise, angles, signals)
