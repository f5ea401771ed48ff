"""Denoise a recording with the two-dimensional LOP penalty on its spectrogram."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.data.arrays import finite_array, numeric_array, require_unmasked
from bsmodel.data.scalars import number
from bsmodel.display.summary import Displayed
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import LOP
from bsmodel.problem import Problem
from bsmodel.selection.alpha import suggest_alpha

from .stft import OVERLAP, TightSTFT, hann

# In deviations of the noise.
_LAM = 0.42
_SEGMENT_SAMPLES = 2**15
_NOISE_SAMPLES, _NOISE_QUANTILE, _FEWEST_FOR_NOISE = 2**19, 0.2, 16
_MOST_CHANNELS = 64


@dataclass(frozen=True, repr=False, eq=False)
class Denoised(Displayed):
    """``samples`` in the input's shape and type, and the ``noise`` deviation of each channel."""

    samples: Array
    noise: Array

    def _summary(self) -> tuple[str, str, Sequence[tuple[str, str]]]:
        rows = [
            ("samples", f"{self.samples.shape}, {self.samples.dtype}"),
            ("noise", ", ".join(f"{level:.3g}" for level in self.noise)),
        ]
        return "Denoised audio", "", rows


def denoise_audio(
    samples: ArrayLike,
    rate: float,
    *,
    noise: ArrayLike | None = None,
    strength: float = 1.0,
    detail: float = 1.0,
    frame: float = 0.032,
    tol: float = 1e-2,
    **options: Any,
) -> Denoised:
    """Remove white noise from a recording.

    Minimises ½‖F* X − y‖² + lam Ψ_alpha(X) over spectrograms X, where F is a tight STFT, and
    returns F* X (Kuroda and Kitahara, section IV-C). Channels are solved apart, and a long
    recording in cross-faded segments.

    Parameters
    ----------
    samples : array-like
        A vector, or samples by channels. Integers come back rounded and clipped to their type.
    rate : float
        Samples per second.
    noise : float or one per channel, optional
        The noise's deviation, in the samples' units. By default it is estimated from the quietest
        fifth of the spectrogram. Under 16 samples that is impossible, and nothing is removed.
    strength, detail : float
        Factors on the default lam and alpha. More strength removes more; less detail gives
        larger blocks.
    frame : float
        The window's length in seconds.
    tol, **options
        As for `Problem.solve`, on each segment.

    Examples
    --------
    >>> tone = np.sin(0.3 * np.arange(2000))
    >>> noisy = tone + 0.3 * np.random.default_rng(0).standard_normal(2000)
    >>> bool(np.std(denoise_audio(noisy, 8000).samples - tone) < 0.15)
    True
    """
    samples = _read_samples(samples)
    channels = samples.reshape(len(samples), -1)
    seconds, rate = number("frame", frame, above=True), number("rate", rate, above=True)
    hop = _hop(min(seconds * rate, len(samples)))
    strength, detail = number("strength", strength), number("detail", detail)
    options["tol"] = number("tol", tol, above=True)
    if noise is None:
        noise = [_estimate_noise(channel, hop) for channel in channels.T]
    levels = _read_noise(noise, channels.shape[1])

    cleaned = channels.copy()
    for source, target, level in zip(channels.T, cleaned.T, levels, strict=True):
        if level and strength:
            solve = partial(_solve, hop, level, strength, detail, options)
            for start, piece in _in_segments(source, OVERLAP * hop, solve):
                target[start : start + len(piece)] = _as_type(piece, samples.dtype)
    return Denoised(cleaned.reshape(samples.shape), levels)


def _solve(
    hop: int, noise: float, strength: float, detail: float, options: dict[str, Any], y: Array
) -> Array:
    if not y.any():
        return y
    stft = TightSTFT(len(y), hop)
    A, pilot = stft.operator(), np.maximum(np.abs(stft.analyse(y)) - noise, 0)
    alpha = detail * suggest_alpha(A, y, stft.shape, pilot=pilot.ravel())
    problem = Problem(A, y, penalty=LOP(strength * _LAM * noise, alpha, stft.shape))
    return stft.synthesise(problem.solve(**options).x).real


