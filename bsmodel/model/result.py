"""What a solve returns."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Final, Literal, TypeAlias, TypedDict

from numpy.typing import ArrayLike

from bsmodel.display.listing import listing
from bsmodel.display.summary import Displayed
from bsmodel.display.support import support_html
from bsmodel.numerics.arrays import Array

from .layout import Layout, coefficient_table, layout_of

if TYPE_CHECKING:
    from pandas import DataFrame

    from .model import Model

Status = Literal["optimal", "converged", "max_iter", "time_limit"]
SOLVERS_RUN: Final = "solvers"  # the extra that lists them, if there were several
PRECISION: Final = "precision"  # the extra that gives that of A's products, if it is below double


class Extras(TypedDict, total=False):
    solvers: list[str]
    precision: float
    share_ruled_out: float  # by a search over supports
    fit: float  # of a refit
    supports: list[list[Hashable]]  # of each term
    latent: dict[Hashable, Array]  # LatentL21
    sigma: Array  # LOP
    blocks: Array
    noise_var: float  # ARD
    prior_variances: Array
    posterior_variances: Array


class ConvergenceWarning(UserWarning):
    """A solver stopped at a limit or short of the optimum, and returned its best point so far."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Displayed):
    """An answer from `Problem.solve`, and what is known about it.

    In a notebook it also draws the norm of each group, or the magnitude of an image.

    Attributes
    ----------
    x : ndarray of shape (n,) or (n, L), or of the problem's ``shape``
        The coefficients. Groups outside the support are exactly zero.
    intercept : number, or ndarray of shape (L,)
        Zero when the problem has none.
    objective : float
        The fit, the penalty and the ridge at x, added up.
    support : list
        The labels of the non-zero groups, in group order.
    status : str
        "optimal" is proved within ``tol``. "converged" met the stopping rule, with no proof of
        global optimality. "max_iter" and "time_limit" come with a `ConvergenceWarning`, and so does
        "converged" on a convex problem if the solver left a gap that it should have closed.
    gap : float or None
        A proved upper bound on (objective - optimum) / objective.
    solver : str
        The one that found x. If "auto" ran several, ``extras["solvers"]`` lists them in order.
    n_iter : int
        The number of iterations, as that solver counts them.
    seconds : float
        The time that the solve took.
    history : dict of ndarray
        "iteration", "objective", "gap" (NaN where unknown) and "seconds", at each check.
    extras : dict
        What only this solver or penalty gives. ``extras["precision"]`` is the relative rounding of
        an operator that works in single precision.
    """

    x: Array
    # It is complex for complex data and an array for several signals. A plain union would make
    # every typed caller test which.
    intercept: float | Any
    objective: float
    support: list[Hashable]
    status: Status
    gap: float | None
    solver: str
    n_iter: int
    seconds: float
    history: dict[str, Array]
    extras: Extras
    _formula: str = field(default="")
    _left_a_gap: bool = field(default=False)
    _grid: tuple[int, ...] = field(default=())  # the problem's shape, if x is an image
    _layout: Layout | None = field(default=None)

    def to_frame(self) -> "DataFrame":
        """A pandas table with a row for each column of A: ``name``, ``group`` and ``coefficient``.

        With several signals or classes, each has a column ``coefficient[k]``. A column of A with no
        name is called by its position. Where groups overlap, ``group`` holds tuples.
        """
        rows = self.x.reshape(-1, *self.x.shape[len(self._grid) or 1 :])
        return coefficient_table(rows, self._layout or {})

    def _summary(self) -> tuple[str, str, Sequence[tuple[str, str]]]:
        count = len(self.support)
        rows = [
            ("objective", f"{self.objective:.8g}"),
            ("gap", "no proof" if self.gap is None else f"{self.gap:.1e}"),
            ("support", f"{count} group{'s' * (count != 1)}{': ' * (count > 0)}"
                        f"{listing(self.support, 12)}"),
            ("solver", f"{self.solver}, {self.n_iter} iteration{'s' * (self.n_iter != 1)}, "
                       f"{self.seconds:.3g} s"),
        ]  # fmt: skip
        if names := self.extras.get(SOLVERS_RUN):
            rows.append(("solvers run", ", then ".join(names)))
        if precision := self.extras.get(PRECISION):
            rows.append(
                ("precision", f"A works to {precision:.1e}, which limits gap and feasibility")
            )
        return f"Result: {self.status}", self._formula, rows

    def _pictures(self) -> dict[str, str]:
        layout = self._layout or {}
        groups = layout.get("labels"), layout.get("sizes"), layout.get("indices")
        return {"support": support_html(self.x, self._grid, self.support, *groups)}


Point: TypeAlias = ArrayLike | Result


class _Description(TypedDict):
    _formula: str
    _grid: tuple[int, ...]
    _layout: Layout


def described(model: "Model") -> _Description:
    """The fields of a `Result` that come from its problem alone."""
    return {
        "_formula": model.formula, "_grid": model.source.shape or (), "_layout": layout_of(model),
    }  # fmt: skip


def stopped_short(result: Result) -> bool:
    """Whether the solver stopped at a limit, or with a gap that it should have closed."""
    return result._left_a_gap or result.status in ("max_iter", "time_limit")


def grid_of(result: Result) -> tuple[int, ...]:
    return result._grid


def is_standardized(result: Result) -> bool:
    return (result._layout or {}).get("is_standardized", False)


def formula_of(result: Result) -> str:
    return result._formula
