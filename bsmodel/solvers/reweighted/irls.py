"""The weighted ridge regression inside reweighted least squares, on a shrinking set of groups."""

import math

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, column_norms, dot
from bsmodel.penalties import ConjugatePenalty, ThresholdPenalty
from bsmodel.runtime.interrupt import interruptibly
from bsmodel.runtime.memory import require_memory
from bsmodel.solvers.common.design import Design
from bsmodel.terms import viewed_as


class WeightedRidge:
    """Minimises ½‖target - B x‖² + ridge/2 ‖x‖² + ½ Σ |xᵢ|² precisionᵢ, with B as in `Design`."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.design = Design(model, None if model.ridge else model.free_columns)
        self.rows = np.delete(np.arange(model.operator.shape[1]), self.design.absorbed)
        m, n = len(model.y), len(self.rows)
        size = (2 * m * n + 3 * min(m, n) ** 2) * model.y.itemsize
        require_memory(size, "reweighted least squares", "Use the solver 'fista'")
        columns = self.design.columns(self.rows)
        self.matrix, self.overlap = columns.dense(), columns.overlap
        self.gram: Array | None = None
        squares = np.zeros(model.operator.shape[1])
        squares[self.rows] = column_norms(self.matrix) ** 2 + model.ridge
        self.block_norms = np.sqrt(model.groups.sums(squares))

    def solve(self, precisions: Array) -> Array:
        """The whole of x. ``precisions`` has one column, or one for each signal."""
        roots, target = (precisions[self.rows] + self.model.ridge) ** -0.5, self.design.target
        if roots.shape[1] == 1:
            x = self._solve(roots, target)
        else:
            signals = range(target.shape[1])
            x = np.hstack([self._solve(roots[:, [i]], target[:, [i]]) for i in signals])
        return self.design.complete(self.rows, x, self.overlap @ x)[0]

    def prune(self, x: Array) -> None:
        """Drop the groups that are zero in every answer. ``x`` comes from ``solve``.

        The dual is 1-strongly concave, so its optimum is within √(2 gap) of any feasible point.
        """
        model, local, target = self.model, x[self.rows], self.design.target
        residual, pull = target - self.matrix @ local, model.zeros()
        pull[self.rows] = self.matrix.conj().T @ residual - model.ridge * local
        scale = min(1.0, viewed_as(model.penalty, ConjugatePenalty).dual_scale(pull))
        squares = dot(residual, residual) + model.ridge * dot(local, local)
        primal = squares / 2 + model.penalty.value(x)
        gap = primal - scale * dot(residual, target) + scale**2 * squares / 2
        radius = math.sqrt(2 * max(gap, 0) + 1e-13 * dot(target, target))
        reach = (
            scale * viewed_as(model.penalty, ThresholdPenalty).dual_norms(pull)
            + radius * self.block_norms
        )
        kept = model.groups.spread(reach >= model.strengths)[self.rows]
        if not kept.all():
            self.rows, self.matrix = self.rows[kept], self.matrix[:, kept]
            self.overlap = self.overlap[:, kept]
            self.gram = None if self.gram is None else self.gram[np.ix_(kept, kept)]

    def _solve(self, roots: Array, target: Array) -> Array:
        """Through the smaller of the two Gram systems."""
        matrix = self.matrix
        m, n = matrix.shape
        work = min(m, n) * m * n
        if n > m:
            scaled = matrix * roots.T
            adjoint = scaled.conj().T
            gram = interruptibly(lambda: scaled @ adjoint, work)
            return roots * (adjoint @ _solve_shifted(gram, target))
        if self.gram is None:
            self.gram = interruptibly(lambda: matrix.conj().T @ matrix, work)
        pull = roots * (matrix.conj().T @ target)
        return roots * _solve_shifted(roots * self.gram * roots.T, pull)


def _solve_shifted(gram: Array, target: Array) -> Array:
    """Solve (gram + I) x = target, overwriting gram. The shift always survives rounding."""
    np.fill_diagonal(gram, gram.diagonal() * (1 + 1e-15) + 1)
    return interruptibly(lambda: np.linalg.solve(gram, target), len(gram) ** 3)
