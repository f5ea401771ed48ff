"""The response of a linear array to plane waves."""

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.memory import require_memory


def steering(positions: Array, angles: Array) -> Array:
    """exp(2πi · position · sin angle), sensors by angles, from wavelengths and degrees."""
    require_memory(32 * len(positions) * len(angles), "the steering matrix", "Use fewer angles")
    return np.exp(2j * np.pi * np.outer(positions, np.sin(np.radians(angles))))
