"""Least squares on some columns of A, directly or through products with A alone."""

from dataclasses import dataclass

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array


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
        from scipy.sparse.linalg import LinearOperator, lsqr

        scales, count = self.scales[:, None], targets.shape[1]

        def forward(flat: Array) -> Array:
            image = self.apply(scales * flat.reshape(-1, count))
            return _weighted(image, roots, with_constant).ravel()

        def backward(flat: Array) -> Array:
            rows = roots * flat.reshape(-1, count)
            if with_constant:
                rows = rows - roots**2 * rows.sum(axis=0) / (roots**2).sum(axis=0)
            return (scales * self.model.operator.adjoint(rows)[self.indices]).ravel()

        shape = targets.size, len(scales) * count
        system = LinearOperator(shape, forward, backward, dtype=targets.dtype)
        wanted = _weighted(targets, roots, with_constant).ravel()
        size = np.linalg.norm(wanted) or 1.0
        found = lsqr(system, wanted / size, atol=1e-13, btol=1e-13, iter_lim=iterations)[0]
        return (size * scales * found.reshape(-1, count)).astype(targets.dtype)


def _weighted(rows: Array, roots: Array, is_centred: bool) -> Array:
    if is_centred:
        rows = rows - (roots**2 * rows).sum(axis=0) / (roots**2).sum(axis=0)
    return roots * rows
