"""Feasible points for a fit that is a constraint on the residual's norm."""

import math
from typing import Any

import numpy as np

from bsmodel.fits import NoiseBound
from bsmodel.numerics.arrays import Array
from bsmodel.numerics.subspace import Subspace, nonneg_fit
from bsmodel.solvers.common.out_of_reach import out_of_reach
from bsmodel.terms import viewed_as

from .iteration import norm
from .split import Split

_ROUNDING = 1e-11
_DENSE = 4e6


class Feasibility:
    """Alternating directions reach the set only in the limit, and often from outside."""

    def __init__(self, split: Split) -> None:
        self.split, self.fit = split, viewed_as(split.model.fit, NoiseBound)
        self.slack = _ROUNDING * norm(split.y) + 1e-14 * norm(split.model.y)

    def excess(self, z: Array) -> float:
        return self.fit.excess(self._image(z) - self.split.y)

    def holds(self, z: Array) -> bool:
        return self.excess(z) <= self.slack

    def restored(self, z: Array, reach: float) -> Array | None:
        """A feasible point with the zeros of z, if z is within ``reach`` of the set."""
        split = self.split
        residual = self._image(z) - split.y
        excess = self.fit.excess(residual)
        if excess <= 1e-3 * self.slack:
            return z
        if excess > max(reach, self.slack):
            return None
        movable = z != 0
        movable[split.n :] = True
        for _ in range(3):
            change = self._least_squares(movable, -residual)
            moved = z + _length(residual, self._image(change), norm(residual) - excess) * change
            crossed = moved[: split.n].real < 0
            if not (split.model.nonneg and crossed.any()):
                return moved if self.holds(moved) else None
            movable[: split.n] &= ~crossed
            z = z * movable
            residual = self._image(z) - split.y
            if not (excess := self.fit.excess(residual)):
                return z
        return None

    def closest(self) -> Array | None:
        """The z of least residual if it is feasible, an error if not, or None if unsure."""
        split = self.split
        everything = np.ones((split.width, split.y.shape[1]), bool)
        is_exact = split.matrix is not None or split.m * split.width <= _DENSE
        if not split.model.nonneg:
            z = self._least_squares(everything, split.y, 20 * min(split.m, split.width))
        elif is_exact:
            columns = split.columns(np.arange(split.width)) / split.row_scales
            z = nonneg_fit(np.hstack([columns, -columns[:, split.n :]]), split.y)
            z[split.n : split.width] -= z[split.width :]
            z = z[: split.width]
        else:
            z = self._nonneg_least_squares()
        if self.holds(z):
            return z
        residual = split.y - self._image(z)
        pull = self._pull(residual)
        if split.model.nonneg:
            pull[: split.n][(z[: split.n] == 0) & (pull[: split.n] < 0)] = 0
        if not is_exact and norm(pull) > 1e-6 * self.excess(z):
            return None
        raise out_of_reach(split.model, split.unscaled(z)[0])

    def _image(self, z: Array) -> Array:
        return self.split.apply(z) / self.split.row_scales

    def _pull(self, residual: Array) -> Array:
        return self.split.adjoint(residual / self.split.row_scales)

    def _least_squares(self, movable: Array, target: Array, limit: int = 200) -> Array:
        split, change = self.split, np.zeros(movable.shape, target.dtype)
        if split.matrix is None and split.m * movable.any(axis=1).sum() > _DENSE:
            return self._by_products(movable, target, limit)
        alike = (movable == movable[:, :1]).all()
        for signals in [slice(None)] if alike else [slice(i, i + 1) for i in range(len(target.T))]:
            rows = movable[:, signals][:, 0].nonzero()[0]
            if rows.size:
                change[rows, signals] = Subspace(split.columns(rows) / split.row_scales).fit(
                    target[:, signals]
                )
        return change

    def _by_products(self, movable: Array, target: Array, limit: int) -> Array:
        from scipy.sparse.linalg import LinearOperator, lsqr

        operator = LinearOperator(
            (target.size, movable.size),
            matvec=lambda z: self._image(movable * z.reshape(movable.shape)).ravel(),
            rmatvec=lambda r: (movable * self._pull(r.reshape(target.shape))).ravel(),
            dtype=target.dtype,
        )
        size = norm(target) or 1.0
        found = lsqr(operator, target.ravel() / size, atol=1e-14, btol=1e-14, iter_lim=limit)[0]
        return size * found.reshape(movable.shape)

    def _nonneg_least_squares(self) -> Array:
        from scipy.optimize import Bounds, minimize

        split, size = self.split, norm(self.split.y)
        lows = np.zeros((split.width, split.y.shape[1]))
        lows[split.n :] = -math.inf

        def cost(z: Array) -> tuple[float, Array]:
            residual = self._image(z.reshape(lows.shape)) - split.y / size
            return norm(residual) ** 2 / 2, self._pull(residual).ravel()

        rules: Any = {"bounds": Bounds(lows.ravel()), "options": {"ftol": 0, "gtol": 1e-13}}
        found = minimize(cost, np.zeros(lows.size), jac=True, method="L-BFGS-B", **rules)
        return size * found.x.reshape(lows.shape)


def _length(residual: Array, change: Array, radius: float) -> float:
    """The least t with ‖residual + t change‖ = radius, or 1. ``change`` is a projection."""
    removable, rest = norm(change), norm(residual + change)
    if rest >= radius or not removable:
        return 1.0
    return 1 - math.sqrt((radius - rest) * (radius + rest)) / removable
