"""Run Clarabel on a CVXPY problem, and keep its bound."""

import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from bsmodel.model.limits.compiling import ConicData, compiled

from .clarabel_call import Program, Solution, call_clarabel
from .dense import can_solve_densely, solve_densely

# For the gap. Feasibility keeps Clarabel's default: its last steps make the primal residual worse.
_TOLERANCE = 1e-10
# The largest infeasibility at which the dual objective counts as a bound.
_TRUSTED_RESIDUAL = 1e-7
# With no objective, any dual point passes that test, so the primal one must also be near.
_ASTRAY = 1e-2
# Redundant equations can break Clarabel's default, the first, or pass for infeasible ones.
_REGULARISATIONS = (1e-8, 1e-6, 1e-4)
# The share of the way to the boundary that a step takes, and whether Clarabel rescales our units.
_PATHS = ((0.99, True), (0.8, True), (0.9, False))
_ROUNDING, _HUGE = 1e-15, 1e3
_INFINITE = 1e20  # to Clarabel
_BREAKDOWNS = (
    "NumericalError",
    "InsufficientProgress",
    "PrimalInfeasible",
    "AlmostPrimalInfeasible",
)


@dataclass(frozen=True)
class ConicOutcome:
    lower_bound: float | None
    is_infeasible: bool
    n_iter: int
    has_other_cones: bool = False  # exponential or power ones
    tilt: float = 0.0  # what the bound loses for each unit from the iterate to the optimum


def solve_conic(
    problem: cp.Problem,
    max_iter: int = 200,
    deadline: float = math.inf,
    rounding: float = 0.0,
    attempt: int = 0,
    is_careful: bool = False,
) -> ConicOutcome:
    """Solve, and leave the last iterate in the problem's variables.

    The bound allows for this much ``rounding`` in the right side of each equation. A later
    ``attempt`` at much the same problem takes another path. If it ``is_careful`` the dense solver
    runs instead, or none if the program does not suit that.
    """
    data, chain, inverse = compiled(problem)
    _empty_absent_bounds(data)
    size = len(data["c"])
    quadratic = sparse.triu(data.get("P", sparse.csc_array((size, size)))).tocsc()
    program = Program(quadratic, data["c"], data["A"], data["b"], data["dims"])
    if not is_careful:
        solution = _by_clarabel(program, max_iter, deadline, attempt)
    elif can_solve_densely(program):
        solution = solve_densely(program, max_iter, deadline)
    else:
        return ConicOutcome(None, False, 0)
    n_iter = solution.iterations
    if "Infeasible" in solution.status:
        return ConicOutcome(None, "Primal" in solution.status, n_iter)
    if not np.isfinite([*solution.x, solution.obj_val, solution.obj_val_dual]).all():
        return ConicOutcome(None, False, n_iter)
    # CVXPY discards the iterate of a solve that stopped early. We judge it ourselves.
    unpacked = chain.invert(solution._replace(status="Solved"), inverse)
    with np.errstate(all="ignore"):  # it evaluates the objective, perhaps just outside its domain
        problem.unpack(unpacked)
    has_other_cones = bool(data["dims"].exp or data["dims"].p3d)
    if solution.r_dual > _TRUSTED_RESIDUAL:
        return ConicOutcome(None, False, n_iter, has_other_cones)
    x, z = np.array(solution.x), np.array(solution.z)
    with np.errstate(all="ignore"):  # a solve that diverged has no bound
        dual = solution.obj_val_dual + unpacked.opt_val - solution.obj_val
        # The dual objective errs by the dual residual times the answer. Clarabel's own measure of
        # that residual is relative to the iterate, so one huge variable hides it.
        residual = data["c"] + data["A"].T @ z + (data["P"] @ x if "P" in data else 0)
        residual = np.abs(residual)
        if is_careful:  # huge multipliers leave their rounding, as the data's last digit would
            terms = np.abs(data["c"]) + abs(data["A"]).T @ np.abs(z)
            residual = np.maximum(residual - _ROUNDING * terms * (terms > _HUGE), 0)
            dual -= 2 * _ROUNDING * float(terms @ np.abs(x))
        dual -= _ROUNDING * (abs(solution.obj_val) + float(np.abs(z) @ np.abs(data["b"])))
        margin = 10 * max(solution.r_dual, _TOLERANCE) * max(abs(dual), 1.0)
        dual -= rounding * float(np.abs(z[: data["dims"].zero]).sum())
        bound = dual - max(2 * float(residual @ np.maximum(np.abs(x), 1)), margin)
        tilt = float(np.linalg.norm(residual))
    lower = bound if math.isfinite(bound) else None
    return ConicOutcome(lower, False, n_iter, has_other_cones, tilt)


def _by_clarabel(program: Program, max_iter: int, deadline: float, attempt: int) -> Solution:
    settings = {"tol_gap_abs": _TOLERANCE, "tol_gap_rel": _TOLERANCE}
    settings["max_step_fraction"], settings["equilibrate_enable"] = _PATHS[attempt % len(_PATHS)]
    n_iter, has_certificate = 0, False
    for settings["static_regularization_constant"] in _REGULARISATIONS:
        settings["max_iter"] = min(max_iter, 2**31) - n_iter
        solution = call_clarabel(program, settings, deadline)
        n_iter, status = n_iter + solution.iterations, solution.status
        has_certificate |= status == "PrimalInfeasible"
        is_trusted = solution.r_dual <= _TRUSTED_RESIDUAL and "Infeasible" not in status
        if (is_trusted and solution.r_prim <= _ASTRAY) or status not in _BREAKDOWNS:
            break
    if has_certificate and status in _BREAKDOWNS and solution.r_prim > _TRUSTED_RESIDUAL:
        status = status if "Infeasible" in status else "PrimalInfeasible"
    return solution._replace(status=status, iterations=n_iter)


def _empty_absent_bounds(data: ConicData) -> None:
    """Turn each row like x ≤ inf into 0 ≤ 1. Clarabel 0.9 crashes as it removes such rows."""
    absent = np.zeros(len(data["b"]), bool)
    rows = slice(data["dims"].zero, data["dims"].zero + data["dims"].nonneg)
    absent[rows] = data["b"][rows] >= _INFINITE
    if absent.any():
        data["A"] = (sparse.diags_array(1.0 - absent) @ data["A"]).tocsc().sorted_indices()
        data["b"] = np.where(absent, 1.0, data["b"])
