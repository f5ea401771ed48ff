"""What the checker found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from bsmodel.display.summary import Displayed
from bsmodel.model.result import Point
from bsmodel.problem import Problem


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
        The slip in convention that explains the answers, if one does and ours does not.
    """

    cases: list[Case]
    diagnosis: str | None
    # For a nonconvex penalty: the level required, and how many cases reach each one.
    _require: str = "local"
    _counts: tuple[tuple[str, int], ...] = ()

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

    def __setstate__(self, state: dict[str, object]) -> None:
        stored = cast(list[object], state["cases"])
        cases = [Case(**case) if isinstance(case, dict) else case for case in stored]
        vars(self).update(state, cases=cases)

    def _summary(self) -> tuple[str, str, Sequence[tuple[str, str]]]:
        rows = [("passed", f"{len(self.cases) - len(self.failures)} of {len(self.cases)} cases")]
        for level, count in self._counts:
            required = " (required)" if level == self._require else ""
            rows.append((f"reach {level}", f"{count} of {len(self.cases)}{required}"))
        met = [level for level, count in self._counts if count == len(self.cases)]
        if met and not self.ok:
            rows.append(("hint", f"if the method promises no more, pass require={met[-1]!r}"))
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
