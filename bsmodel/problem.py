"""The problem that users hold."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack, cast

from numpy.typing import ArrayLike

from . import tables
from .data.grids import Integers
from .data.groups import Groups, as_groups
from .data.inputs import GroupsLike, MatrixLike, Seed
from .data.scalars import number
from .display.records import Records
from .display.summary import Displayed
from .fits import L2, CustomFit, Fit
from .model.frame import Standardize
from .model.limits.box import Bounds
from .model.limits.constraints import Constraints
from .model.model import Model
from .model.result import Point, Result
from .model.stated.arguments import Arguments, kept
from .model.stated.declare import declare
from .model.stated.points import read_point, read_x, stated_objective, stated_x
from .model.stated.relaxing import relaxed_arguments
from .numerics.arrays import Array
from .penalties import CustomPenalty, Penalty
from .pickles import LATER_ARGUMENTS, with_plain_terms
from .selection.comparison import compare
from .selection.criteria import Selection
from .selection.cross_validation import Loss, Rule, cross_validate
from .selection.each import solve_each
from .selection.folds import Folds
from .selection.lam_max import lam_max
from .selection.parameter import varying
from .selection.path import Path, path
from .selection.refit import refit
from .solvers import session, table
from .solvers.session import Callback
from .verification.report import Report
from .verification.verify import verify

if TYPE_CHECKING:
    import cvxpy
    from distributed import Client

_LEAST_SQUARES = L2()


class Problem(Displayed):
    """Minimise fit(A x + intercept, y) + penalty(x) + ridge/2 ‖x‖² over x.

    Nothing is divided by the number of rows, and nothing is standardised unasked. A problem is
    immutable, but it may share memory with A and y: do not change them afterwards. Each argument
    can be read back as an attribute, such as ``problem.groups``, and changed with `replace`.

    Parameters
    ----------
    A : array-like, DataFrame, sparse matrix or linear operator, of shape (m, n)
        Real or complex. A memory-mapped or Dask array is read in passes.
    y : array-like
        Of shape (m,), or (m, L) for jointly sparse signals. An image of m entries is read flat.
    penalty : a penalty
        Such as ``L21(0.1)``, or a sum such as ``L21(0.1) + TotalVariation(0.05)``.
    fit : a fit
        How the prediction is compared with y. The default is least squares, `L2`.
    groups : optional
        None for each column alone, a block size, one label per column, a list of index lists, a
        dict of name to columns, or `Groups`.
    ridge : float
        The strength of the squared norm.
    nonneg : bool
        Require x ≥ 0.
    intercept : bool
        Fit an unpenalised constant for each signal.
    constraints : function, optional
        From the CVXPY variable to a list of CVXPY constraints.
    bounds : pair, optional
        ``(low, high)``, each a number, an array shaped like x, or None for no limit.
    real : bool
        Require a real x although the data are complex.
    shape : tuple of int, optional
        The shape of x, if it is an image or a volume. A acts on its entries in C order.
    standardize : False, "columns" (or True) or "groups"
        Make the penalty and the ridge independent of the columns' units. With "groups" they act on
        each group's share of the prediction. x stays in your units.

    Examples
    --------
    >>> import bsmodel as bs
    >>> problem = bs.Problem([[1, 0], [0, 1]], [3, 0.5], penalty=bs.L21(1))
    >>> result = problem.solve()
    >>> result.x, result.support, problem.verify(result).verdict
    (array([2., 0.]), [0], 'optimal')
    """

    _model: Model
    _arguments: Arguments
    _recipe: tables.Recipe | None = None  # if it came from a formula

    def __init__(
        self,
        A: MatrixLike,
        y: ArrayLike,
        *,
        penalty: Penalty | CustomPenalty,
        fit: Fit | CustomFit = _LEAST_SQUARES,
        groups: GroupsLike = None,
        ridge: float = 0.0,
        nonneg: bool = False,
        intercept: bool = False,
        constraints: Constraints | None = None,
        bounds: Bounds | None = None,
        real: bool = False,
        shape: Integers | None = None,
        standardize: Standardize = False,
    ) -> None:
        arguments = {
            "A": A, "y": y, "penalty": penalty, "fit": fit, "groups": groups, "ridge": ridge,
            "nonneg": nonneg, "intercept": intercept, "constraints": constraints,
            "bounds": bounds, "real": real, "shape": shape, "standardize": standardize,
        }  # fmt: skip
        _declared(self, arguments, {})

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: object,
        *,
        penalty: Penalty | CustomPenalty,
        standardize: Standardize = "groups",
        fit: Fit | CustomFit = _LEAST_SQUARES,
        ridge: float = 0.0,
        nonneg: bool = False,
        constraints: Constraints | None = None,
        bounds: Bounds | None = None,
    ) -> "Problem":
        """A problem in which each term of a formula is a group, labelled by its text.

        It needs the extra ``tables``. The other arguments are those of `Problem`.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ bs(age, df=4) + C(race) + smoke"``. There is an intercept unless it says
            ``- 1`` or ``0 +``, or the fit is `Cox`. It runs as Python, and sees the caller's names.
        data : pandas, polars or pyarrow table, or dict of columns
            A missing value in a column that the formula uses is an error.
        """
        tables.require_extra()
        from .tables.design import design

        decided, operator, recipe = design(formula, data, fit, tables.caller_names())
        arguments = LATER_ARGUMENTS | decided | {
            "penalty": penalty, "ridge": ridge, "nonneg": nonneg, "constraints": constraints,
            "bounds": bounds, "standardize": standardize,
        }  # fmt: skip
        return _declared(cls.__new__(cls), arguments, {"A": operator}, recipe)

    @property
    def A(self) -> Any:
        """A read-only array, a CSC array, a LinearOperator or a Dask array."""
        return self._model.source.operator.matrix

    @property
    def y(self) -> Array:
        return self._model.users_y

    @property
    def fit(self) -> Fit:
        return cast(Fit, self._arguments["fit"])

    @property
    def penalty(self) -> Penalty:
        return cast(Penalty, self._arguments["penalty"])

    @cached_property
    def groups(self) -> Groups:
        return as_groups(self._model.users_groups)

    @property
    def ridge(self) -> float:
        return self._model.source.ridge

    @property
    def nonneg(self) -> bool:
        return bool(self._arguments["nonneg"])

    @property
    def intercept(self) -> bool:
        return self._model.source.intercept

    @property
    def constraints(self) -> Constraints | None:
        return self._arguments["constraints"]

    @property
    def bounds(self) -> Bounds | None:
        return self._arguments["bounds"]

    @property
    def real(self) -> bool:
        """Whether x is held real although the data are complex, or ``real=True`` was given."""
        return bool(self._arguments["real"] or self._model.arguments["real"])

    @property
    def standardize(self) -> Standardize:
        return self._arguments["standardize"]

    @property
    def shape(self) -> tuple[int, ...] | None:
        return self._model.source.shape

    @property
    def is_convex(self) -> bool:
        """Whether the fit and the penalty are both convex, so that a local minimum is global."""
        return self._model.is_convex

    @cached_property
    def lam_max(self) -> float:
        """The least lam at which the answer has every penalised group at zero.

        For a nonconvex problem, it is the least at which a thresholding step leaves that point in
        place. In a sum it is that of the first term, with the others held.
        """
        return lam_max(self._model)

    def solve(
        self,
        solver: str = "auto",
        *,
        tol: float | None = 1e-6,
        max_iter: int | None = None,
        time_limit: float | None = None,
        x0: Point | None = None,
        seed: Seed = 0,
        callback: Callback | None = None,
        progress: bool = False,
        **options: object,
    ) -> Result:
        """Find the x that minimises the objective, as a `Result`.

        The same call gives the same answer.

        Parameters
        ----------
        solver : str
            "auto", or one of `solvers`.
        tol : float
            The relative gap that counts as optimal. A solver with no proof applies it to its own
            stopping rule.
        max_iter : int, optional
            By default the solver's own limit.
        time_limit : float, optional
            In seconds.
        x0 : array-like or Result, optional
            Where to start.
        seed : int or numpy.random.Generator
            For the solvers that draw at random.
        callback : function, optional
            Called at each check with an object that has ``x``, ``iteration``, ``objective``,
            ``gap`` and ``seconds``.
        progress : bool
            Show a progress bar.
        **options
            Options of that solver alone. The manual's table of solvers lists them.
        """
        return session.solve(
            self._model, solver, tol=tol, max_iter=max_iter, time_limit=time_limit, x0=x0,
            seed=seed, callback=callback, progress=progress, **options,
        )  # fmt: skip

    def solve_each(self, Y: ArrayLike, solver: str = "auto", **options: object) -> Sequence[Result]:
        """A `Result` for each column of Y as an independent y, so that each has its own support.

        It takes the options of `solve`, and is much faster than a loop on many small problems.
        ``time_limit`` is for the whole call. ``x0`` has a column for each signal, or is an earlier
        answer of this method.
        """
        return solve_each(self._model, Y, self.real, solver, **options)

    def predict(self, x_or_result: Point, new: object = None) -> Array:
        """The mean response: a probability, a rate, or each class's probability. For `Cox`, z.

        An array is given the best intercept.

        Parameters
        ----------
        new : matrix, operator or table, optional
            By default the problem's own rows. Named columns are matched by name. A problem from a
            formula takes a table like its own. `Poisson` gives new rows the rate at unit exposure,
            unless the formula has an ``offset(...)`` to read from that table.
        """
        return tables.predict(self._model, self._recipe, x_or_result, new)

    def objective(self, x: Point, intercept: ArrayLike | None = None) -> float:
        """The objective at an array or a `Result`, or infinity outside the constraints.

        An array with no ``intercept`` is given the best one.
        """
        return stated_objective(self._model, x, intercept)

    def verify(
        self,
        x_or_result: Point,
        tol: float = 1e-4,
        *,
        intercept: ArrayLike | None = None,
        time_limit: float = 5,
    ) -> Report:
        """Check an answer from any source, and return a `Report`.

        ``tol`` is the relative excess over the optimum that still passes. Of a `Result`, only x and
        the intercept are read. An array with no ``intercept`` is given the best one.
        ``time_limit`` is the seconds that it may spend on a global bound for `L20` or `MaxGroups`.
        """
        point = read_point(self._model, x_or_result, intercept)
        tol = number("tol", tol, high=1, above=True)
        stated = stated_x(self._model, "x", x_or_result)
        return verify(self._model, *point, tol, number("time_limit", time_limit), stated=stated)

    def path(
        self,
        values: ArrayLike | None = None,
        *,
        n_values: int = 50,
        progress: bool = False,
        vary: int = 0,
        **options: object,
    ) -> Path:
        """Solve at many values of the penalty's lam, k, radius or noise variance, as a `Path`.

        Each solve starts from the answer to the one before.

        Parameters
        ----------
        values : array-like, optional
            In any order, which the results keep. By default ``n_values`` run from the sparsest
            answer on. For `L20` they are then the values at which the support changes.
        vary : int
            In a sum, the position of the term whose parameter varies. The others are held.
        **options
            ``solver``, and anything that `solve` takes.
        """
        return path(varying(self._model, vary), values, n_values, progress, **options)

    def cross_validate(
        self,
        values: ArrayLike | None = None,
        folds: Folds = 5,
        n_jobs: int | None = 1,
        *,
        rule: Rule = "min",
        loss: Loss | None = None,
        n_values: int = 30,
        seed: int = 0,
        client: "Client | None" = None,
        vary: int = 0,
        **options: object,
    ) -> Selection:
        """Choose among the values of a `path` by the loss on held-out rows, as a `Selection`.

        In each fold, every term of the penalty and the ridge are multiplied by the share of the
        rows that it trains on.

        Parameters
        ----------
        folds : int, scikit-learn splitter, or pairs of training and validation rows
            An int shuffles the rows by ``seed``.
        n_jobs : int
            How many folds to run at once. -1 uses every core.
        rule : "min" or "1se"
            "1se" takes the sparsest value within one standard error of the least loss.
        loss : function, optional
            Of the held-out y and its prediction A x + intercept, which under `Logistic` is the
            log-odds. By default the mean squared error for `L2`, the median absolute error for a
            robust fit, and otherwise the fit's own mean.
        client : dask.distributed.Client, optional
            Run the folds on this cluster.
        vary : int
            As in `path`.
        """
        return cross_validate(
            varying(self._model, vary), values, folds, n_jobs, rule=rule, loss=loss,
            n_values=n_values, seed=seed, client=client, **options,
        )  # fmt: skip

    def refit(self, x_or_result: Point) -> Result:
        """Fit again on the non-zero rows of x, with no penalty or ridge, to remove the bias."""
        return refit(self._model, read_x(self._model, "x", x_or_result))

    def compare(
        self,
        solvers: str | Iterable[str] | None = None,
        truth: ArrayLike | None = None,
        *,
        time_limit: float = 10,
        **options: object,
    ) -> Records:
        """A table of solvers side by side: by default all that apply, each within ``time_limit``.

        ``error`` is ‖x - truth‖ / ‖truth‖. ``to_frame()`` gives a DataFrame.
        """
        return compare(self._model, solvers, truth, time_limit=time_limit, **options)

    def replace(self, **changes: Unpack[Arguments]) -> "Problem":
        """A copy with some arguments changed."""
        if unknown := changes.keys() - self._arguments.keys():
            raise TypeError(
                f"replace has no argument {min(unknown)!r}. It takes {', '.join(self._arguments)}; "
                "to change lam, pass a new penalty"
            )
        recipe, changed = tables.after_changes(self._recipe, changes)
        same = {} if "A" in changes else {"A": self._model.source.operator, "groups": self.groups}
        arguments = {**self._arguments, **changed}
        return _declared(Problem.__new__(Problem), arguments, same | changed, recipe)

    def relax(self) -> "Problem":
        """The convex counterpart, or the problem itself if it is convex.

        A nonconvex penalty becomes the `L21` that lets a typical group enter at the same
        correlation. A nonconvex fit becomes `L1`, with lam and the ridge converted to its units.
        """
        if self.is_convex:
            return self
        return self.replace(**relaxed_arguments(self._model, self.fit, self.penalty))

    def to_cvxpy(self) -> "tuple[cvxpy.Problem, cvxpy.Variable]":
        """``(cvxpy.Problem, x)`` in the user's units, to extend or solve by hand."""
        from .reference.by_hand import program_for_user

        return program_for_user(self._model)

    def solvers(self) -> list[str]:
        """The names of the solvers that apply. "auto" picks the first."""
        return table.applicable(self._model)

    def explain(self) -> str:
        """Which solver "auto" picks, and why each other one does or does not apply."""
        return table.explain(self._model)

    def _summary(self) -> tuple[str, str, Sequence[tuple[str, str]]]:
        model = self._model.source
        (m, n), n_signals = model.operator.shape, model.y.shape[1]
        field = "complex" if model.is_complex else "real"
        rows = [
            *tables.summary(self._recipe, self.fit),
            ("data", f"{m} x {n}, {model.operator.kind}, {field}, "
                     f"{n_signals} signal{'s' * (n_signals > 1)}"),
            ("fit", repr(self.fit)),
            ("penalty", repr(self.penalty)),
            ("groups", model.users_groups.summary()),
            *([("ridge", f"{model.ridge:.6g}")] if model.ridge else []),
            ("solvers", ", ".join(self.solvers()) or "none"),
        ]  # fmt: skip
        return f"Problem: {'convex' if self.is_convex else 'nonconvex'}", self._model.formula, rows

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Problem is immutable. Use problem.replace({name}=...)")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, object]:
        """A pickle holds the arguments alone, so it does not depend on the package's insides."""
        return {**self._arguments, **tables.to_pickle(self._recipe)}

    def __setstate__(self, state: dict[str, object]) -> None:
        _declared(self, *tables.from_pickle(LATER_ARGUMENTS | with_plain_terms(state)))


def _declared(
    problem: Problem,
    arguments: Mapping[str, object],
    checked: Mapping[str, object],
    recipe: tables.Recipe | None = None,
) -> Problem:
    """``checked`` stands in for arguments that need no second reading."""
    model = declare(**cast(Arguments, {**arguments, **checked}))
    vars(problem).update(_model=model, _arguments=kept(arguments, model), _recipe=recipe)
    return problem


def as_problem(model: Model) -> Problem:
    """The public face of a checked model."""
    problem = Problem.__new__(Problem)
    vars(problem).update(_model=model, _arguments=model.arguments)
    return problem


def model_of(problem: Problem) -> Model:
    return problem._model
