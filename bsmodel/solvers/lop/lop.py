"""Solvers for the LOP penalty: when to check, when to rebalance, and nonconvex fits."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from bsmodel.data.scalars import flag
from bsmodel.fits import L2, RadialFit
from bsmodel.model.derived.duality import DualBound
from bsmodel.model.model import FEASIBILITY_TOL, Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import LOP
from bsmodel.solvers.common.feasibility import Feasibility
from bsmodel.solvers.common.reuse import reused
from bsmodel.solvers.common.reweighting import convex_start, reweight
from bsmodel.solvers.declaration import Settings, Solver, Step
from bsmodel.terms import viewed_as

from .bounds import Bounds
from .lattice import Lattice
from .methods import Admm, PrimalDual
from .splitting import Splitting
from .system import System

_ROUND = 20
# Iterations that cost several exact evaluations.
_PATIENCE = 200


def lop_admm(model: Model, settings: Settings, *, factorise: bool | None = None) -> Iterator[Step]:
    """``factorise`` chooses between one dense factorisation of A and conjugate gradients."""
    factorise = None if factorise is None else flag("factorise", factorise)
    if model.is_convex:
        return _convex(Admm, reused(model, "system", lambda: System(model, factorise)), settings)
    inner = replace(LOP_ADMM, run=partial(lop_admm, factorise=factorise))
    return reweight(model, settings, convex_start(model, settings, inner), inner)


def lop_pd(model: Model, settings: Settings) -> Iterator[Step]:
    if model.is_convex:
        return _convex(PrimalDual, System(model), settings)
    return reweight(model, settings, convex_start(model, settings, LOP_PD), LOP_PD)


def _convex(
    method: Callable[[System, Lattice], Splitting], system: System, settings: Settings
) -> Iterator[Step]:
    model = system.model
    penalty = viewed_as(model.penalty, LOP)
    lattice = Lattice(penalty.grid, penalty.linked_axes)
    judge = _Judge(system, lattice, settings.tol)
    x = model.zeros() if settings.x0 is None else settings.x0
    theta = -system.fit.gradient(system.weighted(model.residual(x)))
    if settings.dual0 is not None:
        roots = system.weighted(np.ones(theta.shape))
        theta = np.divide(settings.dual0, roots, out=np.zeros_like(theta), where=roots > 0)
    yield judge.first(x, theta)

    splitting = method(system, lattice)
    is_warm = settings.dual0 is not None or (x.any() and isinstance(system.fit, L2))
    splitting.start(x, theta if is_warm else None)
    done, next_balance = 0, _ROUND
    while True:
        count = min(_ROUND * (1 + min(done // (20 * _ROUND), 9)), max(settings.max_iter - done, 1))
        count = _advance(splitting, count, settings)
        done += count
        is_last = done >= settings.max_iter or settings.out_of_time()
        yield replace(judge.check(splitting, done, is_last), iterations=count)
        if done >= next_balance:
            splitting.rebalance()
            next_balance = done + max(_ROUND, done // 3)


def _advance(splitting: Splitting, count: int, settings: Settings) -> int:
    """Iterate in pieces small enough to keep a time limit."""
    piece = count if settings.deadline == math.inf else 5
    for done in range(0, count, piece):
        splitting.advance(min(piece, count - done))
        if settings.out_of_time():
            return min(done + piece, count)
    return count


class _Judge:
    """Turns iterates into steps. Ψ and its conjugate need minimum cuts, so they are evaluated only
    once the linear-time bounds suggest that the gap will close."""

    def __init__(self, system: System, lattice: Lattice, tol: float) -> None:
        self.system, self.model, self.tol = system, system.model, tol
        self.bounds = Bounds(system, lattice)
        self.ball = system.feasibility() if self.model.bounds_residual else None
        self.lower, self.theta = 0.0, np.zeros_like(system.target)
        self._trigger, self._overdue = tol, 2 * _PATIENCE

    @cached_property
    def _dual_bound(self) -> DualBound:
        return DualBound(self.model)

    def first(self, x: Array, theta: Array) -> Step:
        self._raise_bound([(theta, np.zeros(self.bounds.lattice.linked.size))], x)
        if x.any():
            self._raise_bound_exactly(theta, x)
        if self.ball is not None:
            inside, repaired = self._inside(self.ball), self._repaired(self.ball, x)
            if (found := inside if repaired is None else repaired) is None:
                return replace(self._step(x, math.inf), iterations=0)
            x = found
        return replace(self._step(x, self.model.value(x)), iterations=0)

    def _inside(self, ball: Feasibility) -> Array | None:
        """Any feasible point. An error if there is none."""
        x = self.model.zeros()
        if not (ball.holds(x) or self.model.nonneg):
            x = ball.descended(x, 1.0)
        allowance = 1e-3 * FEASIBILITY_TOL * float(np.linalg.norm(ball.target))
        return x if ball.holds(x) else ball.closest(lambda x: x, allowance)

    def _repaired(self, ball: Feasibility, x: Array) -> Array | None:
        """A feasible point, by a small relative change of x, if one is found."""
        if ball.holds(x):
            return x
        moved = ball.descended(x, np.sqrt(np.abs(x)))
        if not ball.holds(moved) and self.system.is_explicit:
            moved = ball.entered(x, self.system.refit(x, np.ones(ball.target.shape, bool)) - x)
        moved = np.maximum(moved, 0) if self.model.nonneg else moved
        return moved if ball.holds(moved) else None

    def check(self, splitting: Splitting, done: int, is_last: bool) -> Step:
        system, point = self.system, splitting.point
        x, duals = point.x.copy(), splitting.duals()
        self._raise_bound(duals, x)
        cost = self.bounds.regularisation(x, point.sigma)
        residual = system.apply(x) - system.target
        if splitting.has_u:
            residual += point.u - system.centred(point.u)
        objective = hoped = system.fit.value(residual) + cost
        if splitting.has_u:  # what a repair of the residual would leave
            drift = np.linalg.norm(residual - point.u) * np.linalg.norm(duals[0][0])
            hoped = system.fit.value(point.u) + cost + drift
            objective = math.inf if self.ball and not self.ball.holds(x) else objective
        rough = self.model.relative_gap(x, min(objective, hoped), self.lower)
        is_proved = self.model.relative_gap(x, objective, self.lower) <= self.tol
        is_promising = rough <= self._trigger
        if is_proved or not (is_promising or is_last or done >= self._overdue):
            return self._step(x, objective)

        self._raise_bound_exactly(duals[-1][0], x)
        x, objective = self._polished(x, point.u)
        # Look again when the rough gap has fallen by what the exact one still lacks.
        gap = self.model.relative_gap(x, objective, self.lower)
        self._trigger = rough * min(max(self.tol / (gap or 1.0), 0.01), 0.7)
        self._overdue = done + max(_PATIENCE, done // 4)
        return self._step(x, objective)

    def _polished(self, x: Array, split_residual: Array) -> tuple[Array, float]:
        if self.ball is not None:
            repaired = self._repaired(self.ball, x)
            return (x, math.inf) if repaired is None else (repaired, self.model.value(repaired))
        candidates = [x]
        if self.system.is_explicit and not split_residual.all():
            candidates.append(self.system.refit(x, split_residual == 0))
        return min(((x, self.model.value(x)) for x in candidates), key=lambda pair: pair[1])

    def _raise_bound(self, duals: list[tuple[Array, Array]], x: Array) -> None:
        for theta, flow in duals:
            if not self.model.penalty.lam:
                self._raise_bound_exactly(theta, x)
            elif (found := self.bounds.lower(theta, flow))[0] > self.lower:
                self.lower, self.theta = found

    def _raise_bound_exactly(self, theta: Array, x: Array) -> None:
        theta = self.bounds.feasible(theta)
        if (bound := self._dual_bound(self.system.weighted(theta), x)) > self.lower:
            self.lower, self.theta = bound, theta

    def _step(self, x: Array, objective: float) -> Step:
        return Step(x, objective, self.lower, dual=self.system.weighted(self.theta))


LOP_ADMM = Solver(
    "lop-admm",
    "accelerated alternating directions on x and its latent levels",
    lop_admm,
    max_iter=50_000,
    penalties=(LOP,),
    needs=(RadialFit,),
)
LOP_PD = Solver(
    "lop-pd",
    "the primal-dual method of Kuroda and Kitahara",
    lop_pd,
    max_iter=500_000,
    penalties=(LOP,),
    needs=(RadialFit,),
)
