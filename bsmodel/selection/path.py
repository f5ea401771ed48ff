"""Warm-started solves over a penalty's parameter."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import pairwise
from typing import NotRequired, TypedDict, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from bsmodel.data.scalars import flag, integer, number
from bsmodel.display.summary import Displayed
from bsmodel.model.derived.counted import Counted
from bsmodel.model.layout import layout_of, with_names
from bsmodel.model.model import Model
from bsmodel.model.result import Point, Result
from bsmodel.model.stated.arguments import Arguments
from bsmodel.model.stated.declare import declare
from bsmodel.model.stated.points import point_of
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import L20, Composite, varied_term
from bsmodel.penalties.joined import count_in
from bsmodel.pickles import path_of_version_1
from bsmodel.solvers import session
from bsmodel.solvers.declaration import PathValues
from bsmodel.solvers.descent import solved_together

from .criteria import Selection, by_bic, by_noise
from .parameter import (
    default_values,
    parameter_name,
    read_values,
    sparsest_first,
    varying,
    with_value,
)
from .shorter import with_fewer_rows

# A support is reported this far below the lam at which it takes over, so that it wins outright.
_INSIDE = 1e-4


class _Stored(TypedDict):
    problem: Arguments
    values: Array
    results: list[Result]
    # An earlier release did not store these.
    vary: NotRequired[int]
    names: NotRequired[Sequence[Hashable] | None]


class Path(Displayed, Sequence[Result]):
    """What `Problem.path` returns: a sequence of `Result`, one for each of ``values``.

    ``path[i]`` is a result, and a slice is a shorter path.

    Attributes
    ----------
    values : ndarray
        The value of the parameter for each result.
    parameter : str
        Its name: "lam", "k", "radius" or "noise_var".
    """

    def __init__(self, model: Model, values: Array, results: list[Result]) -> None:
        self._model, self._results = model, results
        self.values, self.parameter = values, parameter_name(model)

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> "Path": ...
    def __getitem__(self, index: int | slice) -> "Result | Path":
        if isinstance(index, slice):
            return Path(self._model, self.values[index], self._results[index])
        return self._results[index]

    def by_bic(self) -> Selection:
        """Choose by the Bayesian information criterion, and return a `Selection`.

        Each support is scored by its refit with no penalty.
        """
        return by_bic(self._model, self.values, self._results)

    def by_noise(self, sigma: float) -> Selection:
        """Choose the sparsest answer that explains y to within the noise, as a `Selection`.

        ``sigma`` is the standard deviation of each entry of the noise.
        """
        return by_noise(self._model, self.values, self._results, number("sigma", sigma, above=True))

    def __getstate__(self) -> dict[str, object]:
        """The problem is stored as its arguments, so a pickle does not depend on our insides."""
        penalty = self._model.penalty
        return {
            "problem": self._model.arguments, "values": self.values, "results": self._results,
            "vary": penalty.varied if isinstance(penalty, Composite) else 0,
            "names": layout_of(self._model).get("names"),
        }  # fmt: skip

    def __setstate__(self, state: dict[str, object]) -> None:
        stored = cast(_Stored, path_of_version_1(state) if "_model" in state else state)
        A = with_names(stored["problem"]["A"], stored.get("names"))
        model = declare(**cast(Arguments, {**stored["problem"], "A": A}))
        model = varying(model, stored.get("vary", 0))
        Path.__init__(self, model, stored["values"], stored["results"])

    def _summary(self) -> tuple[str, str, Sequence[tuple[str, str]]]:
        if not self._results:
            return "Path", self._model.formula, [(self.parameter, "no values")]
        statuses = [result.status for result in self._results]
        counts = (f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses))
        rows = [
            (
                self.parameter,
                f"{len(self)} values, from {self.values[0]:.4g} to {self.values[-1]:.4g}",
            ),
            ("groups kept", f"from {len(self[0].support)} to {len(self[-1].support)}"),
            ("status", ", ".join(counts)),
            ("solver", f"{self[-1].solver}, {sum(r.seconds for r in self._results):.3g} s"),
        ]
        return "Path", self._model.formula, rows


def model_of_path(path: Path) -> Model:
    return path._model


def path(
    model: Model, values: ArrayLike | None, n_values: int, progress: bool, /, **options: object
) -> Path:
    count = integer("n_values", n_values, 1)
    if values is None and isinstance(varied_term(model.penalty), L20):
        return _at_breakpoints(model, count, options)
    values = default_values(model, count) if values is None else read_values(model, values)
    solved = warm_started(model, values, options)
    if flag("progress", progress):
        solved = session.progress_bar("path", iterable=solved, total=len(values))
    results = dict(solved)
    return Path(model, values, [results[position] for position in range(len(values))])


def warm_started(
    model: Model, values: Array, options: dict[str, object]
) -> Iterator[tuple[int, Result]]:
    """Each value's position and result, the sparsest first."""
    working = with_fewer_rows(model, len(values))
    working = PathValues(values).announced(working)
    known, solve = solved_together(working, values, options), _solver(working, options)
    start = options.get("x0")
    for position in sparsest_first(model, values).tolist():
        result = known[position] if position in known else solve(values[position], start)
        # Zero is a local minimum of most concave penalties, so they start afresh at each value.
        start = result if model.is_convex or count_in(model.penalty) else None
        yield position, result


