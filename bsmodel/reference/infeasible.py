"""The error for a program in which a solver finds no feasible point."""

from bsmodel.model.infeasible import InfeasibleError, UndecidedError
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Matrix

from .weak_directions import weak_directions


def infeasible(model: Model, matrix: "Matrix | None" = None) -> InfeasibleError:
    """Pass the program's ``matrix`` if the verdict rests on the solver's word alone."""
    weak = [] if matrix is None or not model.bounds_residual else weak_directions(model, matrix)
    if next(iter(weak), None) is not None:
        return UndecidedError(
            f"CVXPY found no x that meets {model.fit!r}, and A is too ill-conditioned for it "
            "to tell whether the problem is infeasible. Raise eps, or try another solver"
        )
    return InfeasibleError("the problem is infeasible: no x meets all its constraints. Relax one")
