"""Run a solver over the battery, and explain its failures."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from bsmodel.data.scalars import integer, number
from bsmodel.display.summary import Displayed
from bsmodel.model.result import Point
from bsmodel.penalties import L20, L21, LOP, Penalty
from bsmodel.problem import Problem

from .battery import battery

_PENALTIES = {"L21": L21, "L20": L20, "LOP": LOP}


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    problem: Problem
    x: Point | None  # None if the solver raised
    ok: bool
    reason: str


@dataclass(frozen=True, eq=False, repr=False)
class SolverReport(Displayed):
    """What `check_solver` found. It is truthy when ``ok``.

    Attributes
    ----------
    cases, failures : list
        Each has ``name``, ``problem``, the solver's ``x``, ``ok`` and ``reason``. The smallest
        problem comes first.
    diagnosis : str or None
        The slip in convention that explains every answer, if one does.
    """

    cases: list[Case]
    diagnosis: str | None

    @property
    def failures(self) -> list[Case]:
        return [case for case in self.cases if not case.ok]

    @property
    def ok(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.ok

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"cases": [vars(case) for case in self.cases]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        cases = [Case(**case) if isinstance(case, dict) else case for case in state["cases"]]
        vars(self).update(state, cases=cases)

    def _summary(self) -> tuple[str, str, Sequence[tuple[str, str]]]:
        rows = [("passed", f"{len(self.cases) - len(self.failures)} of {len(self.cases)} cases")]
        if self.diagnosis:
            rows.append(("diagnosis", self.diagnosis))
        if not self.ok:
            case = self.failures[0]
            m, n = case.problem.A.shape
            rows += [
                ("smallest failure", f"{case.name}: {m} x {n}, {case.problem.penalty}"),
                ("reason", case.reason),
                ("failing kinds", ", ".join(dict.fromkeys(c.name for c in self.failures))),
            ]
        return f"Solver check: {'passed' if self.ok else 'failed'}", "", rows


def check_solver(
    function: Callable[[Problem], Point],
    penalty: str | type[Penalty] = "L21",
    *,
    tol: float = 1e-4,
    seed: int = 0,
    raise_on_failure: bool = True,
) -> SolverReport:
    """Verify a solver's answers on a seeded battery of small problems.

    Parameters
    ----------
    function : function
        From a `Problem` to x. It reads ``problem.A``, ``y``, ``groups`` and ``penalty``. The
        problems are dense and real, with one signal, the `L2` fit and no weights.
    penalty : "L21", "L20" or "LOP", or the class
        For `L20`, a local optimum passes.
    tol : float
        As in `Problem.verify`.
    seed : int
    raise_on_failure : bool
        Raise an AssertionError that prints the report and holds it as ``report``, as pytest
        expects. Otherwise return the report.

    Examples
    --------
    >>> import bsmodel as bs
    >>> def halved(problem):
    ...     return problem.replace(penalty=bs.L21(problem.penalty.lam / 2)).solve().x
    >>> check_solver(halved, raise_on_failure=False).diagnosis
    'this solves lam / 2: its fit lacks the factor 1/2'
    """
    __tracebackhide__ = True
    if not callable(function):
        raise TypeError(
            f"function must take a Problem and return x, not be {type(function).__name__}"
        )
    name = (
        penalty
        if isinstance(penalty, str)
        else getattr(penalty, "__name__", type(penalty).__name__)
    )
    if name.upper() not in _PENALTIES:
        raise ValueError(f"penalty must be one of {', '.join(_PENALTIES)}, got {penalty!r}")
    tol = number("tol", tol, high=1, above=True)
    problems = battery(_PENALTIES[name.upper()], integer("seed", seed))
    cases = [_run(function, kind, problem, tol) for kind, problem in problems]
    report = SolverReport(cases, _diagnose(cases, tol))
    if raise_on_failure and not report.ok:
        error = AssertionError(repr(report))
        error.report = report  # type: ignore[attr-defined]
        raise error
    return report


def _run(function: Callable[[Problem], Point], name: str, problem: Problem, tol: float) -> Case:
    try:
        x = function(problem)
        report = problem.verify(x, tol)
    except Exception as error:
        return Case(name, problem, None, False, f"{type(error).__name__}: {error}")
    failed = [f"{check.name} is {check.value:.1e}" for check in report.checks if not check.ok]
    reason = f"{'; '.join(failed)}; groups at fault: {report.at_fault}" if failed else ""
    return Case(name, problem, x, report.ok, reason)


def _diagnose(cases: list[Case], tol: float) -> str | None:
    """The first slip under which nearly every answer is right, and most wrong ones become so."""
    wrong_first = sorted(cases, key=lambda case: case.ok)
    answered = [(case.problem, case.x) for case in wrong_first if case.x is not None]
    n_wrong = sum(not case.ok and case.x is not None for case in cases)
    for text, slipped in _slips(type(cases[0].problem.penalty)) if n_wrong else ():
        allowed = n_wrong // 4  # the solver may have another fault too
        for problem, x in answered:
            allowed -= not slipped(problem).verify(x, tol).ok
            if allowed < 0:
                break
        else:
            return f"this solves {text}"
    return None


def _slips(penalty: type) -> Iterator[tuple[str, Callable[[Problem], Problem]]]:
    def changed(factor: Callable[[int], float], **others: Any) -> Callable[[Problem], Problem]:
        def slipped(problem: Problem) -> Problem:
            lam = problem.penalty.lam * factor(len(problem.y))
            return problem.replace(penalty=dataclasses.replace(problem.penalty, lam=lam, **others))

        return slipped

    factors: list[tuple[str, str, Callable[[int], float]]] = [
        ("lam", "", lambda m: 1),
        ("lam × m", ": its fit is divided by the number of rows", lambda m: m),
        ("lam / 2", ": its fit lacks the factor 1/2", lambda m: 0.5),
        ("lam × 2", "", lambda m: 2),
        ("lam / m", "", lambda m: 1 / m),
        ("lam × m / 2", ": its fit is the mean squared error", lambda m: m / 2),
    ]
    for text, why, factor in factors[1:]:
        yield text + why, changed(factor)
    for text, why, factor in factors if penalty is not LOP else ():
        yield f"{text} with sqrt(size) weights{why}", changed(factor, weights="sqrt")
