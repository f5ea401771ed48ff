"""Iterate, finish by Newton steps where that pays, and prove the gap."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bsmodel.fits import ProxFit, SmoothFit
from bsmodel.model.limits.constraints import constraints_objection
from bsmodel.model.model import Model
from bsmodel.model.result import Extras
from bsmodel.model.stacked import Stack, StackedBound, is_affine
from bsmodel.penalties import Composite, ProxPenalty, parts_of
from bsmodel.runtime.memory import require_memory
from bsmodel.solvers.declaration import Settings, Step
from bsmodel.terms import has

from .alternation import Alternation
from .functions import Functions, Iterate
from .interior import Interior
from .landing import Landing, require_feasible

_BATCH, _MOST_WORK = 10, 2e9  # between two steps
# Newton's method starts once the iterations have cost this many of its steps. Exact iterations
# factorise too, so they get little time.
_STAKE_IF_EXACT, _STAKE = 1, 20
_RUN_UP = 20  # iterations from cold, after which Newton's method can start warm
# From zero, total variation leaves D x about this much smaller than noise would, and a fit whose
# step is linearised does best this much softer than its curvature.
_COLD = 10
_BLOCKED = 0.1  # multiplications in a factorisation are this much cheaper
_COSTLY = 1e7  # the work of an iteration, beyond which checks are rationed from the start
_BYTES_PER_ROW = 150  # half of the peak on a volume
_RUNAWAY = 1e3
_MOST_ROUNDS = 200
_DOUBT = 100  # iterations without a feasible point, before asking whether there is one


def objection_to_sum(model: Model) -> str | None:
    if not model.is_convex:
        return "it takes sums, bounds and constraints only in a convex problem"
    if not (has(model.fit, ProxFit) or has(model.fit, SmoothFit)):
        return f"it needs a smooth fit or one with a prox, not {model.fit.name}"
    for part in parts_of(model.penalty):
        if not has(part.term, ProxPenalty):
            return f"it needs a prox for each term, and {part.term.name} has none"
    if (rules := model.users_rules) is None:
        return None
    if not is_affine(model):
        return "it takes only constraints that are affine"
    return constraints_objection(rules.own, model.x_shape, model.is_complex, for_scip=False)


def solve_sum(
    model: Model, settings: Settings, accelerate: bool, polishes: bool, factorise: bool | None
) -> Iterator[Step]:
    stack = _stack(model, factorise)
    n_rows = stack.width + sum(block.size for block in stack.blocks)
    require_memory(_BYTES_PER_ROW * n_rows, f"adm on the {n_rows} rows of x, A and the terms")
    functions = Functions(model, stack)
    judge, start = Judge(functions, settings.tol), _start(functions, settings)
    yield judge.glance(start, 0) if settings.dual0 is None else judge(start, 0)
    iteration, newton_at = Alternation(functions, start, accelerate), math.inf
    proved_at = 6 * _BATCH * (settings.dual0 is None and stack.work > _COSTLY)
    if polishes and stack.normal is not None and Interior.applies(functions):
        stake = _STAKE_IF_EXACT if stack.is_exact else _STAKE
        newton_at = stake * _BLOCKED * stack.normal.work / stack.work
        if settings.dual0 is None and stack.is_exact and newton_at <= 3 * _BATCH:
            newton_at = max(newton_at, _RUN_UP)
            iteration.review_at = 3 * _BATCH  # new weights would need a new factor
    while True:
        count = min(max(_BATCH, iteration.total // 10), _MOST_WORK / stack.work)
        count = int(max(min(count, settings.max_iter - judge.count), 1))
        iteration.advance(count)
        is_due = iteration.total >= newton_at
        if (
            iteration.total - count < newton_at <= 3 * _BATCH
            and settings.dual0 is None
            and judge.count + 50 < settings.max_iter
        ):
            yield judge.unchanged(count)  # no proof is likely before the Newton steps
        else:
            step = judge.glance(iteration.point, count)
            is_still = iteration.movement <= (1e-15 if judge.lower else 1e-3 * settings.tol)
            is_last = is_still or judge.count >= settings.max_iter
            # A bound costs many iterations, and cannot close the gap while the objective falls.
            if is_last or iteration.total >= (1.2 if judge.is_settling else 2.5) * proved_at:
                step = replace(judge(iteration.point, 0), iterations=count)
                proved_at = iteration.total
            is_still &= not judge.lower or iteration.movement <= 1e-15  # a first bound raises hope
            yield replace(step, converged=is_still and step.objective < math.inf)
        if is_due:
            newton_at = math.inf
            yield from _newton_steps(judge, iteration.point)
        if judge.is_hopeless(iteration.point, at_once=is_due):
            return


def _newton_steps(judge: "Judge", start: Iterate) -> Iterator[Step]:
    """If a warm start ends with no proof, a cold one follows."""
    for may_be_warm in True, False:
        interior = Interior(judge.functions, start, may_be_warm)
        if not interior.can_start:
            return
        for gap in interior.steps():
            if gap <= 0.8 * judge.tol:
                yield judge(interior.point(balances=True), 1, flattens=True)
            else:
                yield judge.unchanged(1)
        yield judge(interior.point(), 0, flattens=False)
        if not interior.is_warm:
            return


def _stack(model: Model, factorise: bool | None) -> Stack:
    """Along a path it is kept, unless the user's constraints may have changed."""
    memory = {} if model.memory is None else model.memory
    known, stack = memory.get("stack", (model, None))
    is_kept = isinstance(stack, Stack) and stack.factorise == factorise
    if not (
        is_kept and all(a is b for a, b in zip(_rows_of(known), _rows_of(model), strict=False))
    ):
        stack = Stack(model, factorise)
    if not model.users_rules:
        memory["stack"] = model, stack
    assert isinstance(stack, Stack)
    return stack


