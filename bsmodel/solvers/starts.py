"""More starts for a concave penalty, which "auto" tries once its usual descent has ended.

Reweighting cannot trade a group for a nearly parallel one, and that is the move that `swap` makes.
So most starts are its answers under `MaxGroups`, at about the present number of groups.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bsmodel.model.derived.recession import NoMinimumError
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import ConcavePenalty, MaxGroups, RadialPenalty
from bsmodel.runtime.memory import MemoryLimitError
from bsmodel.terms import has

from .common.design import Design
from .common.reweighting import reweight
from .counting import SWAP
from .declaration import Settings, Solver, Step
from .descent import BCD
from .drive import drive
from .reweighted import IRM_BP, inner_solver

# A start counts as rows × columns × (columns in use + signals), and all of them may total this.
_WORK = 2e9
# A start costs more than all of `bcd`'s descent. Above this work it is made only if the columns in
# use are this large a share of the rows, or if two of them have this cosine.
_SLIGHT_WORK, _CROWDED, _PARALLEL = 2e7, 0.3, 0.7
_MOST_COMPARED = 1000
_MOST_STARTS, _MOST_ON_A_PATH = 6, 1
_MOST_MOVES = 100
_WEAKER = 0.3  # the share of the convex counterpart's lam that lets more groups in


def with_more_starts(solver: Solver, model: Model) -> Solver:
    """The solver, with its last step replaced by a lower one if another start leads to that."""
    is_concave = has(model.penalty, ConcavePenalty) and has(model.penalty, RadialPenalty)
    if solver.name not in (BCD.name, IRM_BP.name) or not is_concave or model.bounds_residual:
        return solver

    def run(model: Model, settings: Settings, **options: object) -> Iterator[Step]:
        for step in solver.run(model, settings, **options):
            if step.converged:
                best = _Starts(model, settings, step, solver is BCD).lowest()
                step = replace(best, converged=True, iterations=step.iterations)
            yield step

    return replace(solver, run=run)


class _Starts:
    def __init__(self, model: Model, settings: Settings, first: Step, is_swept: bool) -> None:
        self.model, self.settings, self.best, self.is_swept = model, settings, first, is_swept
        self.inner, self.counted = inner_solver(model), model.strengths > 0

    def lowest(self) -> Step:
        model, settings = self.model, self.settings
        in_use = model.groups.sizes[model.groups.nonzero(self.best.x)].sum()
        work = math.prod(model.operator.shape) * int(in_use + model.y.shape[1])
        most = _MOST_STARTS if model.memory is None else _MOST_ON_A_PATH
        if self.is_swept and work > _SLIGHT_WORK and not self._may_have_rivals():
            return self.best
        starts = self._starts()
        with suppress(MemoryLimitError, NoMinimumError):  # in the search for a start
            for _ in range(min(int(_WORK / work), most) * model.operator.is_in_memory):
                if settings.out_of_time() or (x := next(starts, None)) is None:
                    break
                if (model.groups.nonzero(x) == model.groups.nonzero(self.best.x)).all():
                    continue
                try:
                    found = self._descended(x)
                except NoMinimumError:  # on its groups, which leaves the answer in hand standing
                    continue
                if found and found.objective < self.best.objective * (1 - settings.tol):
                    self.best = found
        return self.best

    def _may_have_rivals(self) -> bool:
        """Whether groups of the answer and of its convex start could stand in for each other."""
        model, x0 = self.model, self.settings.x0
        used = model.groups.nonzero(self.best.x if x0 is None else abs(self.best.x) + abs(x0))
        indices = model.groups.columns(used.nonzero()[0])
        if not (indices.size and model.operator.is_in_memory):
            return False
        if len(indices) > min(_CROWDED * len(model.y), _MOST_COMPARED):
            return True
        gram, owners = Design(model).columns(indices).gram(), model.groups.owner[indices]
        norms = np.sqrt(np.abs(gram.diagonal()))
        is_close = np.abs(gram) > _PARALLEL * norms[:, None] * norms
        return bool((is_close & (owners[:, None] != owners)).any())

    def _starts(self) -> Iterator[Array]:
        """The likeliest first. Each one is made from the best answer so far."""
        model, settings = self.model, self.settings
        forced = model.groups.nonzero(model.pulled_inside(model.zeros())) & self.counted
        tried = set(range(forced.sum()))  # the box allows no fewer groups
        while SWAP.objection(self._limited(1)) is None:
            count = int((model.groups.nonzero(self.best.x) & self.counted).sum())
            nearby = count, count - 1, 2 * count // 3, count + 1
            k = next((k for k in nearby if 0 < k < self.counted.sum() and k not in tried), None)
            if k is None:
                break
            tried.add(k)
            limits = replace(settings, max_iter=_MOST_MOVES, x0=self.best.x)
            yield drive(SWAP, self._limited(k), limits, restarts=0).best.x
        if model.memory is None:
            convex = model.relaxed()
            weaker = convex.penalty.with_values(lam=_WEAKER * convex.penalty.lam)
            limits = replace(settings.within(self.inner), tol=1e-3)
            yield drive(self.inner, replace(convex, penalty=weaker), limits).best.x

    def _limited(self, k: int) -> Model:
        penalty = MaxGroups(k, weights=self.counted.astype(float))
        return replace(self.model, penalty=penalty.bound_to(self.model.groups, self.model.x_shape))

    def _descended(self, x: Array) -> Step | None:
        """The fixed point below x, unless a limit comes first. Annealing would forget x."""
        if self.is_swept:
            outcome = drive(BCD, self.model, replace(self.settings, x0=x))
            return outcome.best if outcome.status == "converged" else None
        iterations = 0
        for step in reweight(self.model, self.settings, x, self.inner, anneal=False):
            if step.converged:
                return step
            iterations += step.iterations
            if iterations >= self.settings.max_iter or self.settings.out_of_time():
                break
        return None
