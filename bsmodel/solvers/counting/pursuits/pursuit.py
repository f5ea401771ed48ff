"""What the greedy pursuits share: correlations with unit columns, and when to stop."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bsmodel.fits import L2, NoiseBound
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import L20, CountingPenalty, MaxGroups
from bsmodel.solvers.common.design import Design
from bsmodel.solvers.declaration import Solver, Step
from bsmodel.terms.term import viewed_as

from .growing_qr import GrowingQR

# Finding an operator's column norms takes a product for each. Above this many, take them as equal.
_MOST_PROBES = 20_000
# A residual, or a correlation with it, this far below y is rounding.
_ROUNDING = 1e-11


class Pursuit:
    """A support with its least-squares fit. Groups of weight 0 are in it from the start."""

    def __init__(self, model: Model) -> None:
        self.model, self.penalty = model, viewed_as(model.penalty, CountingPenalty)
        self.eps = model.fit.eps if isinstance(model.fit, NoiseBound) else None
        self.design = Design(model if self.eps is None else replace(model, fit=L2()))
        n = model.operator.shape[1]
        if model.operator.kind == "matrix-free" and n > _MOST_PROBES:
            norms = np.full(n, model.operator.typical_column_norm)
        else:
            norms = self.design.column_norms()
        self.norms = np.sqrt(norms**2 + model.ridge) * (norms > 0)
        self.inverse_norms = (1 / np.where(norms > 0, self.norms, math.inf))[:, None]
        self.rounding = _ROUNDING * float(np.linalg.norm(self.design.target))
        self.weights = self.penalty.group_weights
        self.roots = np.sqrt(np.where(self.weights > 0, self.weights, 1))
        self._lightest = self.weights[self.weights > 0].min(initial=math.inf)
        self.qr = GrowingQR(self.design, norms)
        self.forced = np.flatnonzero(self.weights == 0).tolist()
        self.qr.move_to(self.forced)

    def correlate(self, signals: Array | None = None) -> Array:
        """Each unit column's correlation with the residual, or with these signals."""
        signals = self.qr.residual if signals is None else signals
        return self.inverse_norms * self.design.correlate(signals)

    def residual_norm(self) -> float:
        return math.sqrt(np.vdot(self.qr.residual, self.qr.residual).real)

    def is_satisfied(self) -> bool:
        return self.residual_norm() <= max(self.eps or 0.0, self.rounding)

    def has_room(self) -> bool:
        return bool(self._lightest <= self.penalty.budget - self.weights[self.qr.members].sum())

    def candidates(self, pulls: Array) -> Array:
        """A mask of the groups that would help, and that the budget has room for."""
        members = self.qr.members
        fits = self.weights <= self.penalty.budget - self.weights[members].sum()
        fits &= pulls > self.rounding
        fits[members] = False
        return fits

    def shares(self, x: Array) -> Array:
        """How much of the fitted signal each group carries."""
        return self.model.groups.norms(self.norms[:, None] * x)

    def step(self, iterations: int = 1) -> Step:
        x = self.qr.x()
        if self.eps is None:
            return Step(x, self.qr.cost, iterations=iterations)
        objective = self.model.regularisation(x) if self.is_satisfied() else math.inf
        return Step(x, objective, iterations=iterations)

    def last_step(self, iterations: int = 0) -> Step:
        """Once the bound is met, drop the groups that later choices made needless."""
        if self.is_satisfied():
            x, limit = self.qr.x(), max(self.eps or 0.0, self.rounding)
            for group in sorted(self.qr.members, key=self.shares(x).__getitem__):
                rows = self.model.groups.columns(np.array([group]))
                without = self.qr.residual + self.design.columns(rows).apply(x[rows])
                if self.weights[group] and np.linalg.norm(without) <= limit:
                    self.qr.move_to([g for g in self.qr.members if g != group])
                    x = self.qr.x()
        elif self.eps is not None:
            raise ValueError(
                f"the pursuit could not meet NoiseBound: its residual stopped at "
                f"{self.residual_norm():.3g}, above eps={self.eps:g}. Raise eps"
                + ", or k"
                * isinstance(self.penalty, MaxGroups)
            )
        return replace(self.step(iterations), converged=True)


def declare_pursuit(name: str, method: str, run: Callable[..., Iterator[Step]]) -> Solver:
    """A pursuit that stops by k or by a residual bound."""
    return Solver(
        name,
        method,
        run,
        max_iter=100_000,
        fits=(L2, NoiseBound),
        penalties=(MaxGroups, L20),
        takes_nonneg=False,
        other_objection=_objection,
    )


def _objection(model: Model) -> str | None:
    if isinstance(model.fit, NoiseBound):
        return "it cannot combine NoiseBound with a ridge" if model.ridge else None
    if isinstance(model.penalty, L20):
        return "it stops by MaxGroups or by NoiseBound, and L20 with L2 has neither"
    return None
