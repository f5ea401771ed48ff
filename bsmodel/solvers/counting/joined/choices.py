"""Solve the convex problem of a choice of groups, and estimate what each group is worth."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsmodel.fits import L2
from bsmodel.model.derived.counted import Counted
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.solvers.common.design import Design
from bsmodel.solvers.declaration import Settings, Solver, Step
from bsmodel.solvers.descent import BCD
from bsmodel.solvers.drive import follow
from bsmodel.solvers.splitting import ADM

_ROUGH = 1e-2  # the gap of a relaxation that is known to prune nothing
_MOST_KEPT = 2**26  # bytes of answers
_MOST_PRICED = 100
_MOST_ITERATIONS, _LEAST_SHARE = 5000, 1 / 16
# Guesses: the products in a solve, and what an operator costs for each entry in or out.
_PRODUCTS, _PER_ENTRY = 50, 1000


class Solved(NamedTuple):
    """``value`` and ``bound`` leave out the count."""

    x: Array
    value: float
    bound: float
    dual: Array | None = None
    is_final: bool = True  # false if it stopped at a cutoff


def convex_solvers(model: Model) -> list[Solver]:
    solvers = [solver for solver in (BCD, ADM) if solver.objection(model) is None]
    return sorted(solvers, key=lambda solver: bool(solver.suits and not solver.suits(model)))


def _product(model: Model) -> float:
    operator = model.operator
    entries = _PER_ENTRY * sum(operator.shape) if operator.kind == "matrix-free" else math.inf
    return min(operator.n_stored, entries) * model.y.shape[1]


class Choices:
    """It keeps the best point that it meets."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings, self.counted = model, settings, Counted(model)
        self.counted.require_feasible()
        nearest = self.counted.nearest
        self.best, self.n_solves = Step(nearest, model.objective(nearest), iterations=0), 0
        self.work = 0.0  # about the multiplications so far
        self._share = 1.0  # of its iterations that a convex solver gets
        self._stalls: Counter[str] = Counter()  # the solves in which each one ran out
        self._kept: dict[bytes, Solved] = {}
        if settings.x0 is not None:
            self.offer(settings.x0)

    def offer(self, x: Array) -> None:
        if (objective := self.model.objective(x)) < self.best.objective:
            self.best = Step(x, objective, iterations=0)

    def support(self, x: Array) -> Array:
        return self.counted.groups.nonzero(x) | self.counted.is_certain

    def objective(self, solved: Solved) -> float:
        return solved.value + self.counted.cost(self.support(solved.x))

    def solve(
        self,
        chosen: Array,
        start: Array,
        cutoff: float = math.inf,
        extra: Array | None = None,
        is_rough: bool = False,
    ) -> Solved:
        """It stops once its bound reaches ``cutoff`` or, if ``is_rough``, plainly cannot."""
        key = None if extra is not None and extra.any() else np.packbits(chosen).tobytes()
        if key is not None and (kept := self._kept.get(key)):
            if kept.is_final or kept.bound >= cutoff or (is_rough and kept.value < cutoff):
                return kept
            start = kept.x
        solved = self._solved(chosen, start, cutoff, 0.0 if extra is None else extra, is_rough)
        if key is not None:
            if len(self._kept) * (start.nbytes + self.model.y.nbytes) > _MOST_KEPT:
                self._kept.clear()
            self._kept[key] = solved
        if key is None or self.objective(solved) < self.best.objective:
            self.offer(solved.x)
        return solved

    def _solved(
        self, chosen: Array, start: Array, cutoff: float, extra: Array | float, is_rough: bool
    ) -> Solved:
        x = self.model.zeros()
        if (found := self.counted.on(chosen, extra)) is None:
            return Solved(x, value := self.model.value(x), value)
        convex, rows = found
        self.n_solves += 1
        self.work += _PRODUCTS * _product(convex)
        settings = replace(
            self.settings,
            tol=self.settings.tol / 10,
            x0=convex.pulled_inside(start[rows]),
            dual0=None,
        )
        is_cut = False

        def until_decided(steps: Iterator[Step]) -> Iterator[Step]:
            nonlocal is_cut
            for step in steps:
                yield step
                bound, value = step.lower_bound or 0.0, step.objective
                if bound >= cutoff or (is_rough and value < min(cutoff, bound / (1 - _ROUGH))):
                    is_cut = True
                    return

        best, bound = Step(x[rows], math.inf), 0.0
        for solver in sorted(convex_solvers(convex), key=lambda s: self._stalls[s.name] // 2):
            most = self._share * min(solver.max_iter, self.settings.inner_limit, _MOST_ITERATIONS)
            limits = replace(settings, max_iter=math.ceil(most))
            outcome = follow(until_decided(solver.steps(convex, limits)), convex, limits)
            best = min(best, outcome.best, key=lambda step: step.objective)
            bound = max(bound, outcome.lower_bound or 0.0)
            is_hopeless = is_rough and best.objective < cutoff
            if is_cut or is_hopeless or outcome.status in ("optimal", "time_limit"):
                is_cut = outcome.status != "optimal"
                break
            settings = replace(settings, x0=best.x)
            self._stalls[solver.name] += outcome.n_iter >= limits.max_iter
        # Where the data are nearly separable, solve after solve would run out, to little effect.
        has_run_out = not is_cut and outcome.status != "optimal"
        self._share = (
            max(self._share / 4, _LEAST_SHARE) if has_run_out else min(1.1 * self._share, 1)
        )
        x[rows] = best.x
        return Solved(x, best.objective, bound, best.dual, not is_cut)

    def worth(self, solved: Solved) -> Array:
        """For each group, about how much lower the objective is with it than without it.

        That is one step of proximal gradient descent on the group alone.
        """
        model, groups, x = self.model, self.counted.groups, solved.x
        dual = -model.fit.gradient(model.residual(x)) if solved.dual is None else solved.dual
        correlation = model.operator.adjoint(dual[: len(model.y)]) + self._curvatures * x
        if model.nonneg:
            correlation = np.maximum(correlation, 0)
        elif (box := model.box) is not None:
            is_open = np.where(correlation > 0, box.high > 0, box.low < 0)
            correlation = correlation * is_open
        norms, curvatures = groups.norms(correlation), self._curvatures + model.ridge
        shares = np.maximum(norms - self.counted.shrinkage, 0) / np.where(norms > 0, norms, 1)
        best = groups.spread(shares)[:, None] * correlation / curvatures
        best = best if model.box is None else model.box.clipped(best)
        gains = (best.conj() * (correlation - curvatures / 2 * best)).real.sum(axis=1)
        return groups.sums(gains) - self.counted.shrinkage * groups.norms(best)

    def sizes(self, x: Array) -> Array:
        """Each group's part in A x."""
        return self.counted.groups.norms(np.sqrt(self._curvatures) * x)

    @cached_property
    def _curvatures(self) -> Array:
        model, typical = self.model, self.model.operator.typical_column_norm
        norms = np.full(model.operator.shape[1], typical)
        if model.operator.is_in_memory:
            norms = np.maximum(Design(self.counted.convex).column_norms(), 1e-12 * typical)
        is_weighted = isinstance(model.fit, L2) and model.operator.is_in_memory
        return norms[:, None] ** 2 * (1.0 if is_weighted else model.typical_curvature)


def entry_price(model: Model) -> float:
    """The least lam of `L20` at which no group gains by entering alone, of the most promising."""
    if not model.fit.is_convex:
        raise ValueError(f"a count beside L21 or bounds has no lam_max with {model.fit}")
    plain = replace(model, fit=L2(), ridge=0.0) if model.bounds_residual else model
    choices = Choices(plain.with_penalty(model.penalty.at(1.0)), Settings(1, 1e-9))
    counted, price = choices.counted, 0.0
    if model.bounds_residual:  # no lam keeps out a group that the bound needs
        x = choices.solve(counted.is_certain, counted.nearest, extra=-counted.shrinkage).x
        return math.inf if model.fit_excess(plain.residual(x)) else 0.0
    base = choices.solve(counted.is_certain, counted.nearest)
    candidates = counted.candidates(counted.is_certain).nonzero()[0]
    rates = choices.worth(base)[candidates] / counted.weights[candidates]
    for group in candidates[np.argsort(-rates)[:_MOST_PRICED]]:
        chosen, weight = counted.is_certain.copy(), counted.weights[group]
        chosen[group] = True
        solved = choices.solve(chosen, base.x, base.value - price * weight)
        price = max(price, (base.value - solved.value) / weight)
    return price * (1 + 1e-8)
