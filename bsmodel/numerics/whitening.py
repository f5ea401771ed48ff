"""Factorise the identity plus a Gram matrix."""

import numpy as np

from .arrays import Array

# The rounding in a larger Gram matrix would blur the identity that is added to it. QR avoids that.
_LARGEST_GRAM = 1e7


def inverse_factor(side: Array, strict: bool = False) -> tuple[Array, float]:
    """The inverse of a triangular L with L Lᴴ = I + side sideᴴ, and that sum's log determinant.

    The Gram matrix is measured by its largest entry, or if ``strict`` by its trace.
    """
    adjoint, identity, squares = side.conj().T, np.eye(len(side)), np.vecdot(side, side).real
    if (squares.sum() if strict else squares.max(initial=0.0)) <= _LARGEST_GRAM:
        factor = np.linalg.cholesky(identity + side @ adjoint)
    else:
        factor = np.asarray(np.linalg.qr(np.vstack([adjoint, identity]), mode="r")).conj().T
    return np.linalg.inv(factor), 2 * float(np.log(np.abs(factor.diagonal())).sum())
