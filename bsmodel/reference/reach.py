"""How far from a conic solver's answer the optimum can lie, in the program's units.

The solver's dual objective errs by its dual residual times that distance. Its tolerances assume a
distance of about one. It can be far greater along a combination of columns that almost cancels in
the fit, and that the penalty hardly sees.
"""

import math
from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from bsmodel.model.limits.constraints import build_constraints, open_directions
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, Matrix, as_dense, column_norms
from bsmodel.penalties import ConicPenalty, parts_of
from bsmodel.runtime.interrupt import interruptibly
from bsmodel.runtime.memory import fits_in_memory
from bsmodel.terms import viewed_as

from .conic import solve_conic
from .quantity import scale_rows
from .units import Units, largest_entries
from .user_constraints import allowed_size, normalised
from .weak_directions import ROUNDING, rows_in_fit, weights_by_signal

_NEAR = 1e2  # the solver sees this far with ease
_FAR = 1e3
# Rows are made no stiffer than the first, so that a reach up to the second is not rounding.
_STIFFEST, _ENDLESS = 1e4, 1e11
_MOST_ENTRIES = 2e6
_MOST_PROBED = 8  # directions


class Reach:
    """The longest axis of an ellipsoid around x that holds an optimum.

    Each row of the ellipsoid's matrix is something that the objective at x keeps below one: a
    residual, an entry of x, or an entry of D x. Only the loose entries of x are in it, which are
    those that the penalty alone does not keep near.
    """

    def __init__(self, model: Model, matrix: Matrix, units: Units, x: Array, value: float) -> None:
        """``x`` holds coefficients of ``matrix``, and ``value`` is its objective."""
        self.model, self.matrix, self.units, self.x, self.value = model, matrix, units, x, value
        self.limits = np.minimum(largest_entries(model, value), allowed_size(model)) / units.x
        self.loose = np.flatnonzero(self.limits > _NEAR)
        self.size = max(1.0, float((np.abs(x) / units.x[:, None]).max()))
        self.copies = x.shape[1] * (1 + model.is_complex)

    def __call__(self, harmless: float) -> float:
        """No work is spent on bringing it below ``harmless``."""
        most, model, width = float(self.limits.max()), self.model, len(self.loose)
        if most <= max(harmless, _NEAR):
            return most
        height = len(model.y) + sum(
            p.on.shape[0] for p in parts_of(model.penalty) if p.on is not None
        )
        if not _is_affordable(height, width):
            return _NEAR
        is_limited = model.nonneg or model.constraints is not None
        if is_limited and _is_affordable((height + width) * self.copies, width * self.copies):
            return min(most, self._of_all_signals(harmless))
        distinct = np.unique(weights_by_signal(model), axis=0)
        return min(most, max(_longest(self._ellipsoid(*self._rows(each))) for each in distinct))

    def _rows(self, weights: Array) -> tuple[Array, Array]:
        """For one signal: rows of size one, and the factor on each."""
        model, scales = self.model, self.units.x[self.loose]
        fit, norms = rows_in_fit(model, self.matrix[:, self.loose], weights)
        size = float((norms * scales).max()) or 1.0
        rows = [fit * (scales / size)]
        factors = [np.full(len(fit), size / (self._residual * math.sqrt(len(fit))))]
        for part in parts_of(model.penalty):
            if part.on is not None:
                limits = viewed_as(part.term, ConicPenalty).largest_entries(self.value)
                own, sizes = _unit_rows(as_dense(part.on.whole()[:, self.loose]) * scales)
                rows.append(own[limits < math.inf])
                factors.append((sizes / limits)[limits < math.inf])
        if not model.is_complex and any(map(np.iscomplexobj, rows)):  # a complex D on a real x
            rows, factors = [a.real for a in rows] + [a.imag for a in rows], 2 * factors
        return np.vstack(rows), np.concatenate(factors)

    @cached_property
    def _residual(self) -> float:
        """About the size of a residual that would cost the whole objective."""
        model, size = self.model, self.units.residual
        if model.bounds_residual or model.fit.unit:
            return size
        signs = np.resize([1.0, -1.0], model.y.shape[::-1]).T
        with np.errstate(all="ignore"):
            for _ in range(60):
                if not min(model.fit.value(s * size * signs) for s in (1, -1)) < self.value:
                    break
                size *= 3
        return size

    def _ellipsoid(self, rows: Array, factors: Array, rules: Array | None = None) -> Array:
        """Its matrix.

        A move that no row sees is of use only to the user's ``rules``, and only until it has
        changed them by as much as x does. If they do not see it either, it can only shrink x.
        """
        limits = np.resize(self.limits[self.loose], rows.shape[1])
        is_square = _is_affordable(len(limits), len(limits))
        stiff = factors.clip(max=_STIFFEST)[:, None] * rows
        if len(rows) >= len(limits) and _longest(rows) < _ENDLESS:  # they see every move
            return np.vstack([stiff, np.diag(1 / limits)])
        singular, right = _svd(rows, is_square)
        seen, unseen = np.split(right, [int(np.sum(singular > ROUNDING))])
        if not is_square:  # too wide for the unseen moves to be listed
            return stiff @ seen.conj().T
        held = [stiff, np.diag(1 / limits)]
        if rules is not None and len(rules) and len(unseen):
            singular, turn = _svd(_unit_rows(rules)[0] @ unseen.T, True)
            used, unseen = np.split(turn @ unseen, [int(np.sum(singular > ROUNDING))])
            held.append(rules @ used.T @ used / self.size)
        return np.vstack([*held, unseen / self.size])

    def _of_all_signals(self, harmless: float) -> float:
        """In real coordinates, by signal, then by real or imaginary part, then by row of x."""
        model, n, parts = self.model, len(self.x), 1 + self.model.is_complex
        each = [self._rows(weights) for weights in weights_by_signal(model)]
        each *= self.x.shape[1] // len(each)
        blocks = [
            np.block([[a.real, -a.imag], [a.imag, a.real]]) if model.is_complex else a
            for a, _ in each
        ]
        factors = np.concatenate([np.tile(own, parts) for _, own in each])
        positions, rules = (n * np.arange(self.copies)[:, None] + self.loose).ravel(), None
        if (own := model.users_rules) is not None:
            slopes = open_directions(lambda v: own.own(self._moved(v)), (n * self.copies,))
            sizes = column_norms(slopes.T)
            slopes = (sparse.diags_array(1 / np.where(sizes > 0, sizes, 1)) @ slopes)[:, positions]
            slopes = slopes[column_norms(slopes.T) > 0]
            rules = as_dense(slopes) if _is_affordable(*slopes.shape) else None
        ellipsoid = self._ellipsoid(block_diag(*blocks), factors, rules)
        if (longest := _longest(ellipsoid)) <= (enough := max(harmless, _FAR * self.size)):
            return longest
        singular, directions = _svd(ellipsoid)
        is_far = (lengths := _lengths(singular)) > enough
        if 0 < is_far.sum() <= _MOST_PROBED:
            far = np.zeros((is_far.sum(), n * self.copies))
            far[:, positions] = directions[is_far]
            near = max(lengths[~is_far].max(initial=0.0), self.size)
            return min(longest, self._allowed_along(far, near))
        return longest

    def _moved(self, move: cp.Expression) -> cp.Expression:
        """x after a move in those real coordinates, as the constraints take it."""
        table = cp.reshape(move, (len(self.x), self.copies), order="F")
        table = table[:, ::2] + 1j * table[:, 1::2] if self.model.is_complex else table
        moved = self.x + scale_rows(self.units.x, table)
        return cp.reshape(moved, self.model.x_shape, order="C")

    def _allowed_along(self, far: Array, near: float) -> float:
        """How far the constraints let x go along any mixture of these directions.

        By convexity, a feasible point beyond a box means one on its surface. So it is enough that
        none comes near that surface, with a move of up to ``near`` in every other direction.
        """
        model, length = self.model, 100 * near
        move, shares = cp.Variable(far.shape[1]), cp.Variable(len(far))
        point = self._moved(length * move)
        rules = [] if model.constraints is None else build_constraints(model.constraints, point)
        rules += [point >= 0] if model.nonneg else []
        rules = [each for rule in rules for each in normalised(rule, move)]
        rules += [cp.abs(shares) <= 1, cp.abs(move - far.T @ shares) <= near / length]
        extent = 0.0
        for side in (sign * share for share in shares for sign in (1, -1)):
            least = solve_conic(cp.Problem(cp.Minimize(side), rules)).lower_bound
            if least is None or (extent := max(extent, -least)) > 0.9:
                return math.inf
        return near + length * extent * math.sqrt(len(far))


def _is_affordable(height: int, width: int) -> bool:
    return height * width <= _MOST_ENTRIES and fits_in_memory(100 * height * width)


def _unit_rows(rows: Array) -> tuple[Array, Array]:
    sizes = column_norms(rows.T)
    return rows / np.where(sizes > 0, sizes, 1)[:, None], sizes


def _svd(rows: Array, with_null_space: bool = False) -> tuple[Array, Array]:
    is_full = with_null_space and len(rows) < rows.shape[1]
    work = rows.size * (rows.shape[1] if is_full else min(rows.shape))
    return interruptibly(lambda: np.linalg.svd(rows, full_matrices=is_full)[1:], work)


def _longest(rows: Array) -> float:
    work = rows.size * min(rows.shape)
    singular = interruptibly(lambda: np.linalg.svd(rows, compute_uv=False), work)
    return float(_lengths(singular).max(initial=0.0))


def _lengths(singular: Array) -> Array:
    return np.where(singular * _ENDLESS > 1, 1 / singular.clip(1 / _ENDLESS), math.inf)
