"""Run the conic solver, and run it again in better terms while it falls short."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.fits import L2, NoiseBound, PredictionFit
from bsmodel.model.derived.duality import DualBound
from bsmodel.model.infeasible import InfeasibleError, UndecidedError
from bsmodel.model.model import Model
from bsmodel.model.rounding import rounding_gap
from bsmodel.numerics.arrays import Array, column_norms
from bsmodel.penalties import L21, Composite
from bsmodel.terms import has

from .conic import solve_conic
from .dense import MOST_UNKNOWNS
from .free_columns import with_orthogonal_free_columns, without_offsets
from .infeasible import infeasible
from .parabola import Parabola, parabola_for
from .program import Centre, compile_program
from .reach import Reach
from .size import explicit_matrix
from .units import Units, choose_units

_PASSES = 3
_CENTRED = 2  # further passes, which move from the best point
_NEWTON_STEPS = 15
_KEPT_FOR_CARE = 120  # iterations of the dense solver
# A gap this small is as far as the conic solver goes, whatever tol asks for.
FINISHED = 1e-6
_ACCURATE = 1e-7
_UNGUARDED = 2e-7  # twenty times the conic solver's tolerance for its dual residual
_DIVERGED = 1e50  # in units that make the answer of order one
_HARMLESS = 1e-5  # a share of the objective whose square is within the solver's own margin
_NEAR = 1e-2
_INSIDE = 1e-12
# What rounding to zeros may add to the objective, or to a constraint's violation.
_ROUNDING_COST = 1e-9
# Entries this small may cost more: under a fit with kinks, the others had adjusted to them.
_TRACE = 1e-5


@dataclass(frozen=True)
class Reference:
    x: Array
    objective: float
    lower_bound: float | None
    n_iter: int
    dual_bound: float = 0.0  # the part of that bound which does not rest on the conic solver

    @property
    def best_bound(self) -> float:
        return max(self.lower_bound or 0.0, self.dual_bound)


class Passes:
    """Solves of one problem, each in the units of an earlier answer."""

    def __init__(self, model: Model, max_iter: int, deadline: float) -> None:
        self.model, self.max_iter, self.deadline = model, max_iter, deadline
        self.matrix, self.mixing = with_orthogonal_free_columns(model, explicit_matrix(model))
        self.matrix = without_offsets(model, self.matrix)
        self.norms, self.dual_bound = column_norms(self.matrix), DualBound(model)
        self.found: list[Reference] = []
        self.n_iter = 0
        self.n_failures = 0  # passes that stalled, though their units came from an answer
        self.is_careful = False

    def run(self, start: Array | None) -> Reference:
        model = self.model
        for x in [model.zeros()] if start is None else [model.zeros(), start]:
            if (not x.any() or lies_inside(model, x)) and value_if_defined(model, x) < math.inf:
                self.found.append(Reference(x, model.objective(x), None, 0))
        is_small = model.zeros().size <= MOST_UNKNOWNS
        kept = _KEPT_FOR_CARE * (is_small and self.max_iter >= 3 * _KEPT_FOR_CARE)
        self.max_iter -= kept
        refusal = None
        try:
            self._take_passes()
        except InfeasibleError as error:  # perhaps from the rounding of equations that repeat
            if not (is_small and model.users_rules) or model.bounds_residual:
                raise
            refusal = error
        self.max_iter += kept
        if is_small and not self._is_over(FINISHED / 2):
            self.is_careful = True
            self._take_passes()
        best = self.best()
        if refusal and best.objective == math.inf:
            raise refusal
        # The margin for reach needs conjugates, and more growth than an exponential tail has.
        is_unguarded = has(model.fit, PredictionFit) or not self.dual_bound.is_available
        if is_unguarded and best.lower_bound:
            lowered = best.lower_bound - _UNGUARDED * abs(best.lower_bound)
            return replace(best, lower_bound=max(lowered, min(best.dual_bound, best.lower_bound)))
        return best

    def _take_passes(self) -> None:
        model = self.model
        estimate, parabola = None, parabola_for(model, self.is_careful)
        for _ in range(_PASSES):
            estimate = self.solve(estimate)
            if parabola and self.best().objective < math.inf:
                self._take_newton_steps(parabola)
                parabola = None
            if estimate is None or self._is_over():
                break
        for _ in range(0 if model.bounds_residual else _CENTRED - self.is_careful):
            if not self._is_over() and (best := self.best()).objective < math.inf:
                self.solve(best.x, self._centre(best.x))

    def best(self) -> Reference:
        """The best point and the best bound of all passes."""
        nothing = Reference(self.model.zeros(), math.inf, None, 0)
        best = min(reversed([nothing, *self.found]), key=lambda found: found.objective)
        bounds = [found.lower_bound for found in self.found if found.lower_bound is not None]
        # A bound far from every point comes from a solve that went astray, and may be false.
        low, high = (1 - _NEAR) * best.objective, (1 + _ACCURATE) * best.objective
        bound = max((b for b in bounds if b <= 0 or low <= b <= high), default=None)
        proved = max((found.dual_bound for found in self.found), default=0.0)
        if 0 < proved <= high:
            bound = max(proved, bound or 0.0)
        return Reference(best.x, best.objective, bound, self.n_iter, proved)

    def _is_over(self, enough: float = _ACCURATE) -> bool:
        best = self.best()
        gap = self.model.relative_gap(best.x, best.objective, best.lower_bound or 0.0)
        is_spent = self.n_iter >= self.max_iter or time.perf_counter() >= self.deadline
        return gap <= enough or is_spent

    def _take_newton_steps(self, parabola: type[Parabola]) -> None:
        """For as long as they lower the objective."""
        model, before = self.model, math.inf
        for _ in range(_NEWTON_STEPS):
            if self._is_over() or (best := self.best()).objective >= before * (1 - _ACCURATE):
                return
            before, unit = best.objective, choose_units(model, self.norms, best.x).objective
            centre = replace(self._centre(best.x), parabola=parabola(model, best.x, unit))
            if self.solve(best.x, centre) is None:
                return
            self._search(best, self.found[-1])

    def _search(self, start: Reference, full: Reference) -> None:
        """Shorter steps if the full one overshot, or longer ones down an exponential tail."""
        model = self.model
        ratio = 0.25 if full.objective > start.objective else 2.0
        lowest = min(start.objective, full.objective)
        for power in range(1, 7):
            x = start.x + ratio**power * (full.x - start.x)
            x = model.pulled_inside(x)
            if lies_inside(model, x) and (value := model.value(x)) < lowest * (1 - _ACCURATE):
                self.found.append(Reference(x, lowest := value, None, 0))

    def _centre(self, x: Array) -> Centre:
        mixed, free = x.copy(), self.model.free_columns
        if self.mixing is not None:  # only a ridge sees these coefficients
            mixed[free] = self.mixing.conj().T @ x[free] if self.model.ridge else 0
        return Centre(mixed, self.model.residual(x))

    def solve(self, earlier: Array | None, centre: Centre | None = None) -> Array | None:
        """Records what it finds, and returns the solver's own x."""
        model = self.model
        units = choose_units(model, self.norms, earlier, is_centre=centre is not None)
        program = compile_program(model, self.matrix, units, centre)
        # Under a constraint on the residual, rounding in y moves the optimum to first order.
        rounding = 2e-15 * np.abs(model.y).max() * model.bounds_residual
        limit = min(self.max_iter - self.n_iter, 200)
        outcome = solve_conic(
            program.problem,
            limit,
            self.deadline,
            rounding / units.y,
            self.n_failures,
            self.is_careful,
        )
        self.n_iter += outcome.n_iter
        has_point = self.is_careful and self.best().objective < math.inf
        if outcome.is_infeasible and earlier is None and not has_point:
            return self._despite_infeasibility()
        if program.x.value is None or not np.abs(program.x.value).max() < _DIVERGED:
            return None
        scaled = np.array(program.x.value, model.y.dtype).reshape(len(self.norms), -1)
        estimate = units.x[:, None] * scaled
        if self.mixing is not None:
            estimate[model.free_columns] = self.mixing @ estimate[model.free_columns]
        if centre is not None:
            estimate += earlier
        if model.frame is not None:  # a solve that stalls leaves something there
            estimate = model.frame.changes[0].without_left_out(estimate)
        estimate = np.maximum(estimate, 0) if model.nonneg else estimate
        estimate = _inside_users_domain(model, estimate, units.x)
        x = _with_exact_zeros(model, model.pulled_inside(estimate), units.x)
        objective = model.objective(x)
        bound = None if outcome.lower_bound is None else outcome.lower_bound * units.objective
        is_short = model.relative_gap(x, objective, bound or 0.0) > _ACCURATE
        is_new = objective < (1 - _NEAR) * self.best().objective
        self.n_failures += earlier is not None and is_short and not is_new
        if bound and centre is not None and earlier is not None:  # its residual was rounded
            bound -= rounding_gap(model, earlier, value := model.value(earlier)) * value
        with np.errstate(all="ignore"):  # the multipliers of a solve that diverged may overflow
            slope = program.slope(units)
            if centre is not None and centre.parabola is not None:
                bound = bound and bound - centre.parabola.excess(slope)
                slope = centre.parabola.inside_domain(slope)
            proved = (
                self.dual_bound(-slope, estimate) if np.abs(slope).max() < _DIVERGED**2 else 0.0
            )
            proved = max(0.0, proved - rounding * float(np.abs(slope).sum()))
        if bound is not None and not -math.inf < bound <= objective * (1 + _ACCURATE):
            bound = None  # a point below the bound refutes it
        if outcome.has_other_cones and model.relative_gap(x, objective, bound or 0.0) > FINISHED:
            bound = None  # on these cones, a solve that stalls can be far from its own optimum
        found = Reference(x, objective, bound, outcome.n_iter, proved)
        if bound and bound > proved:
            found = replace(found, lower_bound=self._allowing_for_reach(found, units, outcome.tilt))
        if self.is_careful and model.relative_gap(x, objective, lower := found.best_bound) < _NEAR:
            # A point that only the tolerance admits may lie below the optimum, and refutes nothing.
            miss = max(_miss(model, x), _INSIDE)
            self.found = [
                f for f in self.found if f.objective >= lower or _miss(model, f.x) <= miss
            ]
        self.found.append(found)
        return estimate

    def _despite_infeasibility(self) -> Array | None:
        """Raises the error, unless least squares casts doubt on it: a very tight noise bound
        can pass for infeasible. Returns a feasible point, if that finds one."""
        model, fit = self.model, self.model.fit
        if not isinstance(fit, NoiseBound) or model.has_users_term:
            if lies_inside(model, nearest := model.pulled_inside(model.zeros())):
                self.found.append(Reference(nearest, value_if_defined(model, nearest), None, 0))
                return None
            raise infeasible(model, self.matrix)
        plain = replace(model.unframed(), fit=L2(), ridge=0.0, memory=None)
        if not model.penalty.is_constraint:
            whole = Grouping.equal(1, len(self.norms))
            plain = replace(plain, groups=whole, penalty=L21(0.0).bound_to(whole, ()))
        elif isinstance(model.penalty, Composite):
            limits = tuple(part for part in model.penalty.pairs if part.term.is_constraint)
            plain = replace(plain, penalty=model.penalty.with_values(pairs=limits, varied=0))
        closest = Passes(plain, self.max_iter - self.n_iter, self.deadline).run(None)
        if lies_inside(model, closest.x):
            self.found.append(Reference(closest.x, model.value(closest.x), None, 0))
            return closest.x
        is_proved = (closest.lower_bound or 0.0) > fit.eps**2 / 2 + plain.exact_fit
        if is_proved:
            raise infeasible(model)
        if isinstance(error := infeasible(model, self.matrix), UndecidedError):
            raise error
        return closest.x if closest.objective < math.inf else None

    def _allowing_for_reach(self, found: Reference, units: Units, tilt: float) -> float | None:
        """The solver's bound, less what its dual residual could hide on the way to the optimum.

        At the full reach that is a share ρ of the objective. The objective grows at least like a
        parabola up to there, so the share of the way is at most the root of the true gap.
        """
        x, value, bound = found.x, found.objective, found.lower_bound
        if not (bound and bound > 0 and tilt and self.dual_bound.is_available):
            return bound
        value = value if value < math.inf else bound
        rate, root = 2 * tilt * units.objective / value, math.sqrt(max(1 - bound / value, 0.0))
        if not 1e-100 < rate < 1:  # at either end, no reach would matter
            return bound if rate < 1 else None
        reach = Reach(self.model, self.matrix, units, self._centre(x).x, value)
        share = rate * reach(_HARMLESS / rate)
        return bound - value * share * (share + root) if share < 1 else None


