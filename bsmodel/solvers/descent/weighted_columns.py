"""The held columns of A as a Newton step sees them: weighted, and with a span projected out."""

from functools import cached_property

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.solvers.common.design import Columns, Design
from bsmodel.solvers.common.rows import ComplexRows, RealRows

from .held_columns import HeldColumns, extended_gram
from .rows import dense_rows


class WeightedColumns:
    """Products go through the held columns, so new weights cost no copy in double precision."""

    def __init__(self, held: HeldColumns, design: Design) -> None:
        self.held, self.design = held, design

    @cached_property
    def whole(self) -> Columns:
        return self.take(np.arange(len(self.held.indices)))

    def residual(self, x: Array) -> Array:
        return self.design.target - self.design.centred(self.design.weighted(self.held.apply(x)))

    def correlate(self, residual: Array) -> Array:
        return self.held.correlate(self.design.weighted(residual))

    def gram(self, known: Array | None = None) -> Array:
        return extended_gram(self.whole, known)

    def rounded(self, known: RealRows | ComplexRows | None, spare: int) -> RealRows | ComplexRows:
        if not self.design.model.operator.is_complex:
            return dense_rows(self.held.rows, self.held.picks, known, spare, self.design)
        rows = np.ascontiguousarray(self.whole.matrix.T)
        return dense_rows(rows, np.arange(len(rows)), known, spare)

    def take(self, positions: Array) -> Columns:
        return self.design.projected(self.held.take(positions).matrix)
