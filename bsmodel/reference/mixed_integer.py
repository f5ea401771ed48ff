"""A problem that counts groups as a mixed-integer conic program, solved by SCIP."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.scip_conif import SCIP

from bsmodel.model.derived.counted import Counted
from bsmodel.model.infeasible import InfeasibleError
from bsmodel.model.limits.compiling import compiled
from bsmodel.model.limits.restrictions import Restrictions
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, Matrix, column_norms
from bsmodel.runtime.quiet import without_standard_error

from .free_columns import without_offsets
from .infeasible import infeasible
from .passes import Reference
from .program import Program, compile_program
from .size import explicit_matrix
from .solve import solve_reference
from .units import Units, choose_units
from .weak_directions import weak_directions

if TYPE_CHECKING:
    import pyscipopt

# A tenth of SCIP's default. Any less, and its LP solver prints complaints.
_FEASIBILITY = 1e-7
# With a limit on x of more units than this, SCIP cuts off optima. A smaller limit then stands in,
# and the answer has no proof.
_LONGEST_REACH = 1e6
# Its bound can be false where an optimum lies this many units away, so it then does not count.
_FAR = 300.0
_MOST_PAIRED = 50  # groups
_LARGEST_COST = 1e15
# SCIP does not minimise a smaller cost, yet adds it to its bound. Leaving it out only lowers that.
_LEAST_COST = 2e-7


def limits_x(model: Model) -> bool:
    """Whether the problem itself limits every counted group, so that it needs no ``bound``."""
    counted = Counted(model)
    return bool(np.isfinite(_proved_limits(counted, 1.0)[_is_counted(counted)]).all())


def _is_counted(counted: Counted) -> Array:
    """A mask of the rows of x whose group may be left out."""
    return counted.groups.spread(~counted.is_certain)


def _proved_limits(counted: Counted, ceiling: float) -> Array:
    """On each row of x. No optimum pays more in one term than a known point pays in all."""
    model, limits = counted.model, np.full(len(counted.nearest), math.inf)
    if model.box is not None:
        limits = np.maximum(-model.box.low, model.box.high).max(axis=1)
    if ceiling:
        with np.errstate(divide="ignore"):
            limits = np.minimum(limits, ceiling / counted.groups.spread(counted.shrinkage))
        if model.ridge:
            limits = np.minimum(limits, math.sqrt(2 * ceiling / model.ridge))
    return limits


def _given_limits(model: Model, bound: float) -> Array:
    """``bound`` is in the user's units, which are not those of a standardised x."""
    limits = np.full(model.operator.shape[1], bound)
    return limits if model.frame is None else model.frame.changes[0].inner_limits(limits)