def _in_segments(
    channel: Array, frame: int, solve: Callable[[Array], Array]
) -> Iterator[tuple[int, Array]]:
    """Consecutive finished pieces and their starts. Segments share two frames, and cross-fade."""
    length, shared = len(channel), 2 * frame
    count = -(-length // max(_SEGMENT_SAMPLES, 8 * frame))
    rise, tail = hann(2 * shared)[:shared], None
    for index in range(count):
        start, stop = length * index // count, length * (index + 1) // count
        piece = solve(_as_float(channel[start : stop + shared]))
        if tail is not None:
            piece[:shared] = tail + rise * (piece[:shared] - tail)
        tail = piece[stop - start :]
        yield start, piece[: stop - start]


def _hop(frame: float) -> int:
    from scipy.fft import next_fast_len

    return next_fast_len(max(round(frame / OVERLAP), 1))


def _estimate_noise(channel: Array, hop: int) -> float:
    """White noise has an exponential periodogram. A sparse signal spares its low quantiles."""
    size = min(OVERLAP * hop, len(channel))
    if size < _FEWEST_FOR_NOISE <= len(channel):
        size = _FEWEST_FOR_NOISE
    stride = max(hop, len(channel) * size // _NOISE_SAMPLES)
    frames = _as_float(np.lib.stride_tricks.sliding_window_view(channel, size)[::stride])
    frames = frames[np.ptp(frames, axis=1) > 0]  # digital silence says nothing about the noise
    if size < _FEWEST_FOR_NOISE or not frames.size:
        return 0.0
    window = hann(size) / np.linalg.norm(hann(size))
    quiet = np.quantile(np.abs(np.fft.rfft(frames * window)[:, 1:-1]), _NOISE_QUANTILE)
    return float(quiet) / math.sqrt(-math.log(1 - _NOISE_QUANTILE))


def _silence(dtype: np.dtype) -> float:
    """Unsigned samples, as in 8-bit WAV files, rest at half their range."""
    return 2.0 ** (8 * dtype.itemsize - 1) if dtype.kind == "u" else 0.0


def _as_float(samples: Array) -> Array:
    return samples.astype(float) - _silence(samples.dtype)


def _as_type(values: Array, dtype: np.dtype) -> Array:
    if dtype.kind == "f":
        return values
    limits = np.iinfo(dtype)
    highest = np.nextafter(limits.max + 1.0, 0)  # the largest 64-bit integer is not a float
    return np.clip(np.rint(values + _silence(dtype)), limits.min, highest).astype(dtype)


def _read_samples(samples: ArrayLike) -> Array:
    """In their own type: a long recording is never converted whole."""
    require_unmasked("samples", samples)
    array = np.asarray(samples)
    if array.dtype.kind not in "iuf":
        array = numeric_array("samples", samples)
    if array.dtype.kind == "c":
        raise TypeError("samples must be real, not complex")
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(
            f"samples must be a non-empty vector, or samples by channels, got shape {array.shape}"
        )
    if array.ndim == 2 and array.shape[1] > max(len(array), _MOST_CHANNELS):
        raise ValueError(
            f"samples has {array.shape[1]} channels of {len(array)} samples. Pass its transpose"
        )
    if not np.isfinite([array.min(), array.max()]).all():
        raise ValueError("samples contains NaN or an infinite value. Fill or drop them")
    return array


def _read_noise(noise: ArrayLike, n_channels: int) -> Array:
    levels = finite_array("noise", noise).ravel().tolist()
    if len(levels) not in (1, n_channels):
        raise ValueError(
            f"noise must be one deviation, or one for each of {n_channels} channels, got "
            f"{len(levels)} values"
        )
    return np.array([number("noise", level) for level in levels]) * np.ones(n_channels)
