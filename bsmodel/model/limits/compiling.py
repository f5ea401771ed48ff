"""Compile a CVXPY problem to a solver's matrices, obeying Ctrl-C.

CVXPY holds Python's lock while it builds them, and aborts if it cannot allocate. So a large problem
is compiled in a process of its own.
"""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple, NotRequired, TypedDict

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.own_process import in_own_process
from bsmodel.runtime.quiet import without_warnings
from bsmodel.terms.atoms import coefficients_in

if TYPE_CHECKING:
    from cvxpy import Problem
    from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeDims
    from cvxpy.reductions.solvers.solving_chain import SolvingChain
    from scipy.sparse import csc_array

_QUICK = 4e6  # coefficients, for which CVXPY holds the lock for under a second


class ConicData(TypedDict):
    """Minimise ½ xᵀPx + cᵀx, with b - A x in the cones."""

    P: NotRequired["csc_array"]
    c: Array
    A: "csc_array"
    b: Array
    dims: "ConeDims"


class Compiled(NamedTuple):
    data: ConicData
    chain: "SolvingChain"  # which takes a solution back to the problem, given `inverse`
    inverse: list[object]


def compiled(problem: "Problem", solver: str = "CLARABEL") -> Compiled:
    """Parameters count as the numbers that they now hold."""
    from cvxpy.lin_ops.lin_utils import get_id

    sides = (side for part in (problem.objective, *problem.constraints) for side in part.args)
    if sum(map(coefficients_in, sides)) <= _QUICK:
        return _compiled(problem, solver)
    job = partial(_compiled_elsewhere, problem, solver, get_id())
    return in_own_process(job, "compiling CVXPY's program", "Use a smaller problem")


def _compiled(problem: "Problem", solver: str) -> Compiled:
    with without_warnings():  # advice on modelling style, which is not the user's
        return Compiled(*problem.get_problem_data(solver, ignore_dpp=True, solver_opts={}))


def _compiled_elsewhere(problem: "Problem", solver: str, last_id: int) -> Compiled:
    """A new process would number its variables from one again, and mistake them for ours."""
    from cvxpy.lin_ops.lin_utils import ID_COUNTER

    ID_COUNTER.count = max(ID_COUNTER.count, last_id + 1)
    return _compiled(problem, solver)
