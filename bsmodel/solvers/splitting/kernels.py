"""`alternate` compiled, for a real problem, small or sparse, where NumPy's overhead would rule."""

import math

import numpy as np

from bsmodel.fits import L1, L2, Huber, Quantile, RadialFit, TangentFit
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import L21
from bsmodel.runtime.compiled import compiled
from bsmodel.terms import viewed_as

from .products import Dense, Sparse, adjoint, apply, solve
from .split import Point, Split


class Compiled:
    """Holds B group after group, with the intercept as a last group."""

    @staticmethod
    def applies(split: Split) -> bool:
        model = split.model
        if split.matrix is None:
            suits = model.operator.kind == "sparse" and not split.is_factorised
        else:
            suits = split.matrix.size <= 2e6 and split.m <= max(2 * split.width, 200)
            suits = suits and split.is_factorised
        return (
            type(model.penalty) is L21
            and type(model.fit) in (L1, L2, Huber, Quantile, TangentFit)
            and model.y.shape[1] == 1
            and not model.is_complex
            and suits
        )

    def __init__(self, split: Split) -> None:
        model, groups, extra = split.model, split.model.groups, int(split.model.intercept)
        self.split = split
        self.order = np.append(groups.indices, np.arange(split.n, split.width))
        self.B = (Sparse if split.matrix is None else Dense).of(split, self.order)
        self.starts = np.append(groups.starts, np.full(extra, split.width))
        scales, ones = split.group_scales, np.ones_like(split.y)
        floors = np.full(len(groups), 0.0 if model.nonneg else -math.inf)
        per_group = np.column_stack([model.strengths * scales, model.ridge * scales**2, floors])
        self.per_group = np.vstack([per_group, *[[0, 0, -math.inf]] * extra])
        # Each of these fits has the slope min(cap, |r| / softness), beside its tilt.
        fit, softness, caps = model.fit, 0 * ones, viewed_as(model.fit, RadialFit).slope(ones)
        if isinstance(fit, Huber):
            weights = fit.weight_column(split.m)
            softness, caps = 1 / np.where(weights > 0, weights, 1), fit.delta * weights
        elif isinstance(fit, L2):
            softness, caps = 1 / np.where(caps > 0, caps, 1), np.where(caps > 0, math.inf, 0)
        rows = split.row_scales
        self.per_row = np.hstack([rows * split.y, rows**2 * softness, caps / rows, fit.tilt / rows])

    def run(
        self, anchor: Point, state: Point, step: float, done: int, count: int, accelerate: bool
    ) -> tuple[Point, Point, Point]:
        """The last input and output of `alternate`, and its next input."""
        start, current = self._packed(anchor), self._packed(state)
        before, output = np.empty((2, len(current)))
        data = self.B, self.starts, self.per_group, self.per_row
        scratch = np.empty(self.split.m)
        _iterate(*data, start, current, before, output, scratch, step, done, count, accelerate)
        return self._unpacked(before), self._unpacked(output), self._unpacked(current)

    def _packed(self, point: Point) -> Array:
        """B z travels along, so that an iteration multiplies only by the non-zero groups."""
        parts = point.z[self.order], point.w, point.dual, self.split.apply(point.z)
        return np.concatenate(parts).ravel()

    def _unpacked(self, packed: Array) -> Point:
        m, n, column = self.split.m, self.split.width, packed[:, None]
        z = np.empty((n, 1))
        z[self.order] = column[:n]
        return Point(z, column[n : n + m], column[n + m : n + 2 * m])


@compiled
def _iterate(
    B: Dense | Sparse,
    starts: Array,
    per_group: Array,
    per_row: Array,
    anchor: Array,
    state: Array,
    before: Array,
    output: Array,
    mismatch: Array,
    step: float,
    done: int,
    count: int,
    accelerate: bool,
) -> None:
    n, m = starts[-1], len(mismatch)
    dual, image = state[n + m : n + 2 * m], output[n + 2 * m :]
    new_dual = output[n + m : n + 2 * m]
    for iteration in range(done, done + count):
        adjoint(B, dual, output[:n])
        for group in range(len(per_group)):
            squares = 0.0
            for j in range(starts[group], starts[group + 1]):
                output[j] = max(state[j] + step * output[j], per_group[group, 2])
                squares += output[j] ** 2
            threshold, factor = step * per_group[group, 0], 0.0
            if squares > threshold**2:
                factor = (1 - threshold / math.sqrt(squares)) / (1 + step * per_group[group, 1])
            for j in range(starts[group], starts[group + 1]):
                output[j] *= factor
        apply(B, output[:n], image)
        for i in range(m):
            given, cap = state[n + i] - step * (dual[i] + per_row[i, 3]), per_row[i, 2]
            pull = (per_row[i, 0] - given) / (step + per_row[i, 1])
            output[n + i] = given + step * min(max(pull, -cap), cap)
            mismatch[i] = 2 * (image[i] - output[n + i]) - state[n + 2 * m + i] + state[n + i]
        solve(B, mismatch, new_dual)
        for i in range(m):
            new_dual[i] = dual[i] - new_dual[i] / step
        share = 1 / (iteration + 2)
        if iteration == done + count - 1:
            for k in range(len(state)):
                before[k] = state[k]
        for k in range(len(state)):
            averaged = share * anchor[k] + (1 - share) * (2 * output[k] - state[k])
            state[k] = averaged if accelerate else output[k]
