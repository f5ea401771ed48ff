"""Solve least squares on a working set: compiled sweeps, and dearer moves when they pay."""

import math
from functools import cached_property

import numpy as np

from bsmodel.numerics.arrays import Array, dot
from bsmodel.solvers.common.real_form import real_rows
from bsmodel.solvers.common.rows import Rows
from bsmodel.solvers.declaration import Settings

from .charges import Charges
from .costs import LEAST_COST, barrier_cost, gram_cost, has_ridge_form, newton_cost, sweep_cost
from .second_order.barrier import interior_point
from .second_order.newton import newton
from .second_order.primal_dual import central_path
from .second_order.unknowns import Unknowns
from .sweeps.block import LARGEST_INVERSE
from .sweeps.entries import Entries
from .sweeps.kernels import Scratch, descend
from .working_set import WorkingSet

# Ctrl-C and time limits must wait for a compiled call to end.
_NANOSECONDS_PER_CALL = 2e8
_SWEEPS_PER_CALL = 50
_SWEEPS_PER_ROUND = 2400
_SWEEPS_TO_POLISH = 10
_TINY = 1e4  # entries in the working set
# A problem that needed the barrier once gets it this many times sooner.
_URGE = 4
# The objective cannot show a smaller relative change.
_ROUNDING = 1e-14
# A fall of this many objectives comes from rounding, along a direction that the fit cannot see.
_IMPOSSIBLE = 1e12


