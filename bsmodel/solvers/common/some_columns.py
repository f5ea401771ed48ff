"""Least squares on some columns of A, directly or through products with A alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array

Product = Callable[[Array], Array]


def by_products(
    forward: Product,
    backward: Product,
    target: Array,
    width: int,
    tol: float,
    limit: int,
    enough: float = 0.0,
) -> Array:
    """LSQR for the ``width`` rows of z in forward(z) = target, or to a residual of ``enough``."""
    from scipy.sparse.linalg import LinearOperator, lsqr

    shape, size = (width, *target.shape[1:]), float(np.linalg.norm(target)) or 1.0
    operator = LinearOperator(
        (target.size, math.prod(shape)),
        lambda z: forward(z.reshape(shape)).ravel(),
        lambda r: backward(r.reshape(target.shape)).ravel(),
        dtype=target.dtype,
    )
    near = max(tol, enough / size)
    found = lsqr(operator, target.ravel() / size, atol=tol, btol=near, iter_lim=limit)[0]
    return (size * found.reshape(shape)).astype(target.dtype)


@dataclass(frozen=True)
class SomeColumns:
    """Of the best coefficients, a fit gives those that are least when divided by ``scales``."""

    model: Model
    indices: Array
    scales: Array

    def apply(self, coefficients: Array) -> Array:
        whole = np.zeros((self.model.operator.shape[1], coefficients.shape[1]), coefficients.dtype)
        whole[self.indices] = coefficients
        return self.model.operator.apply(whole)

    def fit(
        self, targets: Array, roots: Array, iterations: int | None, with_constant: bool = False
    ) -> Array:
        """Rows are multiplied by ``roots``: one column, or one per signal. None factorises."""
        if iterations is not None:
            return self._iterate(targets, roots, iterations, with_constant)
        columns = self.model.operator.dense_columns(self.indices) * self.scales
        count, parts = roots.shape[1], []
        for root, part in zip(np.hsplit(roots, count), np.hsplit(targets, count), strict=True):
            system, wanted = (_weighted(rows, root, with_constant) for rows in (columns, part))
            parts.append(np.linalg.lstsq(system, wanted, 1e-13)[0])
        return self.scales[:, None] * np.hstack(parts)

    def _iterate(self, targets: Array, roots: Array, iterations: int, with_constant: bool) -> Array:
        scales = self.scales[:, None]

        def forward(z: Array) -> Array:
            return _weighted(self.apply(scales * z), roots, with_constant)

        def backward(rows: Array) -> Array:
            rows = roots * rows
            if with_constant:
                rows = rows - roots**2 * rows.sum(axis=0) / (roots**2).sum(axis=0)
            return scales * self.model.operator.adjoint(rows)[self.indices]

        wanted = _weighted(targets, roots, with_constant)
        return scales * by_products(forward, backward, wanted, len(scales), 1e-13, iterations)


def _weighted(rows: Array, roots: Array, is_centred: bool) -> Array:
    if is_centred:
        rows = rows - (roots**2 * rows).sum(axis=0) / (roots**2).sum(axis=0)
    return roots * rows
