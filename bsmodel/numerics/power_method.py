"""The largest eigenvalue of a Gram operator."""

from collections.abc import Callable

import numpy as np

from .arrays import Array


def largest_eigenvalue(gram: Callable[[Array], Array], start: Array, steps: int) -> float:
    """By the power method, so from below."""
    vector, size = start, float(np.linalg.norm(start))
    for _ in range(steps):
        vector = gram(vector / (size or 1.0))
        size = float(np.linalg.norm(vector))
    return size
