"""Mehrotra's predictor and corrector on the homogeneous embedding, as in Clarabel.

Each step divides through by τ and measures from the present x, so that large terms have cancelled.
"""

import math
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.reference.clarabel_call import Program, Solution

from .cones import SecondOrder
from .factor import Factor, independent_columns

_EPS = float(np.finfo(float).eps)
MOST_UNKNOWNS = 500  # in x. Its program has more, and the limits below decide
_MOST_WORK, _MOST_ENTRIES, _MOST_STEPS = 3e8, 1e6, 100
_TOLERANCE = 1e-14  # relative to the objective
_NOTHING = 1e-32  # a gap at which an optimum of zero is as near as it can be
_NO_POINT_WITHIN = 1e12  # units, which counts as infeasible
_EQUATION = 1e20  # its weight, over the largest of any other row
_SHARE = 0.95  # of the way to the boundary


def can_solve_densely(program: Program) -> bool:
    (m, n), dims = program.A.shape, program.dims
    is_known = m == dims.zero + dims.nonneg + sum(dims.soc)
    is_diagonal = program.P.count_nonzero() == np.count_nonzero(program.P.diagonal())
    return is_known and is_diagonal and m * n <= _MOST_ENTRIES and (m + n) * n**2 <= _MOST_WORK


def solve_densely(program: Program, max_iter: int, deadline: float) -> Solution:
    """Equations and unknowns that repeat others are left out, but count in the residuals."""
    A, b, c, squares = program.A.toarray(), program.b, program.c, program.P.diagonal()
    equations = independent_columns(A[: program.dims.zero].T)
    rows = np.append(equations, np.arange(program.dims.zero, len(b)))
    linear = np.flatnonzero(squares == 0)
    kept = np.union1d(np.flatnonzero(squares), linear[independent_columns(A[rows][:, linear])])
    # The last row says that 0 ≤ 1, so that there is always a cone.
    cones = SecondOrder(np.array([1] * program.dims.nonneg + [*program.dims.soc, 1]))
    matrix = np.vstack([A[rows][:, kept], np.zeros(len(kept))])
    path = _Path(matrix, np.append(b[rows], 1), c[kept], squares[kept], cones)
    x, s, z = np.zeros(len(c)), np.zeros(len(b)), np.zeros(len(b))
    with np.errstate(all="ignore"):  # a breakdown shows in the length of a step
        status = path.follow(min(max_iter, _MOST_STEPS), deadline)
        x[kept], s[rows], z[rows] = path.best.x, path.best.s[:-1], path.best.z[:-1]
        curved = float(x @ (squares * x)) / 2
        primal = _largest(A @ x + s - b) / max(_largest(b) + _largest(x) + _largest(s), 1)
        dual = _largest(squares * x + c + z @ A) / max(_largest(c) + _largest(x) + _largest(z), 1)
        values = float(c @ x) + curved, -float(b @ z) - curved
    return Solution(
        status, x.tolist(), s.tolist(), z.tolist(), *values, primal, dual, path.count, 0
    )


class _Point(NamedTuple):
    x: Array
    s: Array
    z: Array
    kappa: float


class _Path:
    """Minimises ½ Σ squares x² + cᵀx. The first rows of b - A x are zero, the rest in the cones."""

    def __init__(self, A: Array, b: Array, c: Array, squares: Array, cones: SecondOrder) -> None:
        self.A, self.b, self.c, self.squares, self.cones = A, b, c, squares, cones
        self.first, self.roots = len(b) - len(cones.centre), np.diag(np.sqrt(squares))[squares > 0]
        centre = np.append(np.zeros(self.first), cones.centre)
        self.best, self.count = _Point(np.zeros(len(c)), centre, centre, 1.0), 0

    def follow(self, limit: int, deadline: float) -> str:
        """Until the gap is closed or lost in rounding. Returns a status of Clarabel's."""
        A, b, c, sizes = self.A, self.b, self.c, np.abs(self.A)
        point: _Point | None = self.best
        least = reached = math.inf
        with suppress(np.linalg.LinAlgError):
            while point is not None:
                x, s, z, kappa = point
                terms = np.abs(z) @ sizes
                if -(b @ z) > _NO_POINT_WITHIN * _largest(np.abs(z @ A) + _EPS * terms):
                    return "PrimalInfeasible"
                gap = s @ z + kappa
                imbalance = np.abs(c + self.squares * x + z @ A) - 4 * _EPS * terms
                error = gap + imbalance.clip(0) @ np.maximum(np.abs(x), 1)
                error += np.abs(A @ x + s - b) @ np.abs(z)
                value = abs(x @ (c + self.squares * x / 2))
                if error < least or value > 2 * reached:  # an early point may see too little
                    self.best, least, reached = point, error, value
                rounding = _EPS * (terms @ np.abs(x) + np.abs(z) @ np.abs(b))
                is_spent = self.count >= limit or time.perf_counter() >= deadline
                if error <= _TOLERANCE * value or gap <= rounding / 100 + _NOTHING or is_spent:
                    break
                self.count += 1
                point = self._after(point)
        return "AlmostSolved"

    def _after(self, point: _Point) -> _Point | None:
        (x, s, z, kappa), cones, first, m = point, self.cones, self.first, len(self.b)
        c, b = self.c + self.squares * x, self.b - self.A @ x
        cones.scale(s[first:], z[first:])
        rows = cones.divided(self.A[first:])
        weight = _EQUATION * max(_largest(rows), _largest(self.roots), 1)
        if not weight < 1e150:
            return None
        factor = Factor(np.vstack([weight * self.A[:first], rows, self.roots]))

        def scaled(v: Array) -> Array:
            return np.r_[weight * v[:first], cones.divided(v[first:]), np.zeros(len(self.roots))]

        side, missed, imbalance = scaled(b), scaled(b - s), c + z @ self.A
        x_rate, u_rate = factor.solve(-c, side)

        def direction(share: float, aim: Array, kappa_aim: float) -> tuple[_Point, float, float]:
            """The scaled change that removes this share of the residuals, dτ, and its approach."""
            goal = share * missed
            goal[first:m] -= aim
            dx, u = factor.solve(-share * imbalance, goal)
            rise = share * (kappa + b @ z) + kappa_aim + c @ dx + side @ u
            rise /= u_rate @ u_rate + kappa
            u = u + rise * u_rate
            change = _Point(dx + rise * x_rate, aim - u[first:m], u[:m], kappa_aim - kappa * rise)
            ends = cones.approach(u[first:m]), cones.approach(change.s), -change.kappa / kappa
            return change, rise, float(np.max([*ends, -rise]))

        nothing = 0 * cones.centre
        guess, rise, approach = direction(1, cones.aim(0, nothing, nothing), -kappa)
        centring, trust = (1 - 1 / max(approach, 1)) ** 3, 1 if approach < 10 else 1 / approach
        mu = centring * (s @ z + kappa) / (cones.degree + 1)
        aim = cones.aim(mu, trust * guess.z[first:], guess.s)
        change, rise, approach = direction(
            1 - centring, aim, mu - kappa - trust * rise * guess.kappa
        )
        if not (length := 1 / max(approach / _SHARE, 1)) > 1e-8:
            return None
        tau = 1 + length * rise
        return _Point(
            x + length * change.x / tau,
            (s + length * np.append(np.zeros(first), cones.times(change.s))) / tau,
            (z + length * scaled(change.z)[:m]) / tau,
            (kappa + length * change.kappa) / tau,
        )


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))
