"""Branch and bound over supports: start, search until the gap closes, and report as it goes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bsmodel.data.scalars import integer
from bsmodel.fits import L2
from bsmodel.model.model import Model
from bsmodel.penalties import L20, MaxGroups
from bsmodel.solvers.counting.swap import SWAP, can_form_columns
from bsmodel.solvers.declaration import SHARE_RULED_OUT, Settings, Solver, Step

from .proof import Proof

# What `swap` costs, in the searches' multiply-adds: in any case, and for each entry of A.
_SWAP_WORK, _SWAP_WORK_PER_ENTRY = 3e8, 1000


def bnb(model: Model, settings: Settings, *, max_queue: int | None = None) -> Iterator[Step]:
    """``max_queue`` limits the subtrees that wait. By default they may take about 256 MB."""
    max_queue = None if max_queue is None else integer("max_queue", max_queue, 1)
    proof = Proof(model, settings, max_queue)
    report = _Report(model, proof)
    if settings.x0 is not None:
        proof.consider(np.flatnonzero(model.groups.nonzero(settings.x0)).tolist())
    yield report.step()

    # An easy proof is over before a local search would be, so that waits until it has been earned.
    if proof.start_greedily():
        allowance = _SWAP_WORK + _SWAP_WORK_PER_ENTRY * model.operator.n_stored
        while proof.work < allowance and not proof.is_done:
            proof.advance()
            if proof.n_nodes >= settings.max_iter and not proof.is_done:
                break
            yield report.step()
    if not proof.is_done:
        for step in SWAP.run(model, settings, restarts=0):
            report.offer(step)
            yield replace(report.last, iterations=0)
        proof.consider(np.flatnonzero(model.groups.nonzero(report.last.x)).tolist())
    while True:
        yield report.step()
        proof.advance()


class _Report:
    """The best point, with what has been proved so far."""

    def __init__(self, model: Model, proof: Proof) -> None:
        self._model, self._proof, self._n_nodes = model, proof, 0
        self._support: tuple[int, ...] | None = None
        self.last = Step(model.zeros(), np.inf)

    def offer(self, step: Step) -> None:
        if step.objective < self.last.objective:
            self.last = replace(
                self.last, x=step.x, objective=step.objective, intercept=step.intercept
            )

    def step(self) -> Step:
        proof = self._proof
        if (support := proof.support) != self._support:
            self._support, (x, intercept) = support, proof.fitting.point(support)
            self.offer(Step(x, self._model.objective(x, intercept), intercept=intercept))
        lower_bound, share = proof.progress()
        self.last = replace(
            self.last,
            lower_bound=lower_bound,
            converged=proof.is_done,
            iterations=proof.n_nodes - self._n_nodes,
            extras={SHARE_RULED_OUT: share},
        )
        self._n_nodes = proof.n_nodes
        return self.last


BNB = Solver(
    "bnb",
    "branch and bound, with proof",
    bnb,
    max_iter=10**9,
    fits=(L2,),
    penalties=(L20, MaxGroups),
    suits=can_form_columns,
)
