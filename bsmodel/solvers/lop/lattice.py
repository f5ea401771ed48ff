"""The difference operator D of the LOP penalty, and its linear systems."""

import math

import numpy as np

from bsmodel.numerics.arrays import Array

from .kernels import add_inflow, differences, factor_lines, solve_lines


class Lattice:
    """σ is flat. Dσ has one slot per axis and entry, with zero where there is no next entry."""

    def __init__(self, shape: tuple[int, ...], axes: tuple[int, ...]) -> None:
        self.shape, self.size = shape, math.prod(shape)
        self.axes = tuple(axis for axis in axes if shape[axis] > 1) or axes[:1]
        self.strides = np.array([math.prod(shape[axis + 1 :]) for axis in self.axes])
        linked = np.ones((len(self.axes), *shape), np.uint8)
        for links, axis in zip(linked, self.axes, strict=True):
            np.moveaxis(links, axis, 0)[-1] = 0
        self.linked = linked.reshape(len(self.axes), -1)

    def differences(self, sigma: Array) -> Array:
        jumps = np.zeros(self.linked.size)
        differences(sigma, self.strides, self.linked, jumps)
        return jumps

    def inflow(self, flow: Array) -> Array:
        """Dᵀ flow."""
        total = np.zeros(self.size)
        add_inflow(flow, 1.0, self.strides, total)
        return total

    def within_budget(self, sigma: Array, alpha: float) -> Array:
        """σ, drawn towards its means until ‖Dσ‖₁ ≤ alpha."""
        variation = np.abs(self.differences(sigma)).sum()
        if variation <= alpha:
            return sigma
        grid, share = sigma.reshape(self.shape), alpha / variation
        return (share * grid + (1 - share) * grid.mean(axis=self.axes, keepdims=True)).ravel()


class Smoother:
    """Solves (I + coupling DᵀD) σ = b.

    Cosine transforms diagonalise every axis but one, which leaves tridiagonal systems.
    """

    def __init__(self, lattice: Lattice, coupling: float) -> None:
        self.lattice, self.coupling = lattice, coupling
        shape, axes = lattice.shape, lattice.axes
        line = max(range(len(axes)), key=lambda index: _transform_cost(shape[axes[index]]))
        self._transformed = axes[:line] + axes[line + 1 :]
        diagonal = np.ones(shape)
        for axis in self._transformed:
            waves = np.sin(np.pi / 2 * np.arange(shape[axis]) / shape[axis])
            np.moveaxis(diagonal, axis, -1)[...] += 4 * coupling * waves**2
        self._lines = diagonal.ravel(), coupling, int(lattice.strides[line]), lattice.linked[line]
        factor_lines(*self._lines)

    def solve(self, values: Array) -> None:
        """In place."""
        if not self._transformed:
            solve_lines(*self._lines, values)
            return
        from scipy.fft import dctn, idctn

        grid = values.reshape(self.lattice.shape)
        waves = np.ascontiguousarray(dctn(grid, axes=self._transformed, overwrite_x=True))
        solve_lines(*self._lines, waves.ravel())
        grid[...] = idctn(waves, axes=self._transformed, overwrite_x=True)

    def project(self, sigma: Array, jumps: Array) -> None:
        """Move to the nearest pair with jumps = Dσ, where jumps weigh ``coupling`` times more."""
        add_inflow(jumps, self.coupling, self.lattice.strides, sigma)
        self.solve(sigma)
        differences(sigma, self.lattice.strides, self.lattice.linked, jumps)


def _transform_cost(length: int) -> int:
    """Per entry, about the sum of the length's prime factors."""
    factor = next((k for k in range(2, math.isqrt(length) + 1) if length % k == 0), None)
    return length if factor is None else factor + _transform_cost(length // factor)