def solve_mixed_integer(
    model: Model, bound: float | None, tol: float, max_nodes: int, deadline: float
) -> Reference:
    """``bound`` is the user's limit on every |xᵢ|. See `limits_x` for when it may be None."""
    matrix = without_offsets(model, explicit_matrix(model))
    counted = Counted(model)
    counted.require_feasible()
    plain, norms = counted.convex, column_norms(matrix)
    found = Reference(counted.nearest, model.objective(counted.nearest), None, 0)
    units = choose_units(replace(plain, ridge=0.0), norms)
    if found.objective == math.inf:  # all the groups together give a start, or show that none fits
        x = solve_reference(plain).x
        found = replace(found, x=x, objective=model.objective(x))
        units = replace(units, objective=model.regularisation(x) / 10 or 1.0)
    # SCIP's tolerances are absolute, so an optimum far below the start needs another pass.
    gap, support, blur = 0.0, None, 10 * _FEASIBILITY * units.objective
    for _ in range(3):
        proved = _proved_limits(counted, found.objective)
        limits = proved if bound is None else np.minimum(proved, _given_limits(model, bound))
        if not model.ridge and np.isinf(limits[_is_counted(counted)]).any() and found.objective:
            raise ValueError(
                "L21 limits x only once a feasible point is known, and none is. Pass bound=, a "
                "limit on every |x_i|"
            )
        is_limited = np.isfinite(proved) & (limits > 0)
        units = replace(units, x=np.where(is_limited, np.minimum(units.x, limits), units.x))
        reach = limits / units.x
        if bound is None:
            reach[~_is_counted(counted)] = math.inf
        is_proof = reach[np.isfinite(reach)].max(initial=0.0) <= _LONGEST_REACH
        loose = np.flatnonzero(np.isinf(reach) & (limits > _LONGEST_REACH * units.x))
        is_proof &= next(weak_directions(model, matrix[:, loose]), None) is None
        convex = compile_program(replace(plain, ridge=0.0), matrix, units)
        problem, chosen = _with_choices(counted, convex, units, reach, found.objective)
        outcome = _run_scip(problem, tol, max_nodes - found.n_iter, deadline, bool(is_proof))
        found = replace(found, n_iter=found.n_iter + outcome.n_nodes)
        if outcome.is_infeasible and is_proof and found.objective == math.inf:
            raise infeasible(model, matrix)
        if chosen.value is None:
            break
        x = _best_on(counted, picked := (chosen.value > 0.5) | counted.is_certain)
        if (objective := model.objective(x)) <= found.objective:
            found, support = replace(found, x=x, objective=objective), picked
        is_proof = is_proof and not _may_lie_far(counted, matrix, limits > _FAR * units.x)
        lower = max(outcome.lower_bound - _FEASIBILITY, 0.0) * units.objective * is_proof
        found = replace(found, lower_bound=lower if lower <= found.objective * (1 + tol) else None)
        gap = model.relative_gap(found.x, found.objective, found.lower_bound or 0)
        if not outcome.is_finished or gap <= tol or not 0 < objective < math.inf:
            break
        residual = max(float(np.abs(model.residual(x)).mean()), 1e-3 * units.y)
        units = replace(units, residual=residual, objective=objective / 10)
    if bound is not None and support is not None and gap > tol:
        _require_room(counted, found.x, support, bound, found.objective * (1 + tol) + blur)
    return found


def _may_lie_far(counted: Counted, matrix: Matrix, is_loose: Array) -> bool:
    """Whether loose columns nearly cancel: all of them, or those of one or two counted groups.

    Fewer columns can be nearly dependent where all together are exactly so.
    """
    groups, optional = counted.groups, np.flatnonzero(~counted.is_certain)
    sizes = (0, 1, 2) if len(optional) <= _MOST_PAIRED else (0, 1)
    few = (list(each) for size in sizes for each in combinations(optional, size))
    for picks in (list(optional), *few):
        chosen = counted.is_certain | np.isin(np.arange(len(groups)), picks)
        columns = matrix[:, np.flatnonzero(groups.spread(chosen) & is_loose)]
        if next(weak_directions(counted.model, columns, 1 / _FAR), None) is not None:
            return True
    return False


def _require_room(counted: Counted, x: Array, chosen: Array, bound: float, level: float) -> None:
    """Refuse a bound that x exceeds, unless a point within it is as good, as where many fit."""
    model = counted.model
    if (largest := np.abs(model.users_x(x)).max()) <= bound * (1 + 1e-6):
        return
    if model.objective(_best_on(counted, chosen, _given_limits(model, bound))) > level:
        raise ValueError(
            f"bound={bound:g} is too small: the best fit on the chosen groups has an entry of size "
            f"{largest:.3g}. Raise it"
        )


def _with_choices(
    counted: Counted, convex: Program, units: Units, reach: Array, ceiling: float
) -> tuple[cp.Problem, cp.Variable]:
    """Add a binary choice per group, the count, and the ridge in its perspective form.

    ``reach`` limits each row of x, in its units. ``ceiling`` is the objective of a known point.
    """
    model, penalty, groups, x = counted.model, counted.count, counted.groups, convex.quantity
    chosen = cp.Variable(len(groups), boolean=True)
    constraints = list(convex.problem.constraints)
    # A price above the ceiling is never paid, and a huge one would pass for infinite.
    cost = np.minimum(penalty.price * penalty.group_weights, 2 * ceiling) @ chosen
    if penalty.budget < math.inf:
        constraints.append(penalty.group_weights @ chosen <= penalty.budget)
    if model.ridge:
        for alike, group_units, blocks in x.blocks(groups, np.arange(len(groups))):
            ratio, choice = cp.Variable(len(alike), nonneg=True), chosen[alike]
            sides = cp.hstack([2 * blocks, cp.reshape(ratio - choice, (-1, 1), order="C")])
            constraints.append(cp.SOC(ratio + choice, sides, axis=1))  # ‖x_g‖² ≤ ratio * choice
            prices = model.ridge / 2 * group_units**2
            cost += prices * (prices > _LEAST_COST * units.objective) @ ratio
    if (forced := np.flatnonzero(groups.nonzero(counted.nearest))).size:
        constraints.append(chosen[forced] == 1)
    if (rows := np.flatnonzero(np.isfinite(reach))).size:
        limits = cp.multiply(np.minimum(reach[rows], _LONGEST_REACH), chosen[groups.owner[rows]])
        limits = cp.reshape(limits, (-1, 1), order="C") @ np.ones((1, model.y.shape[1]))
        constraints += [sign * part[rows] <= limits for part in x.parts for sign in (1, -1)]
    objective = convex.problem.objective.expr + cost / units.objective
    return cp.Problem(cp.Minimize(objective), constraints), chosen


