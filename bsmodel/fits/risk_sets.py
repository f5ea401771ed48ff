"""The risk sets of survival data, sorted once, and the partial likelihood on them.

Stage k is the k-th distinct time of an event. Its risk set is its own events (cell 2k), the rows
censored from then until the next stage (cell 2k + 1), and the risk set of stage k + 1. A stage has
one or more terms, each  mass · log(risk set's sum - fraction · events' sum)  over w exp(z).
"""

import math
from typing import NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array

_MOST_TERMS = 1e7
# Scores that span less than this are exponentiated after one shift.
_SPAN = 300.0


class Shares(NamedTuple):
    """The value, and for each row the sums over terms of mass · p and mass · p², p its share."""

    value: float
    expected: Array
    squares: Array


class RiskSets:
    """Arrays over rows follow ``rows``: those that are ever at risk, cell after cell."""

    def __init__(self, times: Array, events: Array, weights: Array, is_efron: bool) -> None:
        stage_times = np.unique(times[events & (weights > 0)])
        stages = np.searchsorted(stage_times, times, side="right") - 1
        cells = 2 * stages + ~events
        rows = np.flatnonzero((stages >= 0) & (weights > 0))
        self.rows = rows = rows[np.argsort(cells[rows], kind="stable")]
        self.count, self.cells, self.stages = len(stage_times), cells[rows], stages[rows]
        self.is_event, self.log_weights = events[rows], np.log(weights[rows])
        self.observed = weights[rows] * self.is_event
        self.deaths = deaths = self.by_cell(self.observed)[0]
        if is_efron and deaths.sum() > _MOST_TERMS:
            raise ValueError(
                f"Efron's ties count a weight as that many rows, and the events weigh "
                f"{deaths.sum():.3g} in all. Scale the weights down, or use ties='breslow'"
            )
        counts = np.ceil(deaths * (1 - 1e-12) if is_efron else np.ones(self.count)).astype(np.intp)
        self.owners = owners = np.arange(self.count).repeat(counts)
        ranks = np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
        self.fractions = ranks / deaths[owners]
        self.masses = np.where(ranks == counts[owners] - 1, deaths[owners] - ranks, 1.0)
        self.has_ties = len(owners) > self.count
        # By Jensen's inequality no stage falls below its floor, which only small weights take
        # below zero.
        floors = self.by_stage(self.masses * np.log(deaths[owners] - ranks))
        self.lift = -float(np.minimum(floors, 0).sum())

    def by_cell(self, values: Array) -> Array:
        """For each stage, the sum over its events and that over its censored rows."""
        return np.bincount(self.cells, values, 2 * self.count).reshape(-1, 2).T

    def by_stage(self, terms: Array) -> Array:
        return np.bincount(self.owners, terms, self.count)

    def shares(self, z: Array) -> Shares:
        logs = z + self.log_weights
        top = logs.max()
        is_narrow = top - logs.min() < _SPAN
        levels = np.full(self.count, top) if is_narrow else self._log_sums(logs)
        risks = np.exp(logs - levels[self.stages])
        dying, censored = self.by_cell(risks)
        sums = _from_the_end(dying + censored) if is_narrow else np.ones(self.count)
        # A row's share of a term is its risk / sums, times `gains`, less a fraction if it dies.
        first = second = own_first = own_second = self.deaths
        value = self.lift + self.deaths @ np.log(sums) + self.observed @ (levels[self.stages] - z)
        if self.has_ties:
            gains = 1 / (1 - self.fractions * (dying / sums)[self.owners])
            value -= self.masses @ np.log(gains)
            own = gains * (1 - self.fractions)
            first, second, own_first, own_second = (
                self.by_stage(self.masses * each) for each in (gains, gains**2, own, own**2)
            )
        moments = []
        for power, terms, own_terms in ((1, first, own_first), (2, second, own_second)):
            scales = sums**-power
            if is_narrow:
                totals = (terms * scales).cumsum()
            else:
                totals = np.logaddexp.accumulate(np.log(terms) - power * levels)
                totals = np.exp(totals + power * levels)
            hazards = np.column_stack([totals - (terms - own_terms) * scales, totals])
            moments.append(risks**power * hazards.ravel()[self.cells])
        return Shares(max(float(value), 0.0), *moments)

    def _log_sums(self, logs: Array) -> Array:
        starts = np.searchsorted(self.stages, np.arange(self.count))
        return np.logaddexp.accumulate(logs[::-1])[::-1][starts]

    def graph(self) -> tuple[Array, Array, Array]:
        """The terms as nested sums: for each summand, its sum, its part and the log of its factor.

        The first sums are the terms, and the others the cells of tied stages. The parts are
        numbered through the rows and then the sums.
        """
        size, n_terms = len(self.rows), len(self.owners)
        firsts = np.searchsorted(self.owners, np.arange(self.count))
        is_tied = np.bincount(self.owners) > 1
        is_apart = is_tied.repeat(2)
        is_apart[-1] &= self.cells[-1] % 2 == 1  # the last cell may be empty
        homes = np.where(is_apart, n_terms + is_apart.cumsum() - 1, firsts.repeat(2))
        dying, living = (np.flatnonzero(is_apart[2 * self.owners + i]) for i in (0, 1))
        sums = [homes[self.cells], homes[1:-1:2], dying, living]
        cells = np.append(2 * self.owners[dying], 2 * self.owners[living] + 1)
        parts = [np.arange(size), size + firsts[1:], size + homes[cells]]
        factors = np.zeros(self.count - 1), np.log1p(-self.fractions[dying]), np.zeros(len(living))
        return np.hstack(sums), np.hstack(parts), np.hstack([self.log_weights, *factors])

    def inflows(self, dual: Array) -> Array:
        """The mass of earlier terms that each risk set takes."""
        return _from_the_end(np.bincount(self.stages, dual, self.count))

    def conjugate(self, dual: Array) -> float:
        """Minus the most entropy of shares that give each row ``observed + dual`` in all.

        Mass flows down the nested risk sets, so the totals fix how it divides at each stage. Only
        Efron's terms, which divide it each in its own way, leave an equation in one unknown.
        """
        expected = np.maximum(self.observed + dual, 0)
        onward = np.append(np.maximum(self.inflows(dual)[1:], 0), 0.0)
        dying, censored = self.by_cell(expected)
        total = dying + censored + onward
        parts = [_xlogx(expected), _xlogx(onward), -_xlogx(total), -expected * self.log_weights]
        if self.has_ties:
            parts.append(self._gain_from_ties(dying, censored + onward))
        terms = np.concatenate(parts)
        return float(terms.sum() + 4e-16 * (np.abs(terms).sum() + total.sum()) - self.lift)

    def _gain_from_ties(self, dying: Array, living: Array) -> Array:
        """What Efron's terms add at each stage: a maximum over q, the events' share of its risk."""
        from scipy.special import xlogy

        total = dying + living
        q = plain = dying / total
        for _ in range(100):  # Newton's method on a convex, rising function
            removed = self.fractions * q[self.owners]
            gains = 1 / (1 - removed)
            lost = self.by_stage(self.masses * removed * gains)
            bend = self.by_stage(self.masses * self.fractions * gains**2)
            move = (total * q - (1 - q) * lost - dying) / (total + lost - (1 - q) * bend)
            q = np.clip(q - move, plain, 1)
            if np.abs(move).max() <= 1e-10:  # the next would be its square
                break
        else:
            return np.full(self.count, math.inf)
        q = np.minimum(q, 1 - 1e-16)
        logs = self.by_stage(self.masses * np.log1p(-self.fractions * q[self.owners]))
        breslow = _xlogx(dying) + _xlogx(living) - _xlogx(total)
        return xlogy(dying, q) + living * np.log1p(-q) - logs - breslow


def _from_the_end(values: Array) -> Array:
    return values[::-1].cumsum()[::-1]


def _xlogx(values: Array) -> Array:
    return values * np.log(np.maximum(values, 1e-300))
