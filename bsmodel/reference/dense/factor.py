"""Least squares with rows of wildly different weights.

Householder's factor is accurate row by row if the rows are sorted and the columns are pivoted
(Cox and Higham, Stability of Householder QR factorization for weighted least squares, 1998).
"""

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.linalg.lapack import dormqr

from bsmodel.numerics.arrays import Array

_DEPENDENT = 4e-15


class Factor:
    def __init__(self, matrix: Array) -> None:
        self.matrix, self._rows = matrix, np.argsort(-np.abs(matrix).max(axis=1))
        self._reflections, self._triangle, self._columns = qr(
            matrix[self._rows], mode="raw", pivoting=True, check_finite=False
        )

    def solve(self, a: Array, b: Array) -> tuple[Array, Array]:
        """The x and u with Mᵀu = a and M x - u = b."""
        x, u = self._once(a, b)
        dx, du = self._once(a - u @ self.matrix, b - self.matrix @ x + u)
        return x + dx, u + du

    def _once(self, a: Array, b: Array) -> tuple[Array, Array]:
        x, u, turned = np.empty(len(a)), np.empty(len(b)), self._turned(b[self._rows], "T")
        half = solve_triangular(self._triangle, a[self._columns], "T", check_finite=False)
        x[self._columns] = solve_triangular(
            self._triangle, half + turned[: len(a)], check_finite=False
        )
        u[self._rows] = self._turned(np.append(half, -turned[len(a) :]), "N")
        return x, u

    def _turned(self, v: Array, transposed: str) -> Array:
        return dormqr("L", transposed, *self._reflections, v[:, None], 1)[0][:, 0]


def independent_columns(matrix: Array) -> Array:
    """The others are combinations of these, to rounding."""
    if not matrix.size:
        return np.arange(0)
    for axis in 1, 0:
        sizes = np.abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(sizes > 0, sizes, 1)
    triangle, order = qr(matrix, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    return np.sort(order[: np.count_nonzero(pivots > _DEPENDENT * pivots[0])])
