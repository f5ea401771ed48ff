"""Fit again on a support with no penalty, to remove the shrinkage."""

import time
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.data.operators import Operator, read_operator
from bsmodel.data.operators.restricted import Restricted, on_basis, on_columns
from bsmodel.fits import L2
from bsmodel.model.derived.duality import can_span_free_columns
from bsmodel.model.limits.box import Box
from bsmodel.model.limits.restrictions import Restrictions
from bsmodel.model.model import FEASIBILITY_TOL, Model
from bsmodel.model.result import Result, described
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import L21
from bsmodel.solvers import session
from bsmodel.solvers.declaration import Settings
from bsmodel.solvers.proximal import CONJUGATE_GRADIENTS, FISTA

from .faces import Face, face_of

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression
    from scipy.sparse import csc_array

# By products: the solver, and its tolerance. `fista` asks a thousandth of it from its gradient.
_ITERATIVE = ((CONJUGATE_GRADIENTS, 1e-6), (FISTA, 1e-3))


def refit(model: Model, x: Array) -> Result:
    if model.users_rules:
        raise ValueError("refit would break the constraints. Use problem.replace(constraints=None)")
    started, found = time.perf_counter(), unpenalised_fit(model, x)
    intercept = np.asarray(found.intercept)
    return replace(
        found,
        x=model.users_x(found.x),
        intercept=model.users_intercept(found.x, intercept),
        objective=model.objective(found.x, intercept),
        support=(groups := model.named_groups or model.groups).named(groups.nonzero(found.x)),
        status="converged" if found.status == "optimal" else found.status,  # not of this problem
        gap=None,
        solver="refit",
        seconds=time.perf_counter() - started,
        extras={"fit": found.objective, **session.extras_of(model, found.x)},
        **described(model),
    )


def unpenalised_fit(model: Model, x: Array) -> Result:
    """The problem's own fit, or least squares for a noise bound, on the zeros of x and of D x."""
    face = face_of(model, x)
    pieces, box = face.pieces, _box_of_pieces(model, face.pieces)
    if not face.width:
        return _at_zero(model)
    if pieces.nnz == face.width:
        operator = on_columns(model.operator, pieces.indices)
    else:
        operator = on_basis(model.operator, pieces)
    rules = None if box is None else Restrictions(box=box)
    restricted = replace(_unpenalised(model, operator), nonneg=model.nonneg, constraints=rules)
    start = pieces.T @ x
    if face.equations is not None:
        result = _on_equations(restricted, face, start)
    else:
        result = _solved(restricted, start, model.groups.owner[pieces.indices[pieces.indptr[:-1]]])
    whole = pieces @ result.x
    return replace(result, x=whole if model.box is None else model.box.clipped(whole))


def _unpenalised(model: Model, operator: Operator) -> Model:
    fit, groups = L2() if model.bounds_residual else model.fit, Grouping.equal(1, operator.shape[1])
    penalty = L21(0.0).bound_to(groups, ())
    return Model(operator, model.y, fit, penalty, groups, intercept=model.intercept)


def _at_zero(model: Model) -> Result:
    """Only the intercept is left to fit."""
    result = session.solve(_unpenalised(model, read_operator(np.zeros((len(model.y), 1)))))
    return replace(result, x=model.zeros())


def _solved(model: Model, start: Array, labels: Array | None = None) -> Result:
    """``labels`` give the group of each unknown."""
    if isinstance(model.operator, Restricted) or not can_span_free_columns(model):
        start = model.pulled_inside(start)
        for solver, tol in _ITERATIVE:
            if solver.objection(model) is None:
                if solver is CONJUGATE_GRADIENTS:
                    solver = replace(solver, run=partial(solver.run, labels=labels))
                return session.run(solver, model, Settings(solver.max_iter, tol, x0=start))
    return session.solve(model, x0=start)


def _on_equations(model: Model, face: Face, start: Array) -> Result:
    """In coordinates that meet them. Only if that leaves the bounds do they become constraints."""
    basis = face.solutions(model.is_complex)
    if not basis.shape[1]:
        result = _at_zero(model)
    else:
        is_formed = isinstance(basis, np.ndarray)
        operator = (on_basis if is_formed else Restricted)(model.operator, basis)
        coordinates = (basis.conj().T if is_formed else basis) @ start
        result = _solved(_unpenalised(model, operator), coordinates)
        result = replace(result, x=basis @ result.x)
    if max(model.violations(result.x).values(), default=0.0) <= 1e-6 * FEASIBILITY_TOL:
        return replace(result, x=np.maximum(result.x, 0)) if model.nonneg else result
    if not face.can_factorise:
        raise ValueError(
            "refit cannot keep both the bounds and the zeros of D x on this many unknowns, unless "
            "D takes first differences. Use problem.replace(bounds=None, nonneg=False)"
        )
    normals = face.normals(model.is_complex)

    def equations(z: "Expression") -> list["Constraint"]:
        return [normals @ z == 0]

    rules = Restrictions(equations, model.box) if len(normals) else model.constraints
    return session.solve(replace(model, constraints=rules), x0=start)


def _box_of_pieces(model: Model, pieces: "csc_array") -> Box | None:
    """A piece must lie within the bounds of all its entries."""
    if (box := model.box) is None:
        return None
    rows, firsts = pieces.indices, pieces.indptr[:-1]
    low = np.maximum.reduceat(box.low[rows], firsts) / pieces.data[firsts, None]
    high = np.minimum.reduceat(box.high[rows], firsts) / pieces.data[firsts, None]
    others = np.setdiff1d(np.arange(len(box.low)), rows)
    if (low > high).any() or not box.on_rows(others).holds_zero:
        raise ValueError(
            "refit keeps the zeros of x, and no point with those zeros is within the bounds. Give "
            "it an x within them"
        )
    return Box(low, high)
