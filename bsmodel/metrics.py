"""How close an estimate is to the truth. Each takes the estimate first, as an array or a Result."""

import math

import numpy as np

from .data.arrays import finite_array
from .data.group_input import read_groups
from .data.grouping import Grouping
from .data.inputs import GroupsLike
from .data.scalars import number
from .model.result import Point, Result
from .model.stated.points import image_shape
from .numerics.arrays import Array

__all__ = ["f_measure", "nmse", "snr"]


def nmse(estimate: Point, truth: Point) -> float:
    """The normalised mean squared error, ‖estimate - truth‖² / ‖truth‖².

    Examples
    --------
    >>> nmse([1, 1], [2, 0])
    0.5
    """
    ratio, share = _error(estimate, truth)
    return ratio * ratio * share


def snr(estimate: Point, truth: Point) -> float:
    """The signal-to-noise ratio in decibels, -10 log₁₀ of `nmse`.

    Examples
    --------
    >>> round(snr([11], [10]))
    20
    """
    ratio, share = _error(estimate, truth)
    return -20 * math.log10(ratio) - 10 * math.log10(share) if ratio else math.inf


def f_measure(
    estimate: Point, truth: Point, groups: GroupsLike = None, threshold: float = 0.0
) -> float:
    """2 |S ∩ T| / (|S| + |T|) for the two supports, and 1 when both are empty.

    A support holds the groups whose norm exceeds ``threshold``. ``groups`` is as in `Problem`.

    Examples
    --------
    >>> f_measure([1, 0, 0, 1, 0, 1], [1, 1, 0, 0, 0, 0], groups=2)
    0.5
    """
    grid, (estimate, truth) = image_shape(estimate, truth, groups), _pair(estimate, truth)
    n = math.prod(grid) if grid else len(truth)
    checked = read_groups(groups, n, None, may_overlap=True, grid=grid)
    threshold = number("threshold", threshold)
    found, true = (_norms(checked, x.reshape(n, -1)) > threshold for x in (estimate, truth))
    total = found.sum() + true.sum()
    return float(2 * (found & true).sum() / total) if total else 1.0


def _error(estimate: Point, truth: Point) -> tuple[float, float]:
    """`nmse` as ratio² · share, of which neither overflows when an estimate has diverged."""
    estimate, truth = _pair(estimate, truth)
    if not truth.any():
        raise ValueError("truth is all zero, so an error relative to it is not defined")
    errors, sizes = np.abs(estimate / 2 - truth / 2), np.abs(truth)
    worst, largest = float(errors.max()), float(sizes.max())
    share = ((errors / (worst or 1)) ** 2).sum() / ((sizes / largest) ** 2).sum()
    return worst / largest * 2, float(share)


def _norms(groups: Grouping, x: Array) -> Array:
    """Without squaring, under which a tiny group would vanish."""
    rows = np.hypot.reduce(np.abs(x), axis=1)
    return groups.sums(rows, np.hypot)


def _pair(estimate: Point, truth: Point) -> tuple[Array, Array]:
    is_image = bool(image_shape(estimate, truth))
    estimate, truth = (
        np.atleast_1d(finite_array(name, value.x if isinstance(value, Result) else value))
        for name, value in (("estimate", estimate), ("truth", truth))
    )
    if not (estimate.size and truth.size):
        raise ValueError("estimate and truth must each have at least one entry")
    is_flattened = estimate.size == truth.size and 1 in (estimate.ndim, truth.ndim) and is_image
    if estimate.squeeze().shape != truth.squeeze().shape and not is_flattened:
        raise ValueError(f"estimate has shape {estimate.shape}, but truth has {truth.shape}")
    return estimate.reshape(truth.shape), truth
