"""Robust PCA: a low-rank matrix, some of whose columns are outliers."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bsmodel.data.inputs import MatrixLike
from bsmodel.data.scalars import integer, number
from bsmodel.display.listing import listing
from bsmodel.display.summary import Displayed
from bsmodel.model.result import ConvergenceWarning
from bsmodel.numerics.arrays import Array
from bsmodel.runtime.memory import require_memory

from .arguments import read_matrix

_CHECK_EVERY = 5
_RHO_GROWTH, _COUNTING_STEPS = 1.1, 100


@dataclass(frozen=True, repr=False, eq=False)
class Decomposition(Displayed):
    """``low_rank + sparse`` is the matrix, less its noise. ``components`` is an orthonormal basis
    of the low-rank columns. ``status`` and ``gap`` mean what they do in a `Result`."""

    low_rank: Array
    sparse: Array
    components: Array
    lam: float
    objective: float
    gap: float | None
    status: str

    @property
    def outliers(self) -> Array:
        return np.flatnonzero(self.sparse.any(axis=0))

    @property
    def rank(self) -> int:
        return self.components.shape[1]

    def _summary(self) -> tuple[str, str, Sequence[tuple[str, str]]]:
        rows = [
            ("rank", str(self.rank)),
            ("outliers", f"{len(self.outliers)}: [{listing(self.outliers.tolist(), 20)}]"),
            ("lam", f"{self.lam:.3g}"),
            ("status", self.status),
        ]
        return "Robust PCA", "", rows


def robust_pca(
    matrix: MatrixLike,
    lam: float | None = None,
    *,
    penalty: str = "l21",
    noise: float = 0.0,
    tol: float = 1e-6,
    max_iter: int = 5000,
) -> Decomposition:
    """Split a matrix M into a low-rank part L and outlier columns S.

    Minimises ‖L‖_* + lam · penalty(S) + ‖M − L − S‖²/(2τ), where τ = noise · (√m + √n) is about
    the noise's largest singular value. With no noise, M = L + S. The method is the ADMM of
    Chonavel, Aïssa-El-Bey and Hajji (2023), section 4.2. Nothing is centred.

    Parameters
    ----------
    matrix : array-like
        m by n, one observation in each column. Real or complex.
    lam : float, optional
        Lower it to find more outliers. For "l21" it has no units, and the default is
        1/(1 + √(n/5m)). For "l20" it has those of M, and the default is that times the
        median length of a non-zero column.
    penalty : {"l21", "l20"}
        The sum of the columns' lengths, or the number of non-zero columns. The latter is
        nonconvex, and starts from the former's answer.
    noise : float
        The deviation of the noise on each entry.
    tol, max_iter
        The relative duality gap and the limit on iterations, for "l21".

    Examples
    --------
    >>> M = np.outer([1.0, 2, 3, 4], np.ones(30))
    >>> M[:, 7] = [4, -3, 2, -1]
    >>> found = robust_pca(M)
    >>> found.rank, found.outliers
    (1, array([7]))
    """
    M = read_matrix("matrix", matrix, "one observation in each column")
    if penalty not in ("l21", "l20"):
        raise ValueError(f'penalty must be "l21" or "l20", got {penalty!r}')
    m, n = M.shape
    tau = number("noise", noise) * (math.sqrt(m) + math.sqrt(n))
    limits = number("tol", tol, above=True), integer("max_iter", max_iter, 1)
    lam = None if lam is None else number("lam", lam, above=True)
    require_memory(14 * M.nbytes, "robust PCA")

    usual = 1 / (1 + math.sqrt(n / (5 * m)))
    if not M.any():
        return Decomposition(M, M.copy(), M[:, :0], lam or usual, 0.0, 0.0, "optimal")
    lengths = np.linalg.norm(M, axis=0)
    typical = float(np.median(lengths[lengths > 0]))
    if penalty == "l20":
        start = _convex(M, usual, tau, 1 / typical, 1e-5, limits[1])
        return _counting(M, lam or usual * typical, tau, start.sparse)
    found = _convex(M, lam or usual, tau, 1 / typical, *limits)
    if found.status != "optimal":
        message = f"robust_pca stopped at max_iter with a gap of {found.gap:.1e}. Raise max_iter"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return found


def _shrink_spectrum(B: Array, by: float) -> tuple[Array, Array]:
    """The proximal map of the nuclear norm, and a basis of its columns."""
    U, values, Vh = np.linalg.svd(B, full_matrices=False)
    kept = values > by
    return (U[:, kept] * (values[kept] - by)) @ Vh[kept], U[:, kept]


def _low_rank_cost(B: Array, tau: float) -> float:
    """The least ‖L‖_* + ‖B − L‖²/(2τ): a Huber function of B's singular values."""
    values = np.linalg.svd(B, compute_uv=False)
    small = np.minimum(values, tau)
    return float(np.sum(values - small) + (small @ small / (2 * tau) if tau else 0))