def lies_inside(model: Model, x: Array) -> bool:
    """Strictly: a point that only the tolerance admits may lie below the optimum."""
    return _miss(model, x) <= _INSIDE


def _miss(model: Model, x: Array) -> float:
    return max(model.violations(x).values(), default=0.0)


def value_if_defined(model: Model, x: Array) -> float:
    """Infinite where a term of the user's is undefined, for points that are only our own trials."""
    try:
        with np.errstate(all="ignore"):
            return model.value(x)
    except ValueError:
        if model.has_users_term:
            return math.inf
        raise


def _inside_users_domain(model: Model, x: Array, units: Array) -> Array:
    """x, or a point a rounding error away if a term of the user's has no value at x."""
    if not model.has_users_term or value_if_defined(model, x) < math.inf:
        return x
    sizes = np.abs(x) / units[:, None]
    trials = (np.where(sizes < level, 0, x) for level in 10.0 ** np.arange(-12, -5))
    return next((trial for trial in trials if value_if_defined(model, trial) < math.inf), x)


def _with_exact_zeros(model: Model, x: Array, units: Array) -> Array:
    """An interior-point method only approaches zero. Cut as high as the objective allows."""
    groups = model.groups
    sizes = np.abs(x) / units[:, None]
    group_sizes = groups.spread(groups.norms(sizes), np.minimum)[:, None] + np.zeros_like(sizes)
    group_sizes[model.free_columns] = np.inf
    if model.box is not None:  # a bound that is tiny beside another entry must hold all the same
        is_away = model.box.clipped(model.zeros()) != 0
        sizes[is_away] = group_sizes[is_away] = np.inf
    by_entry = model.nonneg or model.penalty.zeroes_entries
    value = model.value(x)
    violations = model.violations(x)
    for measure in [group_sizes, sizes][: 1 + by_entry]:
        tried = 0
        for level in (math.inf, 1e-3, 1e-4, _TRACE, *10.0 ** -np.arange(6, 14)):
            small = (measure < level) & (x != 0)
            is_trace = level <= _TRACE
            if not small.any() or (small.sum() == tried and level != _TRACE):
                continue
            tried, rounded = small.sum(), np.where(small, 0, x)
            ceiling = value * (1 + (_ACCURATE / 2 if is_trace else _ROUNDING_COST))
            if value_if_defined(model, rounded) <= ceiling and all(
                size <= violations[name] + 10 * _ROUNDING_COST
                for name, size in model.violations(rounded).items()
            ):
                x = rounded
                break
    return x