def _rows_of(model: Model) -> list[object]:
    """All that a `Stack` depends on."""
    parts = parts_of(model.penalty)
    shared = [model.operator, model.y, model.fit, model.constraints, model.nonneg, model.intercept]
    return [len(parts), *shared, *(each for p in parts for each in (p.on, p.term.grouping))]


def _start(functions: Functions, settings: Settings) -> Iterate:
    model, stack = functions.model, functions.stack
    v = stack.vector(model.pulled_inside(model.zeros() if settings.x0 is None else settings.x0))
    if model.intercept and v.any():
        shift = model.best_intercept(stack.x_of(v)) - (model.target - model.centred_y)[0]
        v[stack.x_size :] = shift.astype(model.y.dtype).view(float) / stack.fit.constant
    given = [] if settings.dual0 is None else stack.unpacked(settings.dual0)
    multipliers = given + [np.zeros(block.size) for block in stack.blocks[len(given) :]]
    weights = stack.stiffness(model, v)
    if not (v.any() or stack.held[0]) and model.fit.is_squares and all(b.grid for b in stack.terms):
        weights[0] /= _COLD
        weights[1 : stack.first_limit] = [_COLD * w for w in weights[1 : stack.first_limit]]
    return Iterate(v, multipliers, weights)


class Judge:
    """Turns an iterate into a `Step`: a feasible point, its objective and a lower bound."""

    def __init__(self, functions: Functions, tol: float) -> None:
        self.functions, self.tol, model = functions, tol, functions.model
        self.bound = StackedBound(model, functions.stack) if StackedBound.applies(model) else None
        self.lower = None if self.bound is None else 0.0
        self.is_settling, self.last = True, math.inf
        self.best, self.count, self.is_in_doubt = Step(model.zeros(), math.inf), 0, True

    def __call__(
        self, iterate: Iterate, iterations: int, proves: bool = True, flattens: bool | None = None
    ) -> Step:
        """Unless told whether to flatten, it does so where that is cheap and no worse."""
        stack, model = self.functions.stack, self.functions.model
        self.count += iterations
        landing = Landing(self.functions, iterate)
        x, objective = landing.point(bool(flattens))
        if flattens is None and proves and stack.is_exact and landing.can_flatten:
            flat_x, value = landing.point(True)
            if value <= objective * (1 + self.tol / 10):
                x, objective = flat_x, value
        if self.bound is not None and proves:
            rounds = 0 if flattens is not None else min(self.count // 8, _MOST_ROUNDS)
            self.lower = max(
                self.lower or 0.0, self.bound.of(iterate.multipliers, iterate.v, rounds)
            )
        is_sum = isinstance(model.penalty, Composite)
        extras: Extras = {"supports": landing.supports()} if is_sum else {}
        dual = stack.packed(iterate.multipliers)
        step = Step(x, objective, self.lower, iterations=iterations, dual=dual, extras=extras)
        self.best = step if objective <= self.best.objective else self.best
        return step

    def glance(self, iterate: Iterate, iterations: int) -> Step:
        """With no new bound. Far from the end, an image needs no more than to be in its box."""
        stack, model = self.functions.stack, self.functions.model
        is_image = all(block.grid for block in stack.terms) and len(stack.limits) == stack.has_box
        if is_image and not model.bounds_residual:
            x = stack.x_of(np.clip(iterate.v, stack.low, stack.high))
            self.count += iterations
            step = Step(x, model.value(x), self.lower, iterations=iterations)
            if (
                model.relative_gap(x, step.objective, self.lower or 0.0) <= self.tol
                or not self.bound
            ):
                step = replace(self(iterate, 0, proves=False), iterations=iterations)
            self.best = step if step.objective <= self.best.objective else self.best
        else:
            step = self(iterate, iterations, proves=False)
        self.is_settling = not abs(self.last - step.objective) > self.tol / 3 * step.objective
        self.last = step.objective
        return step

    def unchanged(self, iterations: int) -> Step:
        self.count += iterations
        return replace(self.best, lower_bound=self.lower, iterations=iterations)

    def is_hopeless(self, iterate: Iterate, at_once: bool) -> bool:
        """Whether to give up on a feasible point. Affine rows that have none raise an error."""
        if self.best.objective < math.inf or not (at_once or self.count > _DOUBT):
            return False
        if self.is_in_doubt:
            self.is_in_doubt = False
            require_feasible(self.functions)
        # The bound of an infeasible problem grows for ever.
        value = self.functions.model.value(self.functions.stack.x_of(iterate.v))
        return self.count > 5 * _DOUBT and (self.lower or 0.0) > _RUNAWAY * value > 0
