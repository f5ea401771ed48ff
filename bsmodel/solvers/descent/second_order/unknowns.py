"""The problem in a few real unknowns, written out for the moves that factorise a Hessian."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.solvers.descent.charges import Layer


class Unknowns(NamedTuple):
    """The fit and ridge have the Hessian ``gram``, and at x the gradient minus ``pull``."""

    gram: Array
    x: Array
    pull: Array
    layers: list[Layer]
    nonneg: bool


def solver_for(hessian: Array) -> Callable[[Array], Array] | None:
    """Its inverse as a function, unless it is indefinite. The Hessian is overwritten."""
    from scipy.linalg.lapack import dpotrs

    # The damping keeps a singular Hessian factorisable.
    diagonal = hessian.diagonal()
    np.fill_diagonal(hessian, diagonal * (1 + 1e-13) + (diagonal == 0))
    try:
        factor = np.linalg.cholesky(hessian).T
    except np.linalg.LinAlgError:
        return None
    return lambda right: dpotrs(factor, right)[0]
