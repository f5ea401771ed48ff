"""Solve the group lasso on a working set: compiled sweeps, and Newton steps when they pay."""

import math

import numpy as np

from ..model.inputs import Array
from ..model.memory import fits_in_memory
from ..model.operator import dot
from .base import Settings
from .bcd_block import LARGEST_INVERSE
from .bcd_kernels import Scratch, descend
from .bcd_newton import Lasso, newton
from .storage import real_rows
from .working_set import WorkingSet

# Ctrl-C and time limits must wait for a compiled call to end.
_NANOSECONDS_PER_CALL = 2e8
_SWEEPS_PER_CALL = 50
_SWEEPS_PER_ROUND = 2400
_SWEEPS_TO_POLISH = 10
_TINY = 1e4  # entries in the working set
_MOST_NEWTON_UNKNOWNS = 3000
# The objective cannot show a smaller relative change.
_ROUNDING = 1e-14


class Subproblem:
    """The group lasso on a working set. ``pull`` holds the correlations at x, in double precision.

    Costs are modelled in nanoseconds, not timed, so that the same call gives the same answer. A
    Gram matrix or a Newton step is bought once sweeps have cost as much.
    """

    def __init__(self, working: WorkingSet, x: Array, pull: Array) -> None:
        self.working, self.x, self.pull = working, x, pull
        self.model = model = working.design.model
        self.strengths = model.strengths[working.members]
        self.n_signals = x.shape[1] * (2 if model.is_complex and working.width == 1 else 1)

    def solve(self, objective: float, target: float, settings: Settings) -> tuple[Array, bool]:
        """The coefficients, and whether they reached the target gap or stopped moving."""
        working, done, spent, least_gap, failures = self.working, 0, 0.0, math.inf, 0
        while done < _SWEEPS_PER_ROUND and failures < 2 and not settings.out_of_time():
            x, first_gap, gap, sweeps = self._sweep(objective, target, extrapolate=not failures)
            if gap <= target:
                is_tiny = x.size * working.height <= _TINY
                return self._polished(x, objective, target) if is_tiny else x, True
            change = self._try(x, objective)
            is_stuck = change >= -_ROUNDING * objective and not first_gap < 0.7 * least_gap
            done, least_gap = done + sweeps, min(least_gap, first_gap)
            unknowns = int(np.count_nonzero(self.x.view(float)))
            cost = sweeps * self._sweep_cost(unknowns)
            spent, working.spent = spent + cost, working.spent + cost
            if working.gram is None and working.spent >= self._gram_cost():
                working.use_gram()
            newton_cost = self._newton_cost(unknowns)
            is_due = spent >= newton_cost or is_stuck or done >= _SWEEPS_PER_ROUND
            if is_due and newton_cost < math.inf:
                change += (fall := self._newton(objective))
                is_stuck &= fall >= -_ROUNDING * objective
                spent = newton_cost / 2
            objective, failures = max(objective + change, 0.0), (failures + 1) * is_stuck
        return self.x, failures >= 2

    def _polished(self, x: Array, objective: float, target: float) -> Array:
        """Single precision shows in the digits of a worked example, and here more cost nothing."""
        self.x, self.pull = x, self._pull_at(x)
        better, first_gap, gap, _ = self._sweep(objective, 1e-6 * target, True, _SWEEPS_TO_POLISH)
        return better if gap < first_gap else x

    def _pull_at(self, x: Array) -> Array:
        if (gram := self.working.gram) is not None:
            return self.pull - gram @ (x - self.x)
        return self.working.columns.correlate(self.working.columns.residual(x))

    def _sweep(
        self, objective: float, target: float, extrapolate: bool, most: int = _SWEEPS_PER_CALL
    ) -> tuple[Array, float, float, int]:
        """A new x, the first and last estimates of the gap, and the number of sweeps."""
        working, model = self.working, self.model
        # In these units the state stays within the range of float32. A power of two is exact.
        unit = 2.0 ** (math.frexp(objective)[1] // 2)
        x, strengths = self._flat(self.x) / unit, self.strengths / unit
        scratch = Scratch.of(working.rows, x, self.n_signals, len(strengths), working.largest)
        floor = 0.0 if model.nonneg else -math.inf if working.largest > LARGEST_INVERSE else None
        n_sweeps = int(min(most, _NANOSECONDS_PER_CALL // self._sweep_cost(len(x)) + 3))
        first_gap, gap, sweeps = descend(
            working.rows, working.blocks, working.order, strengths, model.ridge, floor, x,
            self._flat(self.pull) / unit, scratch, objective / unit**2, target / unit**2, n_sweeps,
            extrapolate,
        )  # fmt: skip
        return self._unflat(unit * x), first_gap * unit**2, gap * unit**2, sweeps

    def _try(self, x: Array, objective: float) -> float:
        """Move to x unless double precision shows it to be worse. Return the objective's change."""
        working, step = self.working, x - self.x
        if not np.isfinite(step).all():
            return 0.0
        pull = self._pull_at(x)
        change = dot(step, self.model.ridge * (x + self.x) - self.pull - pull) / 2
        change += self.strengths @ (working.norms(x) - working.norms(self.x))
        if change > _ROUNDING * objective:
            return 0.0
        self.x, self.pull = x, pull
        return change

    def _newton(self, objective: float) -> float:
        working, width = self.working, self.working.width
        x, pull = (self._flat(part).reshape(-1, self.n_signals) for part in (self.x, self.pull))
        used = np.flatnonzero(x.any(axis=1))
        whole, position = np.unique(used // width, return_inverse=True)
        if working.gram is None:
            gram = working.columns.take(whole).gram()
        else:
            gram = working.gram[whole].take(whole, axis=1)
        if width == 2:
            picked = position * width + used % width
            gram = real_rows(gram)[picked].take(picked, axis=1)
        owner = np.arange(len(working.sizes)).repeat(working.sizes)[used]
        lasso, better = Lasso(self.strengths, self.model.ridge, self.model.nonneg), x.copy()
        better[used] = newton(lasso, owner, gram, x[used].T.copy(), pull[used].T.copy()).T
        return self._try(self._unflat(better.ravel()), objective)

    def _flat(self, values: Array) -> Array:
        """Real unknowns: a complex column counts as two. With a real A, a complex signal does."""
        if self.working.width == 2:
            return np.stack([values.real, values.imag], axis=1).ravel()
        return values.ravel().view(float)

    def _unflat(self, flat: Array) -> Array:
        if self.working.width == 2:
            parts = flat.reshape(len(self.x), 2, -1)
            return parts[:, 0] + 1j * parts[:, 1]
        return flat.view(self.x.dtype).reshape(self.x.shape)

    def is_cheap(self) -> bool:
        """Whether solving it fully should cost less than the round that a rough answer needs."""
        round_cost = 2e5 + 0.3 * self.model.operator.n_stored * math.sqrt(self.n_signals)
        is_overdetermined = len(self.x) <= len(self.model.y)
        return is_overdetermined and 5 * self._sweep_cost(self.x.size) < round_cost

    def _sweep_cost(self, unknowns: int) -> float:
        working = self.working
        return unknowns * (0.1 * working.height * working.width + 20 + 2 * working.largest)

    def _gram_cost(self) -> float:
        working, size = self.working, len(self.x)
        if 3 * size > min(working.height, len(self.model.y)):
            return math.inf
        if not fits_in_memory(64 * size**2):
            return math.inf
        return 1e5 + (0.03 * size**2 * working.height + 0.01 * size**3) * working.width**2

    def _newton_cost(self, unknowns: int) -> float:
        if not 0 < unknowns <= _MOST_NEWTON_UNKNOWNS:
            return math.inf
        if not fits_in_memory(40 * unknowns**2):
            return math.inf
        height = self.working.height * (self.working.gram is None) / self.n_signals**2
        return 4e5 + (10 + 0.03 * height) * unknowns**2 + unknowns**3 / 80
