"""The CVXPY reference, as an entry in the table of solvers."""

from collections.abc import Iterator
from importlib.util import find_spec

from bsmodel.data.scalars import number
from bsmodel.fits import ConicFit
from bsmodel.model.limits.constraints import constraints_objection
from bsmodel.model.model import Model
from bsmodel.penalties.joined import count_in, refusal
from bsmodel.terms import viewed_as

from .declaration import Settings, Solver, Step

LEAST_GAP = 1e-7  # the conic solver cannot be counted on to improve on this
# The work of a solve, for each entry of the program and for each multiplication in a factorisation.
_PER_ENTRY, _PER_MULTIPLICATION = 1e4, 100


def cvxpy(model: Model, settings: Settings, *, bound: float | None = None) -> Iterator[Step]:
    """``bound`` limits every |xᵢ|, for a mixed-integer program with no ridge."""
    # Importing CVXPY takes a second, so it waits until here.
    from bsmodel.reference.mixed_integer import limits_x, solve_mixed_integer
    from bsmodel.reference.passes import FINISHED
    from bsmodel.reference.solve import solve_reference

    bound = None if bound is None else number("bound", bound, above=True)
    if model.is_convex:
        if bound is not None:
            raise ValueError("bound is only for L20 and MaxGroups. Use bounds= to limit x")
        found = solve_reference(model, settings.max_iter, settings.deadline, settings.x0)
    elif bound is None and not limits_x(model):
        raise ValueError(
            "a mixed-integer program with no ridge needs a limit on x, and a guess could cut off "
            "the optimum. Pass bound=, a limit on every |x_i|, or use solve('bnb')"
        )
    else:
        found = solve_mixed_integer(
            model, bound, settings.tol, settings.max_iter, settings.deadline
        )

    finished = model.relative_gap(found.x, found.objective, found.lower_bound or 0.0) <= FINISHED
    lower = found.lower_bound or (0.0 if finished else None)
    yield Step(found.x, found.objective, lower, converged=finished, iterations=found.n_iter)


def conic_work(model: Model) -> float:
    """In multiplications, as if the factors of a sparse A filled in."""
    from bsmodel.reference.size import conic_size

    size = conic_size(model)
    side = min(model.operator.shape) * model.y.shape[1] * (1 + model.is_complex)
    return _PER_ENTRY * size + _PER_MULTIPLICATION * side * max(size, side**2 / 10)


def _objection(model: Model) -> str | None:
    if not model.compiles:
        return "it needs to_cvxpy on your own fit or penalty"
    if not model.fit.is_convex:
        return f"it needs a convex fit, and {model.fit} is not"
    if not model.is_convex and (objection := _objection_to_counting(model)):
        return objection
    if model.constraints is None:
        return None
    return constraints_objection(
        model.constraints, model.x_shape, model.is_complex, for_scip=not model.is_convex
    )


def _objection_to_counting(model: Model) -> str | None:
    if reason := refusal(model.penalty):
        return reason
    if count_in(model.penalty) is None:
        return f"it needs a convex penalty, L20 or MaxGroups, not {model.penalty.name}"
    if cone := viewed_as(model.fit, ConicFit).other_cone:
        return f"its mixed-integer solver has no {cone}"
    if find_spec("pyscipopt") is None:
        return "counting groups needs SCIP, which the extra 'mip' installs (pip install pyscipopt)"
    return None


CVXPY = Solver(
    "cvxpy",
    "the conic or mixed-integer reference",
    cvxpy,
    max_iter=10**7,
    takes_constraints=True,
    other_objection=_objection,
    suits=lambda model: model.is_convex,
)
