"""The best x at which the varied term of the penalty is zero."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.data.operators import Operator, read_operator
from bsmodel.model.infeasible import InfeasibleError
from bsmodel.model.limits.box import Box
from bsmodel.model.limits.restrictions import Restrictions
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, Matrix, as_dense, column_norms
from bsmodel.penalties import L21, Composite, Penalty
from bsmodel.runtime.memory import require_memory
from bsmodel.solvers.session import solve_quietly

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression

# For the unpenalised groups, where rounding often keeps the last digits of the gap open.
_MOST_ITERATIONS = 3000


def null_fit(model: Model) -> Array:
    """For a lone term on x: with every penalised group at zero."""
    if model.groups.overlap:  # which columns are free is all that matters
        alone = Grouping.equal(1, model.operator.shape[1])
        penalty = L21(1.0, weights=model.penalty.column_strengths)
        model = replace(model, groups=alone, penalty=penalty.bound_to(alone, ()))
    x, free = model.zeros(), (model.strengths == 0).nonzero()[0]
    if free.size:
        restricted, rows = model.on_groups(free, np.zeros(len(free)))
        x[rows] = solve_quietly(restricted, _MOST_ITERATIONS, tol=1e-12).best.x
    return x


def null_fit_of_sum(model: Model, penalty: Composite, flat: Matrix) -> Array | None:
    """In the span of the orthonormal columns ``flat``. None if no such x is feasible."""
    from bsmodel.reference.solve import solve_reference

    x = model.zeros()
    if flat.shape[1]:
        inner = _in_span(model, penalty, flat)
        if isinstance(inner.penalty, Composite) or inner.constraints or inner.bounds_residual:
            try:
                x = flat @ solve_reference(inner).x
            except InfeasibleError:
                return None
        else:
            x = flat @ solve_quietly(inner, _MOST_ITERATIONS, tol=1e-12).best.x
    return x if model.objective(x) < np.inf else None


def _in_span(model: Model, penalty: Composite, flat: Matrix) -> Model:
    """The problem in the coefficients of those columns, without the varied term."""
    count = flat.shape[1]
    held = tuple(
        replace(part, on=times_basis(part.on, flat), grid=None)
        for position, part in enumerate(penalty.pairs)
        if position != penalty.varied
    )
    rest: Penalty = Composite(held, count) if held else L21(0.0)
    groups, zeros = Grouping.equal(1, count), model.zeros()
    box = Box(zeros, zeros + np.inf) if model.nonneg else model.box

    def limits(coefficients: "Expression") -> list["Constraint"]:
        return [] if box is None else box.to_cvxpy(flat @ coefficients)

    return replace(
        model.unframed(), operator=times_basis(model.operator, flat), groups=groups,
        penalty=rest.bound_to(groups, ()), nonneg=False, memory=None,
        constraints=None if box is None else Restrictions(limits),
    )  # fmt: skip


def times_basis(operator: Operator | None, basis: Matrix) -> Operator:
    """Their product, in memory. None stands for the identity."""
    if operator is None:
        return read_operator(basis)
    size = 16 * max(operator.shape) * basis.shape[1]
    if operator.kind != "sparse":
        require_memory(size, f"a product with {basis.shape[1]} unpenalised directions")
    product = operator.matrix @ basis if operator.is_in_memory else operator.apply(as_dense(basis))
    # What is left of a direction that the operator cancels is rounding, which a solver would fit.
    noise = 100 * operator.precision * operator.typical_column_norm
    return read_operator(product * (column_norms(product) > noise))
