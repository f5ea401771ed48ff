"""The outer step of block descent, which hands the sweeps a least squares problem."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, dot
from bsmodel.penalties import SweptPenalty
from bsmodel.solvers.common.design import Design
from bsmodel.solvers.common.reuse import reused
from bsmodel.solvers.declaration import Settings

from .inner import Subproblem
from .scores import Scores, Visit
from .screening import Screening
from .working_set import WorkingSet


class Outer(ABC):
    """A fit on a working set. ``local`` always holds the coefficients of its columns."""

    def __init__(self, model: Model, design: Design, working: WorkingSet, scores: Scores) -> None:
        self.model, self.design, self.working, self.scores = model, design, working, scores
        self._skips_pass = False

    def start_on_support(self, local: Array) -> Visit:
        """`start`, with no pull on any group outside the working set."""
        self._skips_pass = True
        return self.start(local)

    @abstractmethod
    def start(self, local: Array) -> Visit:
        """The visit of a point that no step has led to."""

    @abstractmethod
    def improve(
        self, visit: Visit, objective: float, target: float, boost: float, settings: Settings
    ) -> tuple[Visit, bool]:
        """The answer on the working set with lam times ``boost``, and whether it reached the
        target gap or stopped moving."""

    @abstractmethod
    def fit_value(self, visit: Visit) -> float:
        """For a visit whose own ``fit`` is out of date."""

    @abstractmethod
    def fit_part(self, visit: Visit) -> Callable[[float], float]:
        """The fit's share of the dual objective, at a multiple of the residual or a smaller one."""

    def objective(self, visit: Visit) -> float:
        model, working = self.model, self.working
        local = visit.x[working.indices]
        if not len(local):
            return visit.fit
        return visit.fit + regularisation(working.penalty(), model.ridge, local)

    def rounding(self, visit: Visit) -> float:
        """What absorbed columns could add to a bound."""
        size = self.design.absorbed_rounding(visit.x)
        return size and size * math.sqrt(dot(visit.residual, visit.residual))

    def correlate(self, residual: Array) -> Array:
        """With every column: the round's one pass over A, unless screening spares it."""
        if self._skips_pass:
            self._skips_pass, correlation = False, self.model.zeros()
            correlation[self.working.indices] = self.working.held.correlate(residual)
            return correlation
        if Screening.pays(self.model):
            screening = reused(self.model, "screening", lambda: Screening(self.working))
            return screening.correlate(self.working, self.scores, residual)
        return self.design.correlate(residual, in_any_order=True)


def regularisation(penalty: SweptPenalty, ridge: float, local: Array) -> float:
    return penalty.value(local) + (ridge and ridge * dot(local, local) / 2)


class Squares(Outer):
    """An L2 fit is its own parabola, so one step solves the working set."""

    def start(self, local: Array) -> Visit:
        held = self.working.held
        x, intercept = self.design.complete(held.indices, local, held.overlap(local))
        residual = held.residual(local)
        return Visit(x, intercept, residual, self.correlate(residual), dot(residual, residual) / 2)

    def improve(
        self, visit: Visit, objective: float, target: float, boost: float, settings: Settings
    ) -> tuple[Visit, bool]:
        working = self.working
        local, is_solved = visit.x[working.indices], True
        if working.wanted.size:
            is_estimate = Screening.pays(self.model)
            held, indices = working.held, working.indices
            pull = held.correlate(visit.residual) if is_estimate else visit.correlation[indices]
            subproblem = Subproblem(working, local, pull)
            subproblem.strengths *= boost
            local, is_solved = subproblem.solve(objective, target, settings)
        return self.start(local), is_solved

    def fit_value(self, visit: Visit) -> float:
        return dot(visit.residual, visit.residual) / 2

    def fit_part(self, visit: Visit) -> Callable[[float], float]:
        linear = dot(visit.residual, self.design.target)
        return lambda scale: scale * linear - scale**2 * visit.fit
