"""Checks that several applications share."""

import numpy as np

from bsmodel.data.arrays import checked_norm, finite_array
from bsmodel.numerics.arrays import Array


def read_matrix(name: str, value: object, layout: str) -> Array:
    matrix = finite_array(name, value)
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(f"{name} must be a non-empty matrix, {layout}, got shape {matrix.shape}")
    checked_norm(name, matrix)
    return matrix


def read_vector(name: str, value: object) -> Array:
    vector = np.atleast_1d(finite_array(name, value))
    if vector.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    if vector.size != max(vector.shape) or not vector.size:
        raise ValueError(f"{name} must be a non-empty vector, got shape {vector.shape}")
    return vector.ravel()


def read_angles(name: str, value: object) -> Array:
    angles = read_vector(name, value)
    if np.abs(angles).max() > 90:
        raise ValueError(
            f"{name} must be in degrees from the array's normal, between -90 and 90, got "
            f"{angles[np.abs(angles).argmax()]:g}"
        )
    return angles
