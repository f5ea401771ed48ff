"""The user's own CVXPY constraints: checking them, and measuring how far an x is outside."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.memory import require_memory
from bsmodel.runtime.quiet import without_warnings
from bsmodel.terms.atoms import (
    atoms_in,
    coefficients_in,
    domain,
    is_kind,
    is_rounded_power,
    value_of,
)

from .compiling import compiled

# The step, relative to x, over which a constraint's slope is measured.
_STEP = 1e-4
_BYTES_PER_COEFFICIENT = 100  # at the peak of compiling
# Affine atoms that cannot make an infinity from moderate numbers.
_PLAIN = {"AddExpression", "NegExpression", "MulExpression", "multiply", "Sum", "Promote", "index"}

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression, Variable
    from scipy.sparse import csr_array

Constraints: TypeAlias = Callable[["Expression"], "Constraint | Sequence[Constraint]"]


def as_list(function: Constraints, x: "Expression") -> list["Constraint"]:
    """Call the user's function, and check what it returns."""
    import cvxpy as cp

    try:
        made = function(x)
    except Exception as error:
        if str(error).startswith("constraints "):  # from a function that this one wraps
            raise
        raise (TypeError if isinstance(error, TypeError) else ValueError)(
            f"constraints raised {type(error).__name__} on a CVXPY expression of shape {x.shape}: "
            f"{error}\nWrite it with CVXPY's operators and atoms, as lambda x: [cp.abs(x) <= 1] is"
        ) from error
    made = [made] if isinstance(made, cp.Constraint) else made
    if not isinstance(made, list | tuple) or not all(isinstance(c, cp.Constraint) for c in made):
        raise TypeError(
            "constraints must return a list of CVXPY constraints, as lambda x: [x <= 1] does, "
            f"but it returned {type(made).__name__}: {str(made)[:80]}"
        )
    return list(made)


def build_constraints(function: Constraints, x: "Expression") -> list["Constraint"]:
    """The user's constraints, followed by the domains of their atoms."""
    declared = as_list(function, x)
    if fault := _first(declared, _bad_number):
        raise ValueError(fault)
    domains = [rule for c in declared for side in c.args for rule in domain(side)]
    return [_as_comparison(constraint) for constraint in declared] + domains


def _as_comparison(constraint: "Constraint") -> "Constraint":
    if is_kind(constraint, "nonneg"):
        return constraint.args[0] >= 0
    if is_kind(constraint, "nonpos"):
        return constraint.args[0] <= 0
    return constraint.args[0] == 0 if is_kind(constraint, "zero") else constraint


def check_constraints(function: object, shape: tuple[int, ...], is_complex: bool) -> None:
    import cvxpy as cp

    if not callable(function):
        raise TypeError(
            "constraints must be a function of the CVXPY variable, such as lambda x: [x <= 1], "
            f"not {type(function).__name__}"
        )
    x = cp.Variable(shape, complex=is_complex)
    declared = as_list(function, x)
    fault = _first(declared, lambda constraint: _bad_form(constraint, x))
    if not fault:  # CVXPY aborts the process if it runs out of memory
        sides = ([c.expr] if is_kind(c, "equality", "inequality") else c.args for c in declared)
        count = sum(coefficients_in(side) for both in sides for side in both)
        require_memory(
            _BYTES_PER_COEFFICIENT * count,
            "the matrix of the constraints",
            "Let each row involve fewer entries of x",
        )
    # A Parameter may get its value between the declaration and the solve.
    if not (fault or _first(declared, _unset_parameter)):
        fault = _conic_fault(declared, for_scip=False)
    if fault:
        raise ValueError(fault)


def constraints_objection(
    function: Constraints, shape: tuple[int, ...], is_complex: bool, for_scip: bool
) -> str | None:
    """Why the conic solver, or SCIP, cannot take the constraints as they now stand."""
    import cvxpy as cp

    return _conic_fault(as_list(function, cp.Variable(shape, complex=is_complex)), for_scip)


