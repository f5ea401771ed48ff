"""Take the pull on the intercept and on absorbed columns out of a residual, as a dual point must.

The residual is changed as a Newton step in their span would change it, to first order. Each entry
moves in proportion to its curvature, and so stays where the fit's conjugate is finite.
"""

from contextlib import suppress

import numpy as np

from bsmodel.fits import ConjugateFit, CurvedFit, Fit
from bsmodel.numerics.arrays import Array
from bsmodel.terms import has, viewed_as


def balanced(fit: Fit, argument: Array, residual: Array, basis: Array) -> Array:
    """The caller must check the result, since the fit may have no curvature along the span."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        if fit.flat_axis == 1 and has(fit, ConjugateFit):
            room = fit.dual_room(-residual)
            assert room is not None
            found = _jointly(room, residual, basis)
        else:
            found = _apart(viewed_as(fit, CurvedFit).curvature(argument), residual, basis)
        if np.vdot(found, found).real <= 4 * np.vdot(residual, residual).real:
            return found
    return residual


def _apart(curvature: Array, residual: Array, basis: Array) -> Array:
    if basis.shape[1] == 1:
        weighted, adjoint = curvature * basis, basis.conj().T
        return residual - weighted * ((adjoint @ residual) / (adjoint @ weighted))
    weighted = curvature.T[:, :, None] * basis
    hessians = basis.conj().T @ weighted
    for _ in range(2):  # the second turn clears the rounding of the first
        pulls = (residual.T @ basis.conj())[:, :, None]
        residual = residual - (weighted @ np.linalg.solve(hessians, pulls))[:, :, 0].T
    return residual


def _jointly(room: Array, residual: Array, basis: Array) -> Array:
    """Under the Hessian of a softmax, which keeps the sum of each row."""
    (m, count), rank = room.shape, basis.shape[1]
    roots = np.sqrt(np.maximum(room @ np.ones((count, 1)), 1e-300))
    mixed = ((room / roots)[:, :, None] * basis[:, None, :]).reshape(m, -1)
    hessian = -(mixed.T @ mixed).reshape(count, rank, count, rank)
    signals = np.arange(count)
    own = basis.T @ (room.T[:, :, None] * basis)
    hessian[signals, :, signals] += own
    hessian += own.mean(axis=0)[:, None, :]  # along the shifts that change nothing
    for _ in range(2):
        step = np.linalg.solve(hessian.reshape(count * rank, -1), (residual.T @ basis).ravel())
        moves = basis @ step.reshape(count, rank).T
        residual = residual - room * (moves - (mixed @ step)[:, None] / roots)
    return residual