@dataclass(frozen=True)
class _Outcome:
    lower_bound: float
    n_nodes: int
    is_finished: bool
    is_infeasible: bool


class _Scip(SCIP):
    """CVXPY's interface, but returning SCIP's own model, which holds the bound."""

    def _solve(
        self,
        model: "pyscipopt.Model",
        variables: list["pyscipopt.Variable"],
        *_: object,
        **__: object,
    ) -> tuple["pyscipopt.Model", list["pyscipopt.Variable"]]:
        # SCIP's own errors have no class, and leave it unfinished. Its LP solver complains of
        # tolerances "without GMP" straight to the console, whatever the verbosity.
        with suppress(Exception), without_standard_error():
            model.optimize()
        return model, variables


def _run_scip(
    problem: cp.Problem, tol: float, max_nodes: int, deadline: float, is_well_scaled: bool
) -> _Outcome:
    data, chain, inverse = compiled(problem, cp.SCIP)
    if np.abs(data["c"]).max() > _LARGEST_COST:  # the answer is already at the level of rounding
        return _Outcome(0.0, 0, False, False)
    parameters = {
        "limits/gap": tol / 2,
        "limits/totalnodes": max(max_nodes, 0),
        "limits/time": min(max(deadline - time.perf_counter(), 0.0), 1e20),
        "numerics/feastol": _FEASIBILITY,
        # This is often ten times faster. But on nearly dependent columns it asks the LP solver
        # for more than that has, which prints a complaint each time.
        "constraints/nonlinear/tightenlpfeastol": is_well_scaled,
        # On cones, these take seconds or minutes inside one node, out of reach of max_iter.
        "nlp/disable": True,
        "propagating/obbt/freq": -1,
        "separating/maxroundsroot": 10,
        "separating/maxrounds": 2,
    }
    scip, variables = _Scip().solve_via_data(data, False, False, {"scip_params": parameters})
    status = scip.getStatus()
    if status == "userinterrupt":  # SCIP takes Ctrl-C for itself
        raise KeyboardInterrupt
    if scip.getNSols():
        best = scip.getBestSol()
        raw = {"primal": np.array([best[v] for v in variables]), "status": cp.OPTIMAL, "value": 0.0}
        problem.unpack(chain.invert(raw | {"solve_time": 0.0, "num_iters": 0}, inverse))
    is_finished = status in ("optimal", "gaplimit")
    return _Outcome(scip.getDualbound(), scip.getNTotalNodes(), is_finished, status == "infeasible")


def _best_on(counted: Counted, chosen: Array, limits: Array | None = None) -> Array:
    """Solve again on the support: SCIP's own x is accurate only to its tolerance."""
    x = counted.model.zeros()
    if (found := counted.on(chosen)) is not None:
        restricted, rows = found
        restricted = restricted if limits is None else _within(restricted, limits[rows])
        with suppress(InfeasibleError):  # the support was feasible only to that tolerance
            x[rows] = solve_reference(restricted).x
    return x


def _within(model: Model, limits: Array) -> Model:
    """With a limit on the size of each row of x, beside its own constraints."""
    rules, rows = model.constraints or Restrictions(), np.flatnonzero(np.isfinite(limits))
    sizes = np.outer(limits[rows], np.ones(model.y.shape[1])).reshape(-1, *model.x_shape[1:])
    limited = Restrictions(lambda x: [*rules.own(x), cp.abs(x[rows]) <= sizes], rules.box)
    return replace(model, constraints=limited) if rows.size else model
