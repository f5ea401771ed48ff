"""The error for a program in which a solver finds no feasible point."""

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Matrix, as_dense

# A solver's certificate holds only to its tolerance, which a weaker direction of A slips under.
_WEAKEST = 1e-6
_MOST_ENTRIES = 1e6


class InfeasibleError(ValueError):
    pass


def infeasible(model: Model, matrix: Matrix) -> InfeasibleError:
    if model.bounds_residual and np.prod(matrix.shape) <= _MOST_ENTRIES:
        columns = as_dense(matrix)
        norms = np.linalg.norm(columns, axis=0)
        centred = columns - model.intercept * columns.mean(axis=0)
        singular = np.linalg.svd(centred / np.where(norms > 0, norms, 1), compute_uv=False)
        if ((singular > 1e-14) & (singular < _WEAKEST)).any():
            return InfeasibleError(
                f"CVXPY found no x that meets {model.fit!r}, and A is too ill-conditioned for it "
                "to tell whether the problem is infeasible. Raise eps, or try another solver"
            )
    return InfeasibleError("the problem is infeasible: no x meets all its constraints. Relax one")
