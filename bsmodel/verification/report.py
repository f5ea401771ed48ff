"""What verification found."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias, TypedDict

from bsmodel.display.listing import listing
from bsmodel.display.summary import Displayed
from bsmodel.numerics.arrays import Array

Verdict: TypeAlias = Literal["optimal", "local", "suboptimal", "infeasible"]


class Check(NamedTuple):
    """It passes when the measured value is at most the threshold."""

    name: str
    value: float
    threshold: float

    @property
    def ok(self) -> bool:
        return bool(self.value <= self.threshold)


class _Stored(TypedDict):
    """What a pickle holds in another form than the report."""

    checks: list[tuple[str, float, float]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report(Displayed):
    """The verdict of `Problem.verify` on an answer, and the evidence. It is truthy when ``ok``.

    Attributes
    ----------
    verdict : str
        "optimal" is within ``tol`` of the CVXPY reference or of a proved bound. "local" means that
        the problem is nonconvex, and every necessary condition holds. The others are "suboptimal"
        and "infeasible".
    ok : bool
        Whether the verdict is "optimal" or "local".
    objective : float
        The objective at the answer.
    lower_bound, gap : float or None
        A bound on the optimum, and (objective - lower_bound) / objective.
    checks : list
        The tests that were made. Each has ``name``, ``value``, ``threshold`` and ``ok``.
    at_fault : list
        Labels of the groups that make it fail, the worst first.
    better : array or None
        A feasible point with a lower objective, shaped like x, if verification found one.
    """

    verdict: Verdict
    objective: float
    lower_bound: float | None
    gap: float | None
    checks: list[Check]
    at_fault: list[Hashable]
    better: Array | None = None
    _formula: str = field(default="")
    _notes: tuple[tuple[str, str], ...] = ()

    @property
    def ok(self) -> bool:
        return self.verdict in ("optimal", "local")

    def __bool__(self) -> bool:
        return self.ok

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"checks": [tuple(check) for check in self.checks]}

    def __setstate__(self, state: _Stored) -> None:
        vars(self).update(state, checks=[Check(*check) for check in state["checks"]])

    def _summary(self) -> tuple[str, str, Sequence[tuple[str, str]]]:
        rows = [("objective", f"{self.objective:.8g}")]
        if self.lower_bound is not None:
            rows.append(("lower bound", f"{self.lower_bound:.8g} (gap {self.gap:.1e})"))
        for check in self.checks:
            outcome = "passed: {:.1e} <= {:.1e}" if check.ok else "FAILED: {:.1e} > {:.1e}"
            rows.append((check.name, outcome.format(check.value, check.threshold)))
        if self.at_fault:
            rows.append(("groups at fault", listing(self.at_fault, 12)))
        return f"Report: {self.verdict}", self._formula, [*rows, *self._notes]


# A share for each group, or a function for shares that are costly to find.
Blame: TypeAlias = Array | Callable[[], Array]


@dataclass(frozen=True)
class Finding:
    """A check, how much of the blame each group takes if it fails, and a point that may pass it."""

    check: Check
    blame: Blame | None = None
    point: Array | None = None
