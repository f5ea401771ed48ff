"""Two quick ways to least squares. Each says if it fell short, so a slower one can follow."""

import numpy as np
from numpy.linalg import norm

from bsmodel.numerics.arrays import Array, dot

from .some_columns import Product, by_products

# Of the Gram matrix of unit columns. Above it, one correction restores every digit.
_LEAST_RECIPROCAL_CONDITION = 1e-7
_MOST_PRODUCTS = 300
_MOST_FACES = 8


def by_cholesky(matrix: Array, target: Array) -> Array | None:
    """The coefficients, or None unless the non-zero columns are clearly independent."""
    from scipy.linalg import get_lapack_funcs

    used = matrix.any(axis=0)
    if not 0 < used.sum() <= len(matrix):
        return None
    columns = (matrix if used.all() else matrix[:, used]).astype(target.dtype, copy=False)
    adjoint = columns.conj().T if np.iscomplexobj(columns) else columns.T
    gram = adjoint @ columns
    norms = np.sqrt(gram.diagonal().real)[:, None]
    if not norms.min() > 1e-7 * norms.max():  # such a column may be only rounding
        return None
    gram /= norms * norms.T
    factorise, condition, solve = get_lapack_funcs(("potrf", "pocon", "potrs"), (gram,))
    factor, failed = factorise(gram)
    if failed or not condition(factor, norm(gram, 1))[0] > _LEAST_RECIPROCAL_CONDITION:
        return None
    x = solve(factor, adjoint @ target / norms)[0] / norms
    whole = np.zeros((matrix.shape[1], target.shape[1]), target.dtype)
    whole[used] = x + solve(factor, adjoint @ (target - columns @ x) / norms)[0] / norms
    return whole


def by_iteration(
    forward: Product,
    backward: Product,
    target: Array,
    start: Array,
    norms: Array,
    nonneg: bool,
    tol: float,
) -> tuple[Array, bool]:
    """Lower ‖target - forward(z)‖ from ``start`` by products alone, and say if that is its least.

    ``norms`` are those of the map's columns. A column of norm zero keeps its coefficient.
    """
    inverse = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)[:, None]
    z, residual = start, target - forward(start)
    floor = 1e-14 * norm(target)
    for _ in range(_MOST_FACES if nonneg else 2):
        scales = inverse * ((z > 0) | (backward(residual) > 0)) if nonneg else inverse
        change = scales * by_products(
            lambda w, scales=scales: forward(scales * w),  # type: ignore[misc]
            lambda rows, scales=scales: scales * backward(rows),  # type: ignore[misc]
            residual, len(z), tol, _MOST_PRODUCTS, floor,
        )  # fmt: skip
        is_lower = False
        for length in 0.25 ** np.arange(6 if nonneg else 1):
            trial = np.maximum(z + length * change, 0) if nonneg else z + change
            # The fall in the squared residual, in a form that does not cancel.
            image = forward(trial - z)
            if is_lower := dot(image, 2 * residual - image) > 0:
                z, residual = trial, residual - image
                break
        pull = inverse * backward(residual)
        slope = norm(pull * ((z > 0) | (pull > 0)) if nonneg else pull)
        if slope <= 100 * (tol * norm(residual) + floor):
            return z, True
        if not is_lower:
            break
    return z, False