def _solver(model: Model, options: dict[str, object]) -> Callable[[float, object], Result]:
    options = dict(options)
    name = options.pop("solver", "auto")
    options.pop("x0", None)
    return lambda value, x0: session.solve(with_value(model, value), name, x0=x0, **options)


def _at_breakpoints(model: Model, count: int, options: dict[str, object]) -> Path:
    """Each support's objective is a line in lam. Follow the lower envelope of those lines.

    Solving where two neighbouring lines cross either finds one below both, or shows that they meet.
    """
    grid, term = default_values(model, 2), varied_term(model.penalty)
    solve = _solver(PathValues(grid * (1 - 2 * _INSIDE), is_range=True).announced(model), options)
    lines: dict[float, tuple[float, Result]] = {}  # weight -> the least other cost, and its result

    def record(lam: float, x0: Point | None) -> None:
        result = solve(lam, x0)
        active = term.grouping.nonzero(point_of(model, result)[0])
        weight = round(float(term.group_weights @ active), 9)
        if (cost := result.objective - lam * weight) < lines.get(weight, (np.inf,))[0]:
            lines[weight] = cost, result

    # Above the whole objective at zero per lightest group, no group can pay its way.
    weights = term.group_weights
    lightest = weights[weights > 0].min(initial=np.inf)
    record(max(1.01 * model.value(Counted(model).nearest) / lightest, grid[0]), None)
    record(grid[-1], None)
    tried: set[tuple[float, float]] = set()
    while True:
        hull, crossings = _envelope({weight: line[0] for weight, line in lines.items()})
        pairs = list(pairwise(hull))[: count - 1]
        waiting = [i for i, pair in enumerate(pairs) if pair not in tried]
        if not waiting:
            break
        tried.add(pair := pairs[waiting[0]])
        record(crossings[waiting[0]], lines[pair[0]][1])
    uppers = crossings[: count - 1]
    lowers = [*crossings[1:], 0.0][: len(uppers)]
    inside = [
        max(high * (1 - _INSIDE), (high + low) / 2)
        for high, low in zip(uppers, lowers, strict=True)
    ]
    values = np.array([crossings[0] * (1 + _INSIDE) if crossings else grid[0], *inside])
    return Path(model, values, [solve(v, lines[w][1]) for v, w in zip(values, hull, strict=False)])


def _envelope(costs: dict[float, float]) -> tuple[list[float], list[float]]:
    """The weights whose line is lowest for some lam > 0, and the lams at which they hand over."""
    hull, crossings = [min(costs)], []
    while rates := {
        w: (costs[hull[-1]] - c) / (w - hull[-1]) for w, c in costs.items() if w > hull[-1]
    }:
        rate, weight = max((rate, weight) for weight, rate in rates.items())
        if rate <= 0:
            break
        hull.append(weight)
        crossings.append(rate)
    return hull, crossings
