"""The algebra of a product of second-order cones. A cone of one entry is an inequality.

See Vandenberghe, The CVXOPT linear and quadratic cone program solvers, 2010.
"""

import numpy as np

from bsmodel.numerics.arrays import Array


class SecondOrder:
    """Whatever is one number for each cone is repeated over that cone's entries."""

    def __init__(self, sizes: Array) -> None:
        self.degree, self._starts = len(sizes), np.cumsum(sizes) - sizes
        self._owner = np.arange(len(sizes)).repeat(sizes)
        self.centre = np.zeros(len(self._owner))
        self.centre[self._starts] = 1
        self._mirror = 2 * self.centre - 1

    def scale(self, s: Array, z: Array) -> None:
        """Find Nesterov and Todd's W, for which W z and W⁻¹ s are the same point."""
        of_s, of_z = self._size(s), self._size(z)
        s, unit = s / of_s, z / of_z
        self._w = (s + self._mirror * unit) / np.sqrt(2 + 2 * self._sums(s * unit))
        self._eta = np.sqrt(of_s / of_z)
        self._middle = self.times(z)

    def times(self, v: Array) -> Array:
        return self._eta * self._boost(self._w, v)

    def divided(self, v: Array) -> Array:
        """W⁻¹ times a vector, or times each column of a matrix."""
        return (self._boost(self._mirror * self._w, v).T / self._eta).T

    def aim(self, mu: float, u: Array, v: Array) -> Array:
        """W dz + W⁻¹ ds on the way to ``mu``, where a prediction had them at u and v."""
        a, goal = self._middle, mu * self.centre - self._product(u, v)
        head = self._sums(self._mirror * a * goal) / self._size(a) ** 2
        return np.where(self.centre, head, (goal - head * a) / self._head(a)) - a

    def approach(self, change: Array) -> float:
        """One over the step along W dz or W⁻¹ ds that reaches the boundary."""
        size = self._size(self._middle)
        seen = self._boost(self._mirror * self._middle / size, change / size)
        return float((self._tail(seen) - self._head(seen)).max())

    def _sums(self, a: Array) -> Array:
        return np.add.reduceat(a, self._starts)[self._owner]

    def _head(self, a: Array) -> Array:
        return a[self._starts][self._owner]

    def _tail(self, a: Array) -> Array:
        return np.sqrt(self._sums((1 - self.centre) * a * a))

    def _size(self, a: Array) -> Array:
        head, tail = self._head(a), self._tail(a)
        return np.sqrt((head - tail) * (head + tail))

    def _product(self, a: Array, b: Array) -> Array:
        return np.where(self.centre, self._sums(a * b), self._head(a) * b + self._head(b) * a)

    def _boost(self, w: Array, a: Array) -> Array:
        """The hyperbolic rotation that takes the centre to w."""
        axis, mirror = w + self.centre, self._mirror
        if a.ndim == 2:
            axis, mirror = axis[:, None], mirror[:, None]
        return axis * (self._sums(axis * a) / self._head(axis)) - mirror * a
