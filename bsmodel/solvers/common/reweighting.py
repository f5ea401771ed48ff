"""Descend a nonconvex problem by solving its convex tangent again and again."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bsmodel.model.derived.tangent import WALLS, breaches_wall, tangent_at
from bsmodel.model.infeasible import InfeasibleError
from bsmodel.model.model import FEASIBILITY_TOL, Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import L20, Composite, RadialPenalty
from bsmodel.penalties.joined import nonconvex_part
from bsmodel.solvers.declaration import Settings, Solver, Step
from bsmodel.solvers.drive import drive
from bsmodel.terms import has

from .exact_rows import with_exact_rows
from .exact_zeros import with_exact_zeros

# The smoothing, as a share of the largest group and of the typical residual, round by round.
_ANNEALING = 0.4 ** np.arange(9)
_ROUGH_TOL = 1e-4
_MOST_FIXED_ROUNDS = 100
_FUTILE_ROUNDS = 5  # in a row, whose convex solves run out and gain less than the rough tolerance
_SLIGHT_IF_BLIND = 1e-2  # or less than this, if their bound says next to nothing
# On a sum with this many entries in A, rounds of a few iterations come before the exact ones.
_COSTLY, _BRIEF, _MOST_BRIEF_ROUNDS = 1e5, 30, 200


def reweight(
    model: Model,
    settings: Settings,
    x: Array,
    inner: Solver,
    anneal: bool = True,
    epsilon: float | None = None,
    spares: tuple[Solver, ...] = (),
) -> Iterator[Step]:
    """From x to a fixed point that is no worse. ``inner`` solves the convex problems.

    ``spares`` solve those that it objects to: the weights of a sum may decide that.

    Smoothed rounds come first, since exact tangents never let a zero move: annealed ones, or with
    ``epsilon`` added to each group's norm until x settles.
    """
    rounds = _Rounds(model, settings, inner, spares)
    part = nonconvex_part(model.penalty)
    best = current = rounds.point(x)
    yield replace(best, iterations=0)

    x_size, fit_size = _smoothing_sizes(model, x) if anneal else (0.0, 0.0)
    schedule = [(share * x_size, share * fit_size) for share in _ANNEALING if x_size or fit_size]
    if epsilon is not None:
        schedule = [(epsilon, 0.0)] * _MOST_FIXED_ROUNDS
    elif x_size:  # smoothing forgets the start's zeros, and they may be the better ones
        yield (unsmoothed := rounds.solve_tangent(best, _ROUGH_TOL)[0])
        best = min(best, unsmoothed, key=lambda step: step.objective)
    for smoothing in schedule:
        current, gain = rounds.solve_tangent(current, _ROUGH_TOL, *smoothing)
        yield current
        best = min(best, current, key=lambda step: step.objective)
        if epsilon is not None and gain <= _ROUGH_TOL:
            break
    if rounds.can_be_brief:
        for current in rounds.briefly(best):
            yield (best := min(best, current, key=lambda step: step.objective))

    futile = 0
    while futile < _FUTILE_ROUNDS:
        found, gain = rounds.solve_tangent(best, settings.tol / 3)
        is_slight = gain < (_SLIGHT_IF_BLIND if rounds.was_blind else _ROUGH_TOL)
        futile = futile + 1 if rounds.unfinished and is_slight else 0
        keeps_support = (part.active(best.x) == part.active(found.x)).all()
        if not found.objective < best.objective or (gain <= settings.tol and keeps_support):
            found = min(rounds.jumps(best), key=lambda step: step.objective, default=best)
            if not found.objective < best.objective * (1 - settings.tol / 3):
                yield replace(best, converged=not rounds.was_interrupted)
                return
        yield replace(best := found, iterations=1 + rounds.unfinished)


def convex_start(model: Model, settings: Settings, solver: Solver) -> Array:
    """The user's x0, or else the answer of the convex counterpart."""
    if settings.x0 is not None:
        return settings.x0
    return drive(solver, model.relaxed(), settings.within(solver)).best.x


def _smoothing_sizes(model: Model, x: Array) -> tuple[float, float]:
    """Zero for a term that is convex, or that flattens out: smoothing would switch it off."""
    x_size = fit_size = 0.0
    part, far = nonconvex_part(model.penalty), 1e100
    penalty = part.term
    if has(penalty, RadialPenalty) and not penalty.is_convex:
        penalised = penalty.norms(part.apply(x))[penalty.strengths > 0]
        if penalty.slope(np.full(len(penalty.grouping), far)).any():
            x_size = float(penalised.max(initial=0.0))
    if not model.fit.is_convex and model.fit.gradient(np.full(model.y.shape, far)).any():
        fit_size = model.typical_residual
    return x_size, fit_size


