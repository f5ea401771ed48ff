"""Replace many rows of least squares by at most n + L rows with the same objective at every x."""

from dataclasses import dataclass, replace

import numpy as np

from bsmodel.data.operators import read_operator
from bsmodel.fits import L2
from bsmodel.model.frame import Change
from bsmodel.model.model import Model
from bsmodel.model.stated.framing import changed
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import JointPenalty
from bsmodel.runtime.interrupt import interruptibly
from bsmodel.runtime.memory import fits_in_memory
from bsmodel.terms import has

# The Gram matrix squares the rounding, so every column and signal must keep this share of its
# length outside the span of those before it, or no more than rounding.
_INDEPENDENT, _SAME = 1e-3, 1e-13


@dataclass(frozen=True, eq=False)
class _Centring(Change):
    """The shorter model has no intercept, and is only ever asked about the best one."""

    column_means: Array
    signal_means: Array

    def outer_intercept(self, inner_x: Array, intercept: Array) -> Array:
        return self.signal_means - self.column_means @ inner_x


def with_fewer_rows(model: Model, n_solves: int) -> Model:
    """The model to solve, whose results are those of the given one."""
    (m, n), n_signals = model.operator.shape, model.y.shape[1]
    size = n + n_signals
    is_plain = isinstance(model.fit, L2) and model.operator.kind == "dense"
    # The Gram matrix costs about n / 20 passes over A, and each solve would make two or more.
    pays = m >= 3 * size and m * n >= 1e5 and size <= 40 * n_solves
    counts_rows = has(model.penalty, JointPenalty)
    if not (is_plain and pays) or counts_rows or not fits_in_memory(48 * m * size):
        return model
    A, y = model.operator.matrix, model.y
    means = [model.fit.location(part) for part in (A, y)] if model.intercept else None
    if means:
        A, y = A - means[0], y - means[1]
    if model.fit != L2():
        roots = np.sqrt(model.fit.weight_column(m))
        A, y = roots * A, roots * y
    if np.iscomplexobj(y) and not np.iscomplexobj(A):
        return model
    adjoint = A.conj().T if np.iscomplexobj(A) else A.T
    cross = adjoint @ y
    gram = np.block([[interruptibly(lambda: adjoint @ A), cross], [cross.conj().T, y.conj().T @ y]])
    # All that centring leaves of a constant column is rounding, which a solver would fit.
    mass = model.fit.weight_column(m).sum()
    squares = gram.diagonal()[:n].real
    if means and ((squares > 0) & (squares <= 1e-20 * mass * np.abs(means[0]) ** 2)).any():
        return model
    if (factor := _factor(gram, A)) is None:
        return model
    operator = read_operator(np.asfortranarray(factor[:, :n]))
    shorter = replace(model, operator=operator, y=factor[:, n:].copy(), fit=L2(), intercept=False)
    return changed(model, shorter, _Centring(*means) if means else Change())


def _factor(gram: Array, A: Array) -> Array | None:
    """Rows with this Gram matrix of A and y, or None if rounding would spoil them.

    A table's columns often repeat others exactly. The Gram matrix cannot tell that from nearly, so
    each such claim is checked on A itself.
    """
    from scipy.linalg import get_lapack_funcs, solve_triangular

    n, lengths = A.shape[1], np.sqrt(gram.diagonal().real)
    if not np.isfinite(gram).all() or A[:, lengths[:n] == 0].any():  # overflow or underflow
        return None
    if not (live := np.flatnonzero(lengths[:n])).size:
        return None
    cosines = gram[np.ix_(live, live)] / lengths[live] / lengths[live, None]
    pivots, rank = get_lapack_funcs("pstrf", (cosines,))(cosines, tol=_INDEPENDENT**2)[1:3]
    own, repeats = np.split(live[pivots - 1], [rank])
    kept = np.append(own, np.arange(n, len(gram)))
    try:
        upper = np.linalg.cholesky(gram[np.ix_(kept, kept)]).conj().T
    except np.linalg.LinAlgError:
        return None
    if (upper.diagonal().real < _INDEPENDENT * lengths[kept]).any():
        return None
    factor = np.zeros((len(kept), len(gram)), gram.dtype)
    factor[:, kept] = upper
    if repeats.size:
        corner, mixes = upper[:rank, :rank], np.zeros((n, len(repeats)), gram.dtype)
        parts = solve_triangular(corner, gram[np.ix_(own, repeats)], trans="C")
        factor[:rank, repeats], mixes[own] = parts, solve_triangular(corner, parts)
        if (np.linalg.norm(A @ mixes - A[:, repeats], axis=0) > _SAME * lengths[repeats]).any():
            return None
    return factor
