"""Logistic factorisation of a matrix of zeros and ones, and how well it recommends."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bsmodel.data.inputs import MatrixLike
from bsmodel.data.scalars import integer, number
from bsmodel.display.summary import Displayed
from bsmodel.fits import sigmoid
from bsmodel.model.result import ConvergenceWarning
from bsmodel.numerics.arrays import Array, is_sparse
from bsmodel.runtime.memory import require_memory

from .arguments import read_matrix

_HALVINGS = 30


@dataclass(frozen=True, repr=False, eq=False)
class BinaryFactors(Displayed):
    """Entry (i, j) is one with log-odds ``U[i] @ V[j]``."""

    U: Array
    V: Array
    objective: float
    n_iter: int
    status: str

    @property
    def scores(self) -> Array:
        return self.U @ self.V.T

    @property
    def probabilities(self) -> Array:
        return sigmoid(self.scores)

    def _summary(self) -> tuple[str, str, Sequence[tuple[str, str]]]:
        rows = [
            ("shape", f"{len(self.U)} by {len(self.V)}, rank {self.U.shape[1]}"),
            ("objective", f"{self.objective:.6g}"),
            ("status", f"{self.status} after {self.n_iter} iterations"),
        ]
        return "Binomial factorisation", "", rows


def factorise_binary(
    matrix: MatrixLike, rank: int, *, ridge: float = 3.0, tol: float = 1e-6, max_iter: int = 500
) -> BinaryFactors:
    """Fit low-rank log-odds Θ = U Vᵀ to a matrix B of zeros and ones.

    Minimises Σ log(1 + exp Θᵢⱼ) − Bᵢⱼ Θᵢⱼ + ridge/2 (‖U‖² + ‖V‖²) by alternating, damped Newton
    steps from the SVD (Rakotomamonjy, Delporte and Canu, ClasSel report 3.1, chapter 2). The
    problem is nonconvex. It stops when an iteration gains less than ``tol`` of the objective.

    Examples
    --------
    >>> B = np.kron(np.eye(2), np.ones((10, 10)))
    >>> np.array_equal(factorise_binary(B, 2).probabilities > 0.5, B)
    True
    """
    B, rank = _read(matrix, rank)
    ridge, tol = number("ridge", ridge, above=True), number("tol", tol, above=True)
    max_iter = integer("max_iter", max_iter, 1)
    U, V = _truncated(4 * B - 2, rank)  # the minimum of the loss's quadratic model at zero
    objective = math.inf
    for n_iter in range(1, max_iter + 1):
        U, _ = _newton_step(B, U, V, ridge)
        V, cost = _newton_step(B.T, V, U, ridge)
        previous, objective = objective, cost + ridge / 2 * float(np.sum(U**2))
        if previous - objective <= tol * objective:
            return BinaryFactors(U, V, objective, n_iter, "converged")
        if n_iter < max_iter:
            U, V = _balanced(U, V)
    message = "factorise_binary stopped at max_iter. Raise max_iter, tol or ridge"
    warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return BinaryFactors(U, V, objective, max_iter, "max_iter")


def holdout_precision(
    matrix: MatrixLike, rank: int, *, at: int = 5, seed: int = 0, **options: Any
) -> dict[str, float]:
    """Precision at 5 of `factorise_binary`, of the truncated SVD, and of popularity alone.

    Hides ``at`` ones in each row that has more, fits the rest, and recommends that row's ``at``
    best-scored zeros. Precision is the share of those that were hidden. ``options`` go to
    `factorise_binary`.

    Examples
    --------
    >>> holdout_precision(np.kron(np.eye(2), np.ones((40, 30))), 2)["binomial"]
    1.0
    """
    B, rank = _read(matrix, rank)
    at, rng = integer("at", at, 1), np.random.default_rng(integer("seed", seed))
    rows = np.flatnonzero(B.sum(axis=1) > at)
    if not rows.size:
        raise ValueError(f"no row of matrix has more than {at} ones to hide some of. Lower at")

    def best(scores: Array) -> tuple[Array, Array]:
        return rows[:, None], np.argsort(-scores[rows], kind="stable")[:, :at]

    seen = B.copy()
    seen[best(B + rng.random(B.shape))] = 0
    U, V = _truncated(seen, rank)
    methods = {
        "binomial": factorise_binary(seen, rank, **options).scores,
        "svd": U @ V.T,
        "popularity": seen.sum(axis=0),
    }
    return {
        name: float(B[best(np.where(seen, -np.inf, scores))].mean())
        for name, scores in methods.items()
    }


def _row_costs(B: Array, U: Array, scores: Array, ridge: float) -> Array:
    losses = np.log1p(np.exp(-np.abs(scores))) + np.maximum(scores, 0) - B * scores
    return losses.sum(axis=1) + ridge / 2 * np.sum(U**2, axis=1)


def _newton_step(B: Array, U: Array, V: Array, ridge: float) -> tuple[Array, float]:
    """With V fixed, each row of U is a logistic regression. Each halves its own step."""
    scores, rank = U @ V.T, U.shape[1]
    P, costs = sigmoid(scores), _row_costs(B, U, scores, ridge)
    gradients = (P - B) @ V + ridge * U
    outer = (V[:, :, None] * V[:, None]).reshape(len(V), -1)
    hessians = ((P * (1 - P)) @ outer).reshape(-1, rank, rank) + ridge * np.eye(rank)
    steps = np.linalg.solve(hessians, gradients[..., None])[..., 0]
    slopes = np.sum(steps * gradients, axis=1)
    U, waiting = U.copy(), np.flatnonzero(slopes > 1e-14 * costs)
    for length in 0.5 ** np.arange(_HALVINGS):
        if not waiting.size:
            break
        trial = U[waiting] - length * steps[waiting]
        trial_costs = _row_costs(B[waiting], trial, trial @ V.T, ridge)
        good = trial_costs <= costs[waiting] - 1e-4 * length * slopes[waiting]
        U[waiting[good]], costs[waiting[good]] = trial[good], trial_costs[good]
        waiting = waiting[~good]
    return U, float(costs.sum())


def _truncated(matrix: Array, rank: int) -> tuple[Array, Array]:
    """The best approximation of that rank, as two factors of equal size."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    roots = np.sqrt(values[:rank])
    return left[:, :rank] * roots, right[:rank].T * roots


def _balanced(U: Array, V: Array) -> tuple[Array, Array]:
    """The same product with the least ridge term, which alternation alone nears very slowly."""
    (left, left_core), (right, right_core) = np.linalg.qr(U), np.linalg.qr(V)
    small_left, small_right = _truncated(left_core @ right_core.T, U.shape[1])
    return left @ small_left, right @ small_right


def _read(matrix: MatrixLike, rank: int) -> tuple[Array, int]:
    rank = integer("rank", rank, 1)
    if hasattr(matrix, "shape") and is_sparse(matrix):
        require_memory(80 * math.prod(matrix.shape), "a dense table of log-odds")
    B = read_matrix("matrix", matrix, "of zeros and ones")
    if B.dtype.kind == "c" or not np.isin(B, (0, 1)).all():
        raise ValueError("matrix must hold only zeros and ones. For ratings, pass matrix > 0")
    if rank > min(B.shape):
        raise ValueError(f"rank must be at most {min(B.shape)} for shape {B.shape}, got {rank}")
    require_memory(80 * B.size + 24 * sum(B.shape) * rank**2, "the binomial factorisation")
    return B, rank