class Subproblem:
    """Penalised least squares on a working set. ``pull`` holds the exact correlations at x.

    A Gram matrix, a Newton step or the barrier method is bought once the cheaper moves have cost
    as much, so no guess about the problem can waste more than a fixed share of the time.
    """

    def __init__(self, working: WorkingSet, x: Array, pull: Array) -> None:
        self.working, self.x, self.pull = working, x, pull
        self.model = model = working.design.model
        self.strengths = model.strengths[working.members]
        self.n_signals = x.shape[1] * (2 if model.is_complex and working.width == 1 else 1)
        self._scratch: tuple[Rows, Scratch] | None = None
        self._most_fall = math.inf

    @cached_property
    def _charges(self) -> Charges:
        """Read late, since a caller may first multiply the ``strengths`` by a number."""
        return Charges.of(self.model, self.working.members, self.strengths)

    @property
    def _partner(self) -> int:
        return self.n_signals if self.working.width == 2 else int(self.model.is_complex)

    def solve(self, objective: float, target: float, settings: Settings) -> tuple[Array, bool]:
        """The coefficients, and whether they reached the target gap or stopped moving."""
        working, done, least_gap, failures = self.working, 0, math.inf, 0
        for_newton = for_barrier = 0.0
        self._most_fall = _IMPOSSIBLE * objective or math.inf
        while done < _SWEEPS_PER_ROUND and failures < 2 and not settings.out_of_time():
            x, first_gap, gap, sweeps = self._sweep(objective, target, extrapolate=not failures)
            if gap <= target and self._charges.is_convex:
                is_tiny = x.size * working.height <= _TINY and target < 1e-4 * objective
                return self._polished(x, objective, target) if is_tiny else x, True
            change = self._try(x, objective)
            if gap <= target and self.x is x:  # a mix may have climbed to a worse local minimum
                return x, True
            is_stuck = not first_gap < 0.7 * least_gap and change >= -_ROUNDING * objective
            done, least_gap = done + sweeps, min(least_gap, first_gap)
            is_last = is_stuck or done >= _SWEEPS_PER_ROUND

            unknowns = int(np.count_nonzero(self._flat(self.x)))
            cost, price = sweeps * sweep_cost(working, unknowns), newton_cost(working, unknowns)
            working.spent, for_newton, for_barrier = (
                working.spent + cost, for_newton + cost, for_barrier + cost * working.urge
            )  # fmt: skip
            if working.spent >= LEAST_COST and working.spent >= gram_cost(working):
                working.use_gram()
            if for_barrier >= LEAST_COST and for_barrier >= barrier_cost(working):
                change += self._barrier(objective, target, settings)
                for_barrier, working.urge = -2 * for_barrier, _URGE
            elif price < math.inf and (for_newton >= price or is_last):
                change += self._newton(objective)
                for_newton, for_barrier = price / 2, for_barrier + price
            is_stuck &= change >= -_ROUNDING * objective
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
        working, model, (strengths, taper, price) = self.working, self.model, self._charges
        # In these units the state stays within the range of float32. A power of two is exact.
        unit = 2.0 ** (math.frexp(objective)[1] // 2)
        x = self._flat(self.x).copy()
        scratch = self._blank_scratch(len(x))
        by_entries = bool(price or model.nonneg or working.largest > LARGEST_INVERSE)
        floor = 0.0 if model.nonneg else -math.inf
        entries = Entries(by_entries, price / unit, floor, self._partner)
        taper = taper._replace(fade=taper.fade * unit) if taper.fade else taper
        n_sweeps = int(min(most, _NANOSECONDS_PER_CALL // sweep_cost(working, len(x)) + 3))
        first_gap, gap, sweeps = descend(
            working.rows, working.blocks, working.order, strengths, taper,
            model.ridge, entries, x, self._flat(self.pull), scratch, unit, objective / unit**2,
            target / unit**2, n_sweeps, extrapolate,
        )  # fmt: skip
        return self._unflat(x), first_gap * unit**2, gap * unit**2, sweeps

    def _blank_scratch(self, length: int) -> Scratch:
        working = self.working
        if self._scratch is None or self._scratch[0] is not working.rows:
            shape = length, self.n_signals, len(working.members), working.largest
            self._scratch = working.rows, Scratch.of(working.rows, *shape)
        else:
            self._scratch[1].state.fill(0)
            self._scratch[1].active_until.fill(0)
        return self._scratch[1]

    def _try(self, x: Array, objective: float) -> float:
        """Move to x unless double precision shows it to be worse. Return the objective's change."""
        working, step = self.working, x - self.x
        if not np.isfinite(step).all():
            return 0.0
        pull = self._pull_at(x)
        change = dot(step, self.model.ridge * (x + self.x) - self.pull - pull) / 2
        charges = self._charges
        change += charges.rise(working.norms(self.x), working.norms(x))
        if charges.on_entries:
            change += charges.on_entries * (np.abs(x) - np.abs(self.x)).sum()
        if not -self._most_fall <= change <= _ROUNDING * objective:
            return 0.0
        self.x, self.pull = x, pull
        return change

    def _unknowns(self, chosen: Array) -> Unknowns:
        """The problem in these entries of the flat x."""
        working, width = self.working, self.working.width
        column, signal = np.divmod(chosen, self.n_signals)
        whole, position = np.unique(column // width, return_inverse=True)
        if working.gram is None:
            gram = working.columns.take(whole).gram()
        else:
            gram = working.gram[whole].take(whole, axis=1)
        if width == 2:
            gram, position = real_rows(gram), position * width + column % width
        if width == 2 or self.n_signals > 1:
            gram = gram[position].take(position, axis=1)
            gram *= signal[:, None] == signal
        x, ridge, partner = self._flat(self.x)[chosen], self.model.ridge, self._partner
        np.fill_diagonal(gram, gram.diagonal() + ridge)
        owners = np.arange(len(working.sizes)).repeat(working.sizes)[column]
        pairs = chosen - partner * (chosen // partner % 2) if partner else chosen
        pull = self._flat(self.pull)[chosen] - ridge * x
        return Unknowns(gram, x, pull, self._charges.layers(owners, pairs), self.model.nonneg)

    def _try_entries(self, chosen: Array, values: Array, objective: float) -> float:
        flat = self._flat(self.x).copy()
        flat[chosen] = values
        return self._try(self._unflat(flat), objective)

    def _newton(self, objective: float) -> float:
        chosen = np.flatnonzero(self._flat(self.x))
        return self._try_entries(chosen, newton(self._unknowns(chosen)), objective)

    def _barrier(self, objective: float, target: float, settings: Settings) -> float:
        working, x = self.working, self.x.copy()
        if not has_ridge_form(working):
            is_wanted = np.zeros(len(working.sizes), bool)
            is_wanted[working.order] = True
            chosen = np.flatnonzero(is_wanted.repeat(working.sizes * self.n_signals))
            problem = self._unknowns(chosen)
            # A floor's barrier would push the entry of a zero column up without limit.
            is_seen = problem.gram.diagonal() > 0
            if self.model.nonneg and is_seen.any() and not is_seen.all():
                problem = self._unknowns(chosen := chosen[is_seen])
            found = central_path(problem, 1e-3 * target, settings.out_of_time)
            return self._try_entries(chosen, found, objective)
        if not self.strengths @ working.norms(x):
            return 0.0
        order, positions = working.order, working.positions()
        columns, sizes = (
            working.columns.take(positions).dense(),
            working.sizes[order] // working.width,
        )
        x[positions] = interior_point(
            columns, working.design.target, sizes, self.strengths[order], self.model.ridge,
            working.norms(x)[order], 1e-3 * target, settings.out_of_time,
        )  # fmt: skip
        return self._try(x, objective)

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