class _Rounds:
    def __init__(
        self, model: Model, settings: Settings, inner: Solver, spares: tuple[Solver, ...]
    ) -> None:
        self.model, self.inner, self.spares = model, inner, spares
        self.outer, self.walls = settings, list(WALLS)
        self.settings = settings.within(inner)
        self.dual = settings.dual0
        self.was_interrupted = False  # the last round, by the time limit
        self.was_blind = False  # the last round, whose bound said next to nothing
        self.unfinished = 0  # the last round's iterations if it ran out: they count to max_iter

    @property
    def can_be_brief(self) -> bool:
        """Newton's steps gain nothing from a warm start, whereas the iterations before them do."""
        model = self.model
        is_costly = model.operator.is_in_memory and model.operator.n_stored >= _COSTLY
        return is_costly and isinstance(model.penalty, Composite) and "polish" in self.inner.options

    def briefly(self, start: Step) -> Iterator[Step]:
        """Each round goes on from the last, and a new tangent comes before it has converged.

        The tangent is taken further along the last move, for as long as that leads down.
        """
        model, memory = self.model, {} if self.model.memory is None else self.model.memory
        before, streak = start.x, 0
        for _ in range(_MOST_BRIEF_ROUNDS):
            ahead = start.x + streak / (streak + 2) * (start.x - before)
            residual = model.snapped(model.residual(start.x, start.intercept))
            found = tangent_at(model, ahead, residual, wall=self.walls[0])
            if found is None or len(found[1]) < len(start.x) or self.inner.objection(found[0]):
                return
            settings = replace(self.settings, max_iter=_BRIEF, x0=start.x, dual0=self.dual)
            tangent = replace(found[0], memory=memory)
            solved = drive(self.inner, tangent, settings, polish=False).best
            step = self.point(solved.x, solved.intercept)
            if step.objective < start.objective * (1 - self.outer.tol):
                before, streak, self.dual = start.x, streak + 1, solved.dual
                yield (start := step)
            elif streak and not self.outer.out_of_time():
                streak = 0
            else:
                return

    def point(self, x: Array, intercept: Array | None = None) -> Step:
        x = with_exact_zeros(self.model, x)
        intercept = self.model.best_intercept(x) if intercept is None else intercept
        if not self.model.fit.is_convex:
            exact = with_exact_rows(self.model, x, intercept)
            if max(self.model.violations(*exact).values(), default=0.0) <= FEASIBILITY_TOL:
                x, intercept = exact
        return Step(x, self.model.objective(x, intercept), intercept=intercept)

    def solve_tangent(
        self, start: Step, tol: float, x_smoothing: float = 0.0, fit_smoothing: float = 0.0
    ) -> tuple[Step, float]:
        """The tangent problem's answer, and by what share it is below ``start`` on that problem."""
        model = self.model
        residual = model.snapped(model.residual(start.x, start.intercept))
        found = tangent_at(model, start.x, residual, x_smoothing, fit_smoothing, self.walls[0])
        if found is None:
            return start, 0.0
        tangent, rows = found
        if self.spares and self.inner.objection(tangent):
            self.inner = next((s for s in self.spares if not s.objection(tangent)), self.inner)
            self.settings, self.dual = self.outer.within(self.inner), None
        settings = replace(self.settings, tol=tol, x0=start.x[rows], dual0=self.dual)
        try:
            outcome = drive(self.inner, tangent, settings)
        except InfeasibleError:
            if len(rows) == len(start.x):
                raise
            return start, 0.0  # only this support misses the bound, perhaps by rounding
        self.was_interrupted = outcome.status == "time_limit"
        self.was_blind = (outcome.gap or 0.0) > 0.9
        self.unfinished = outcome.n_iter * (outcome.status == "max_iter")
        if self.unfinished:  # the next round would spend as much, to as little effect
            least = min(max(self.inner.max_iter // 200, 5), settings.max_iter)
            self.settings = replace(self.settings, max_iter=max(settings.max_iter // 4, least))
        solved = outcome.best
        self.dual = solved.dual
        x = model.zeros()
        x[rows] = solved.x
        intercept = solved.intercept
        step = self.point(x, tangent.best_intercept(solved.x) if intercept is None else intercept)
        may_raise = step.objective > start.objective and not x_smoothing and len(self.walls) > 1
        if may_raise and not self.unfinished and breaches_wall(model, start.x, residual, x):
            del self.walls[0]
            return self.solve_tangent(start, tol, x_smoothing, fit_smoothing)
        before = tangent.fit.value(residual) + tangent.regularisation(start.x[rows])
        return step, 1 - solved.objective / before if before else 0.0

    def jumps(self, start: Step) -> Iterator[Step]:
        """Moves that no tangent sees: a distant intercept, and a counted group set to zero."""
        model = self.model
        if model.intercept and not model.fit.is_convex:
            yield self.point(start.x)
        if isinstance(model.penalty, L20):
            for group in (model.groups.nonzero(start.x) & (model.strengths > 0)).nonzero()[0]:
                x = start.x.copy()
                x[model.groups.columns(np.array([group]))] = 0
                yield Step(x, model.objective(x, b := model.best_intercept(x)), intercept=b)