def _first(
    declared: list["Constraint"], fault_of: Callable[["Constraint"], str | None]
) -> str | None:
    for position, constraint in enumerate(declared):
        if fault := fault_of(constraint):
            return f"constraints: number {position} {fault}"
    return None


def _bad_form(constraint: "Constraint", x: "Expression") -> str | None:
    import cvxpy as cp

    if is_kind(constraint, "finiteset"):
        return "is a FiniteSet, which is not convex. Give its range, or extend problem.to_cvxpy()"
    if is_kind(constraint, "oprelentrconequad"):
        return "is a cone whose violation CVXPY cannot measure. Extend problem.to_cvxpy() instead"
    if not constraint.is_dcp() or cp.Problem(cp.Minimize(0), [constraint]).is_mixed_integer():
        return "is not convex by CVXPY's DCP rules. Rewrite it"
    if any(variable is not x for variable in constraint.variables()):
        return (
            "has a variable of its own, so x alone could not be checked against it. Extend "
            "problem.to_cvxpy() instead"
        )
    return None


def _unset_parameter(constraint: "Constraint") -> str | None:
    if any(parameter.value is None for parameter in constraint.parameters()):
        return "has a Parameter with no value. Set its .value, or write a number in its place"
    return None


def _bad_number(constraint: "Constraint") -> str | None:
    if fault := _unset_parameter(constraint):
        return fault
    for leaf in constraint.constants() + constraint.parameters():
        if np.isnan(leaf.value.data if hasattr(leaf.value, "nnz") else leaf.value).any():
            return "holds a NaN. Replace it by a number, or leave that row out"
    return None


def _conic_fault(declared: list["Constraint"], for_scip: bool) -> str | None:
    fault = _first(declared, _bad_number)
    # Compiling one by one is slow, so it only serves to name the culprit.
    if not (fault or all(map(_is_plain, declared))) and _compile_fault(declared, for_scip):
        return _first(declared, lambda constraint: _compile_fault([constraint], for_scip))
    return fault


def _is_plain(constraint: "Constraint") -> bool:
    """Whether it compares real affine sides with moderate numbers, and so is sure to compile."""
    leaves = (leaf.value for leaf in constraint.constants() + constraint.parameters())
    numbers = [value.data if hasattr(value, "nnz") else value for value in leaves]
    atoms = {kind.__name__ for side in constraint.args for kind in side.atoms()}
    is_moderate = all(np.isrealobj(each) and (np.abs(each) < 1e30).all() for each in numbers)
    return is_moderate and has_rows(constraint) and constraint.expr.is_affine() and atoms <= _PLAIN


def _compile_fault(constraints: list["Constraint"], for_scip: bool) -> str | None:
    import cvxpy as cp

    infinite = (
        "holds an infinite number that is not an absent bound, as in x <= inf. Make it finite"
    )
    anchor = cp.Variable() >= 0  # CVXPY compiles no program without a variable
    try:
        with without_warnings():
            program = cp.Problem(cp.Minimize(0), [anchor, *constraints])
        data = compiled(program).data
    except MemoryError:
        raise
    except Exception as error:
        if "NaN" in str(error):
            return infinite
        return f"cannot be compiled by CVXPY ({type(error).__name__}: {error}). Rewrite it"
    cones, sides = data["dims"], data["b"].copy()
    bounds = sides[cones.zero : cones.zero + cones.nonneg]
    bounds[bounds == np.inf] = 0
    if not (np.isfinite(sides).all() and np.isfinite(data["A"].data).all()):
        return infinite
    atoms = (atom for c in constraints for side in c.args for atom in atoms_in(side))
    needs = {
        "an exponential": cones.exp,
        "a semidefinite": cones.psd,
        "a power": cones.p3d or getattr(cones, "pnd", None) or any(map(is_rounded_power, atoms)),
    }
    if for_scip and (cone := next((name for name, used in needs.items() if used), None)):
        return (
            f"needs {cone} cone, which the mixed-integer solver SCIP lacks. Write it with linear "
            "and second-order cone constraints, or use a convex penalty"
        )
    return None


