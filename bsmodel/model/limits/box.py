"""``bounds=``: a lower and an upper limit on each entry of x."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.data.arrays import numeric_array
from bsmodel.data.grids import Shape, grid_and_signals
from bsmodel.numerics.arrays import Array, read_only

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression

Bounds: TypeAlias = tuple[ArrayLike | None, ArrayLike | None]


@dataclass(frozen=True, eq=False)
class Box:
    """Both arrays are (n, L), and infinite where there is no limit."""

    low: Array
    high: Array

    @property
    def holds_zero(self) -> bool:
        return bool((self.low <= 0).all() and (self.high >= 0).all())

    def clipped(self, x: Array) -> Array:
        return np.clip(x, self.low, self.high)

    def excess(self, x: Array) -> float:
        """The largest distance of an entry from its range, relative to the size of x."""
        inside = self.clipped(x)
        distance = float(np.abs(x - inside).max())
        return distance and distance / float(max(np.abs(x).max(), np.abs(inside).max()))

    def on_rows(self, rows: Array) -> "Box":
        return Box(self.low[rows], self.high[rows])

    def to_cvxpy(self, x: "Expression") -> list["Constraint"]:
        import cvxpy as cp

        entries, low, high = cp.vec(x, order="C"), self.low.ravel(), self.high.ravel()
        is_fixed = low == high
        below, above = (np.flatnonzero(np.isfinite(side) & ~is_fixed) for side in (low, high))
        rules = [entries[below] >= low[below]] if below.size else []
        rules += [entries[above] <= high[above]] if above.size else []
        if (fixed := np.flatnonzero(is_fixed)).size:
            rules.append(entries[fixed] == low[fixed])
        return rules


def read_bounds(bounds: object, shape: Shape, n: int, nonneg: bool) -> tuple[Box | None, bool]:
    """The box and ``nonneg``, of which at most one is in force: x ≥ 0 has faster solvers."""
    if bounds is None:
        return None, nonneg
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise TypeError(
            "bounds must be a pair (low, high), each a number, an array shaped like x or None. "
            f"Got {str(bounds)[:60]}"
        )
    low = _read_side("the low bound", bounds[0], -np.inf, shape, n)
    high = _read_side("the high bound", bounds[1], np.inf, shape, n)
    low = np.maximum(low, 0) if nonneg else low
    if (is_empty := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        first = np.flatnonzero(is_empty)[0]
        raise ValueError(
            f"bounds leave no value for entry {first} of x, in C order: it must be at least "
            f"{low.flat[first]:g} and at most {high.flat[first]:g}"
            f"{' under nonneg' * nonneg}. Give them as (low, high)"
        )
    if (high == np.inf).all() and ((low == 0).all() or (low == -np.inf).all()):
        return None, bool(low[0, 0] == 0)
    return Box(read_only(low), read_only(high)), False


def _read_side(name: str, side: object, absent: float, shape: Shape, n: int) -> Array:
    values = numeric_array(name, absent if side is None else side)
    if values.dtype.kind == "c" or np.isnan(values).any():
        raise ValueError(f"{name} must be real, with no NaN. For no limit, use {absent} or None")
    grid, signals = grid_and_signals(shape, n)
    inner = n, *(signals or (1,))
    if values.shape not in ((), shape, inner, grid, (n,), (n, 1)):
        raise ValueError(f"{name} must be a number or have x's shape {shape}, got {values.shape}")
    return np.broadcast_to(values.reshape(n, -1) if values.ndim else values, inner).copy()
