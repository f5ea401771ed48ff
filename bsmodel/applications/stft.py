"""A short-time Fourier transform that is a tight frame."""

from typing import TYPE_CHECKING

import numpy as np

from bsmodel.numerics.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

OVERLAP = 4


def hann(size: int) -> Array:
    return np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2


class TightSTFT:
    """Hann frames at 75% overlap, zero-padded so that synthesis undoes analysis.

    Spectra are frames by bins. They keep negative frequencies, so the map is complex-linear.
    """

    def __init__(self, length: int, hop: int) -> None:
        self.length, self.hop = length, hop
        self.shape = (-(-length // hop) + OVERLAP - 1, OVERLAP * hop)
        self._window = hann(OVERLAP * hop) / np.sqrt(3 * OVERLAP / 8)
        self._lead = (OVERLAP - 1) * hop

    def analyse(self, signal: Array) -> Array:
        from scipy.fft import fft

        padded = np.pad(signal.ravel(), (self._lead, self.shape[0] * self.hop - self.length))
        frames = np.lib.stride_tricks.sliding_window_view(padded, self.shape[1])[:: self.hop]
        return fft(frames * self._window, norm="ortho", overwrite_x=True)

    def synthesise(self, spectra: Array) -> Array:
        from scipy.fft import ifft

        frames = ifft(spectra.reshape(self.shape), norm="ortho")
        frames *= self._window
        parts = frames.reshape(-1, OVERLAP, self.hop)
        signal = sum(parts[OVERLAP - 1 - k : len(parts) - k, k] for k in range(OVERLAP))
        return np.ravel(signal)[: self.length]

    def operator(self) -> "LinearOperator":
        """Synthesis, whose adjoint is analysis."""
        from scipy.sparse.linalg import LinearOperator

        shape = self.length, self.shape[0] * self.shape[1]
        return LinearOperator(shape, self.synthesise, self.analyse, dtype=complex)