def open_directions(function: Constraints, shape: tuple[int, ...]) -> "csr_array":
    """A matrix G such that no constraint ends a real direction d with G d ≥ 0, in C order.

    That is exact for affine constraints. Whatever lies inside another atom is held still.
    """
    import cvxpy as cp
    from scipy import sparse

    x = cp.Variable(int(np.prod(shape)))
    rules = build_constraints(function, x.reshape(shape, order="C"))
    with without_warnings():
        program = cp.Problem(cp.Minimize(cp.sum(x)), rules)
    data = compiled(program).data
    rows, cones = sparse.csr_array(data["A"])[:, np.flatnonzero(data["c"])], data["dims"]
    is_two_sided = np.ones(rows.shape[0], bool)
    is_two_sided[cones.zero : cones.zero + cones.nonneg] = False
    return sparse.vstack([-rows[np.isfinite(data["b"])], rows[is_two_sided]], format="csr")


def on_rows(function: Constraints, rows: Array, n: int) -> Constraints:
    """The same constraints for a variable that holds only these rows of x."""
    from scipy import sparse

    embedding = sparse.eye_array(n, format="csc")[:, rows]
    return lambda kept: function(embedding @ kept)


def _probes(shape: tuple[int, ...]) -> list[Array]:
    return [np.ones(shape), *np.random.default_rng(0).uniform(-1, 1, (3, *shape))]


def constraint_sizes(
    constraint: "Constraint", variable: "Variable", magnitude: Array | float
) -> Array:
    """How large the terms of each row get when ``variable`` has entries of this magnitude."""
    sizes = np.zeros(constraint.shape if has_rows(constraint) else ())
    for probe in _probes(variable.shape):
        variable.value = probe * magnitude
        for side in constraint.args:
            with np.errstate(all="ignore"):  # a probe may meet an atom's pole
                values = np.nan_to_num(np.abs(value_of(side)), posinf=0.0)
            sizes = np.maximum(sizes, values if has_rows(constraint) else np.max(values))
    variable.value = None
    return np.where(sizes > 0, sizes, 1.0)


def _sizes_near(
    constraint: "Constraint", variable: "Variable", x: Array, magnitude: float
) -> Array:
    """The same from the slopes at x, since a steep atom such as exp is far larger elsewhere."""
    sizes = np.zeros(constraint.shape)
    for side in constraint.args:
        variable.value = x
        here = value_of(side, magnitude)
        sizes = np.maximum(sizes, np.abs(here))
        for probe in _probes(x.shape):
            variable.value = x + _STEP * magnitude * probe
            sizes = np.maximum(sizes, np.abs(value_of(side, magnitude) - here) / _STEP)
    return np.where(sizes > 0, sizes, np.inf)


def has_rows(constraint: "Constraint") -> bool:
    """Whether it compares two sides entry by entry, unlike a cone."""
    return is_kind(constraint, "inequality", "equality")


def shortfall(constraint: "Constraint", magnitude: float = 0.0) -> Array:
    """By how much each row fails at the variable's value. Domains are constraints of their own."""
    if not is_kind(constraint, "inequality"):
        return np.asarray(np.abs(constraint.residual))
    left, right = (value_of(side, magnitude) for side in constraint.args)
    return np.where(left <= right, 0.0, left - right)


def constraint_violation(function: Constraints, x: Array) -> float:
    """The worst violation, relative to the size of the terms in its row."""
    import cvxpy as cp

    variable = cp.Variable(x.shape, complex=np.iscomplexobj(x))
    worst, magnitude = 0.0, float(np.abs(x).max())
    for constraint in build_constraints(function, variable):
        with np.errstate(all="ignore"):
            variable.value = x
            if not (missed := shortfall(constraint, magnitude)).any():
                continue
            sizes = constraint_sizes(constraint, variable, magnitude)
            if has_rows(constraint) and not constraint.expr.is_affine():
                sizes = np.minimum(sizes, _sizes_near(constraint, variable, x, magnitude))
            relative = np.nan_to_num(missed / sizes, nan=np.inf, posinf=np.inf)
        worst = max(worst, float(np.max(relative)))
    return worst
