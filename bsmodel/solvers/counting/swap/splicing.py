"""Search a support that is too large to factorise: many moves at once, judged by a refit.

A splice takes only products with the columns and sweeps over them. `Windows` then make the finer
moves.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.penalties import CountingPenalty
from bsmodel.solvers.counting.ghta import Thresholding
from bsmodel.solvers.declaration import Step
from bsmodel.terms import viewed_as

from .windows import Windows

_SHARES = 4.0 ** -np.arange(4)  # of the support, to bring in at once
_ROUGH_TOL = 1e-5  # of a refit's gradient, so its objective is right to about the square
_LEAST_FALL = 1e-5  # as a share of the objective, to try the same move again
_LEAST_FALL_BY_WINDOWS = 1e-3


class _Fitted(NamedTuple):
    step: Step
    support: Array
    worth: Array  # each group's gain for its weight, with the other groups fixed


class Splicing:
    def __init__(self, point: Thresholding) -> None:
        self.point, self.penalty = point, viewed_as(point.model.penalty, CountingPenalty)
        self.weights, self.forced = self.penalty.group_weights, point.model.strengths == 0

    def steps(self, starts: list[Array], rng: np.random.Generator) -> Iterator[Step]:
        """Descend from the best of the starts. The point is left at an accurate fit of the end."""
        best = min(map(self._started, starts), key=lambda fitted: fitted.step.objective)
        yield best.step
        for share in _SHARES:
            while True:
                before, trial = best.step.objective, self._spliced(best, share)
                if trial.step.objective < before:
                    best = trial
                yield best.step
                if not trial.step.objective < before * (1 - _LEAST_FALL) - self.point.noise:
                    break
        while True:
            before, windows = best.step.objective, Windows(self.point, best.step)
            for _ in windows.searched(rng):
                yield best.step
            self.point.start_from(windows.x)
            if (trial := self._fitted(self.point.support())).step.objective < before:
                best = trial
            yield best.step
            if not trial.step.objective < before * (1 - _LEAST_FALL_BY_WINDOWS) - self.point.noise:
                break
        self.point.start_from(best.step.x)
        self.point.refit(best.support)

    def _started(self, x: Array) -> _Fitted:
        self.point.start_from(x)
        support = self.point.support()
        return self._fitted(self._affordable(self._worth(), support | ~x.any()))

    def _spliced(self, best: _Fitted, share: float) -> _Fitted:
        """Bring in the best outsiders, refit, and shed the groups that then matter least."""
        outside = np.flatnonzero(~best.support & (best.worth > self.point.noise))
        count = int(np.ceil(share * max(best.support.sum(), 1)))
        support = best.support.copy()
        support[outside[np.argsort(-best.worth[outside], kind="stable")[:count]]] = True
        self.point.start_from(best.step.x)
        fitted = self._fitted(support)
        # Half at a time, since a group's worth changes when a similar one leaves.
        for is_last in (False, False, True):
            kept = self._affordable(fitted.worth, fitted.support)
            leaving = np.flatnonzero(fitted.support & ~kept)
            if not leaving.size:
                break
            if not is_last:
                kept[leaving[np.argsort(fitted.worth[leaving])[len(leaving) // 2 + 1 :]]] = True
            fitted = self._fitted(kept)
        return fitted

    def _affordable(self, worth: Array, among: Array) -> Array:
        """The best of these groups that pay their price, as far as the budget goes."""
        order = np.flatnonzero(among & (worth > self.penalty.price))
        order = order[np.argsort(-worth[order], kind="stable")]
        kept = self.forced.copy()
        kept[order[self.weights[order].cumsum() <= self.penalty.budget]] = True
        return kept

    def _fitted(self, support: Array) -> _Fitted:
        self.point.refit(support, _ROUGH_TOL)
        return _Fitted(self.point.step(), support, self._worth())

    def _worth(self) -> Array:
        return self.point.gains() / np.where(self.weights > 0, self.weights, np.inf)
