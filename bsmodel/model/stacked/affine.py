"""The user's constraints as matrices, where they are all affine."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bsmodel.model.limits.compiling import compiled
from bsmodel.model.limits.constraints import as_list, build_constraints
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array, column_norms
from bsmodel.runtime.quiet import without_warnings
from bsmodel.terms.atoms import is_kind

from .rows import flat

if TYPE_CHECKING:
    from cvxpy import Constraint, Variable
    from scipy.sparse import csr_array

_MOST_SUMMED = 2000  # the matrix of a cumulative sum is dense
_COMPARISONS = "inequality", "equality", "nonneg", "nonpos", "zero"


class Affine(NamedTuple):
    """``matrix @ v <= limits``, with unit rows, on the real coordinates v of x in C order."""

    matrix: "csr_array"
    limits: Array
    is_equality: Array


def is_affine(model: Model) -> bool:
    """Whether the user's constraints, if there are any, are all affine == and <=."""
    if (rules := model.users_rules) is None:
        return True
    import cvxpy as cp

    x = cp.Variable(model.x_shape, complex=model.is_complex)
    constraints = as_list(rules.own, x)
    atoms = {kind.__name__ for c in constraints for side in c.args for kind in side.atoms()}
    return all(map(_is_affine, constraints)) and not ("cumsum" in atoms and x.size > _MOST_SUMMED)


def _is_affine(constraint: "Constraint") -> bool:
    return is_kind(constraint, *_COMPARISONS) and all(side.is_affine() for side in constraint.args)


def read_affine(model: Model) -> Affine | None:
    """As they stand now: a Parameter, or an array that the function uses, may change later."""
    if (rules := model.users_rules) is None or not is_affine(model):
        return None
    import cvxpy as cp
    from scipy import sparse

    size = model.zeros().view(float).size
    v = cp.Variable(size)
    x = (v[::2] + 1j * v[1::2] if model.is_complex else v).reshape(model.x_shape, order="C")
    if not (constraints := build_constraints(rules.own, x)):
        return None
    with without_warnings():
        data = compiled(cp.Problem(cp.Minimize(cp.sum(v)), constraints)).data
    matrix, limits = sparse.csr_array(data["A"]), data["b"]
    is_equality = np.arange(len(limits)) < data["dims"].zero
    if matrix.shape[1] != size:  # CVXPY gave an atom variables of its own, as it does cumsum
        matrix, limits, is_equality = _by_evaluation(constraints, v)
    matrix.eliminate_zeros()
    norms = column_norms(matrix.T)
    always_holds = (norms == 0) & np.where(is_equality, limits == 0, limits >= 0)
    kept = np.flatnonzero((limits < np.inf) & ~always_holds)
    scales = 1 / np.where(norms > 0, norms, 1)[kept]
    if not kept.size:
        return None
    matrix = sparse.csr_array(sparse.diags_array(scales) @ matrix[kept])
    return Affine(matrix, scales * limits[kept], is_equality[kept])


def _by_evaluation(constraints: list["Constraint"], v: "Variable") -> Affine:
    """A column at a time, from a multiple so large that no constant swamps it."""
    from scipy import sparse

    def rows_at(point: Array) -> list[Array]:
        v.value = point
        return [flat(np.asarray(c.expr.value, complex)) for c in constraints]

    at_zero, far = rows_at(np.zeros(v.size)), 2.0**200
    kinds = [
        np.full(len(r), is_kind(c, "equality")) for c, r in zip(constraints, at_zero, strict=True)
    ]
    rows = np.flatnonzero(np.isfinite(offsets := np.concatenate(at_zero)))
    images = (np.concatenate(rows_at(far * np.eye(1, v.size, j)[0])) for j in range(v.size))
    columns = [sparse.csr_array((image[rows] - offsets[rows])[None] / far) for image in images]
    matrix = sparse.csr_array(sparse.vstack(columns).T)
    return Affine(matrix, -offsets[rows], np.concatenate(kinds)[rows])
