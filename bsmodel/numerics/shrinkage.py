"""Compiled proximal maps on magnitudes: the t ≥ 0 that minimises cost(t) + (t - size)² / 2."""

import math

import numpy as np

from bsmodel.runtime.compiled import compiled

from .arrays import Array


@compiled
def shrink_power(size: float, factor: float, p: float) -> float:
    """For the cost ``factor * t**p``, p ≥ 0. Below p = 1 it is the global minimum."""
    if factor == 0 or size == 0:
        return size
    if p == 1:
        return max(size - factor, 0.0)
    if p == 2:
        return size / (1 + 2 * factor)
    if p < 1:
        smallest = (2 * factor * (1 - p)) ** (1 / (2 - p))  # the jump at the threshold
        if size <= smallest * (2 - p) / (2 - 2 * p):
            return 0.0
        if p == 0:
            return size
    # Solve t + p factor t^(p-1) = size. In log t it is convex, so Newton falls from a bound.
    t = size if p < 1 else min(size, (size / (p * factor)) ** (1 / (p - 1)))
    for _ in range(60):
        if t == 0:
            break
        pull = p * factor * t ** (p - 1)
        step = (t + pull - size) / (t + (p - 1) * pull)
        t *= math.exp(-step)
        if step < 1e-9:
            break
    return t


def shrink_powers(sizes: Array, factors: Array | float, p: float) -> Array:
    """`shrink_power` over an array."""
    out, spread = np.empty(sizes.shape), np.empty(sizes.shape)
    spread[...] = factors
    _shrink_powers(sizes.flatten(), spread.ravel(), float(p), out.ravel())
    return out


@compiled
def _shrink_powers(sizes: Array, factors: Array, p: float, out: Array) -> None:
    for i in range(len(sizes)):
        out[i] = shrink_power(sizes[i], factors[i], p)


@compiled
def shrink_norms(sizes: Array, starts: Array, factors: Array, p: float, out: Array) -> None:
    """For the cost ``factor * ‖t‖_p`` on each run of ``sizes``, 1 < p ≤ ∞."""
    dual = 1.0 if p == math.inf else p / (p - 1)
    for group in range(len(factors)):
        first, last, factor = starts[group], starts[group + 1], factors[group]
        largest = total = 0.0
        for i in range(first, last):
            largest = max(largest, sizes[i])
            out[i] = sizes[i] if factor == 0 else 0.0
        if factor == 0 or largest == 0:
            continue
        for i in range(first, last):
            total += (sizes[i] / largest) ** dual
        if largest * total ** (1 / dual) <= factor:
            continue
        if p == math.inf:
            _clip(sizes[first:last], factor, out[first:last])
        else:
            _shrink_norm(sizes[first:last], largest, factor / largest, p, out[first:last])


@compiled
def _clip(sizes: Array, factor: float, out: Array) -> None:
    """Cut the sizes at the level above which they total ``factor``."""
    level = 0.0
    for _ in range(len(sizes) + 1):
        total, count = 0.0, 0
        for size in sizes:
            if size > level:
                total, count = total + size, count + 1
        if count == 0 or (total - factor) / count <= level:
            break
        level = (total - factor) / count
    for i in range(len(sizes)):
        out[i] = min(sizes[i], level)


@compiled
def _shrink_norm(sizes: Array, unit: float, factor: float, p: float, out: Array) -> None:
    """With N the answer's norm, each entry solves t + factor (t/N)^(p-1) = size. Search for N."""
    low, high = 0.0, len(sizes) ** (1 / p)
    norm = high / 2
    for _ in range(100):
        total = slope = 0.0
        for i in range(len(sizes)):
            share = shrink_power(sizes[i] / unit / norm, factor / (p * norm), p)  # t / N
            out[i] = unit * norm * share
            if share > 0:
                power = share ** (p - 1)
                total += power * share
                slope -= p * power * share / (norm + factor * (p - 1) * power / share)
        if abs(total - 1) < 1e-13 or high - low < 1e-15:
            return
        low, high = (norm, high) if total > 1 else (low, norm)
        norm -= total * math.log(total) / slope
        if not low < norm < high:
            norm = (low + high) / 2