def _convex(
    M: Array, lam: float, tau: float, rho: float, tol: float, max_iter: int
) -> Decomposition:
    """The noise is minimised out of the S step, which widens its threshold by τ."""
    S, Y = np.zeros_like(M), np.zeros_like(M)
    for iteration in range(1, max_iter + 1):
        before = S + tau * Y
        L, basis = _shrink_spectrum(M - before + Y / rho, 1 / rho)
        B, width = M - L + Y / rho, tau + 1 / rho
        S = B * (1 - lam * width / np.maximum(np.linalg.norm(B, axis=0), lam * width))
        Y = (B - S) / width
        if iteration % _CHECK_EVERY and iteration < max_iter:
            continue
        objective = _low_rank_cost(M - S, tau) + lam * float(np.linalg.norm(S, axis=0).sum())
        dual = Y / max(1, np.linalg.norm(Y, 2), np.linalg.norm(Y, axis=0).max() / lam)
        gap = max(1 - float(np.vdot(dual, M - tau / 2 * dual).real) / objective, 0.0)
        if gap <= tol:
            break
        if iteration <= 500:  # ADMM is only sure to converge once rho stays put
            primal_error = np.linalg.norm(M - L - S - tau * Y) / np.linalg.norm(M)
            dual_error = rho * np.linalg.norm(S + tau * Y - before) / np.linalg.norm(Y)
            rho *= 2 if primal_error > dual_error else 0.5 if dual_error > 30 * primal_error else 1
    found = Decomposition(M - S, S, basis, lam, objective, gap, "optimal")
    if tau:
        L, basis = _shrink_spectrum(M - S, tau)
        found = replace(found, low_rank=L, components=basis)
    return found if gap <= tol else replace(found, status="max_iter")


def _counting(M: Array, lam: float, tau: float, S: Array) -> Decomposition:
    """The same steps with a hard threshold and a rising rho. It keeps the best support met."""
    starts = np.zeros(M.shape[1], bool), np.linalg.norm(S, axis=0) > 0
    supports = {bytes(mask): mask for mask in starts}
    Y, rho = np.zeros_like(M), 1 / lam
    for _ in range(_COUNTING_STEPS):
        L, _basis = _shrink_spectrum(M - S - tau * Y + Y / rho, 1 / rho)
        B, width = M - L + Y / rho, tau + 1 / rho
        is_outlier = np.linalg.norm(B, axis=0) ** 2 > 2 * lam * width
        S = B * is_outlier
        Y = (B - S) / width
        rho *= _RHO_GROWTH
        supports[bytes(is_outlier)] = is_outlier

    best = min(supports.values(), key=partial(_counting_cost, M, lam, tau))
    best, objective = _flip_columns(M, lam, tau, best)
    inliers = M * ~best
    L, basis = _shrink_spectrum(inliers, tau or 1e-12 * float(np.linalg.norm(inliers)))
    return Decomposition(L if tau else inliers, M * best, basis, lam, objective, None, "converged")


def _counting_cost(M: Array, lam: float, tau: float, is_outlier: Array) -> float:
    """An outlier is paid for whatever its length, so it is best taken whole."""
    return _low_rank_cost(M * ~is_outlier, tau) + lam * int(is_outlier.sum())


def _flip_columns(M: Array, lam: float, tau: float, is_outlier: Array) -> tuple[Array, float]:
    """Move single columns in or out until none helps."""
    best, previous = _counting_cost(M, lam, tau, is_outlier), math.inf
    while best < previous:
        previous = best
        _, values, Vh = np.linalg.svd(M * ~is_outlier, full_matrices=False)
        # By convexity, no inlier's removal saves more than this.
        savings = values @ np.abs(Vh) ** 2
        for column in np.flatnonzero(is_outlier | (savings > lam)):
            trial = is_outlier.copy()
            trial[column] ^= True
            if (cost := _counting_cost(M, lam, tau, trial)) < best * (1 - 1e-12):
                is_outlier, best = trial, cost
    return is_outlier, best
