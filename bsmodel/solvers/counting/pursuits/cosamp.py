"""Compressive sampling matching pursuit by groups. Source: the survey's Algorithm 9."""

from collections.abc import Iterator

import numpy as np

from bsmodel.fits import L2
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import MaxGroups
from bsmodel.solvers.declaration import Settings, Solver, Step

from .pursuit import Pursuit

# It can wander or cycle, so it ends at its best support after this many rounds with no better one.
_PATIENCE = 10


def cosamp(model: Model, settings: Settings) -> Iterator[Step]:
    pursuit = Pursuit(model)
    qr, budget = pursuit.qr, pursuit.penalty.budget
    yield pursuit.step(iterations=0)
    best, lowest, seen, idle = list(qr.members), qr.cost, set(), 0
    while not pursuit.is_satisfied() and idle < _PATIENCE and frozenset(qr.members) not in seen:
        seen.add(frozenset(qr.members))
        pulls = model.groups.norms(pursuit.correlate())
        pulls[qr.members] = 0
        qr.move_to(qr.members + _largest(pursuit, pulls, 2 * budget))
        qr.move_to(pursuit.forced + _largest(pursuit, pursuit.shares(qr.x()), budget))
        idle += 1
        if qr.cost < lowest:
            best, lowest, idle = list(qr.members), qr.cost, 0
        yield pursuit.step()
    qr.move_to(best)
    yield pursuit.last_step()


def _largest(pursuit: Pursuit, sizes: Array, budget: float) -> list[int]:
    """The counted groups that are largest for their weight, as far as the budget goes."""
    useful = np.flatnonzero((sizes > pursuit.rounding) & (pursuit.weights > 0))
    chosen = []
    for group in useful[np.argsort(-sizes[useful] / pursuit.roots[useful], kind="stable")].tolist():
        if pursuit.weights[group] <= budget:
            chosen.append(group)
            budget -= pursuit.weights[group]
    return chosen


COSAMP = Solver(
    "cosamp",
    "compressive sampling matching pursuit",
    cosamp,
    max_iter=1000,
    fits=(L2,),
    penalties=(MaxGroups,),
    takes_nonneg=False,
)
