"""What a solver declares, receives and reports."""

import inspect
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Final

from bsmodel.fits import Fit
from bsmodel.model.derived.unfolding import View, unfold
from bsmodel.model.model import Model
from bsmodel.model.result import Extras
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import Penalty
from bsmodel.terms import Term

_LEAST_INNER_LIMIT = 500
TURN = 300  # the cheap iterations that a solver gets before "auto" judges its pace
ROUNDING_GAP = 1e-10  # rounding can keep this much open for any solver
# And this much for a built-in one, which says "converged" only when it can get no further.
STALLED_GAP = 1e-2
# The extra in which a search over supports tells how far it has come.
SHARE_RULED_OUT: Final = "share_ruled_out"


@dataclass(frozen=True)
class Settings:
    max_iter: int
    tol: float = 1e-6
    deadline: float = math.inf
    x0: Array | None = None
    dual0: Array | None = None  # a `Step.dual` from a similar problem
    seed: int = 0

    def out_of_time(self) -> bool:
        return time.perf_counter() >= self.deadline

    @property
    def inner_limit(self) -> int:
        """For a solve that counts as one iteration of this one: max_iter must still bound it."""
        return max(self.max_iter // 4, _LEAST_INNER_LIMIT)

    def within(self, inner: "Solver") -> "Settings":
        return replace(self, max_iter=min(inner.max_iter, self.inner_limit))


@dataclass(frozen=True)
class PathValues:
    """The values that a path will ask for, so that a solver can work on them all at once."""

    values: Array
    is_range: bool = False  # it may ask for any value above the least

    def announced(self, model: Model) -> Model:
        """The model with a memory of its own, which holds these values."""
        return replace(model, memory={"path": (model, self)})

    @staticmethod
    def of(model: Model) -> "PathValues | None":
        _, values = (model.memory or {}).get("path", (None, None))
        return values if isinstance(values, PathValues) else None


@dataclass(frozen=True)
class Step:
    """A point that the solver would be content to return. It must not change ``x`` afterwards."""

    x: Array
    objective: float
    lower_bound: float | None = None
    converged: bool = False  # the method's own rule is met; a closed gap needs no flag
    intercept: Array | None = None  # None stands for the best one
    iterations: int = 1  # since the step before
    dual: Array | None = None  # the point behind the bound, where x does not reveal it
    extras: Extras = field(default_factory=Extras)


@dataclass(frozen=True)
class Solver:
    """A method, and the problems it accepts.

    ``run(model, settings, **options)`` yields a `Step` at each check, the first at its starting
    point. Its keyword-only parameters are the user's options. It leaves limits and tolerances to
    the caller, who simply stops asking.
    """

    name: str
    method: str
    run: Callable[..., Iterator[Step]]
    max_iter: int
    needs: tuple[type[Term], ...] = ()  # protocols, each of which the fit or penalty must follow
    # For a method that is defined for certain terms alone: one of these.
    fits: tuple[type[Fit], ...] | None = None
    penalties: tuple[type[Penalty], ...] | None = None
    takes_constraints: bool = False
    takes_nonneg: bool = True
    makes_few_passes: bool = False  # so that an A out of core is best left there
    is_tidy: bool = False  # its zeros are exact, and it absorbs unpenalised columns in a `Design`
    other_objection: Callable[[Model], str | None] | None = None
    # If it takes sums: its objection to one, or to overlap or constraints, in place of the above.
    objection_to_sum: Callable[[Model], str | None] | None = None
    suits: Callable[[Model], bool] | None = None  # where it is false, "auto" tries others first
    leads: Callable[[Model], bool] | None = None  # where it is true, "auto" tries no other first
    start_tol: float = 1e-6  # of the convex answer from which "auto" starts a nonconvex problem

    @property
    def options(self) -> list[str]:
        parameters = inspect.signature(self.run).parameters.values()
        return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]

    @property
    def patience(self) -> int:
        """Its iterations in a turn. A low max_iter is the mark of costly ones."""
        return max(min(self.max_iter // 8, TURN), 1)

    def view_of(self, model: Model) -> Model:
        """The problem that ``run`` receives, in which a penalty may have a simpler form."""
        unfolded = self._unfolded(model)
        return model if unfolded is None else unfolded.model

    def prepared(self, model: Model) -> Model:
        """The model with a small out-of-core A in memory, if the method would read it often."""
        if model.operator.is_in_memory or (self.makes_few_passes and self.view_of(model) is model):
            return model
        held = model.operator.at_hand
        return model if held is model.operator else replace(model, operator=held)

    def steps(self, model: Model, settings: Settings, /, **options: object) -> Iterator[Step]:
        """``run``, in terms of the model as given."""
        if (unfolded := self._unfolded(model)) is None:
            return self.run(model, settings, **options)
        x0 = None if settings.x0 is None else unfolded.parts(settings.x0)
        settings = replace(settings, x0=x0, dual0=None if unfolded.adds_rows else settings.dual0)
        return (
            replace(
                step,
                x=unfolded.fold(step.x),
                intercept=None if unfolded.adds_rows else step.intercept,
                dual=None if step.dual is None else step.dual[: len(model.y)],
            )
            for step in self.run(unfolded.model, settings, **options)
        )

    def _unfolded(self, model: Model) -> View | None:
        # CVXPY and users' solvers, which alone take any constraints, see the problem as stated.
        return None if self.takes_constraints else unfold(model)

    def objection(self, model: Model) -> str | None:
        """Why it does not apply, or None."""
        model = self.view_of(model)
        if self.objection_to_sum is not None and model.is_compound:
            return self.objection_to_sum(model)
        for role, term, kinds in (
            ("fit", model.fit, self.fits),
            ("penalty", model.penalty, self.penalties),
        ):
            if kinds is not None and not any(map(term.follows, kinds)):
                wanted = " or ".join(map(name_of, kinds))
                named = wanted if wanted.startswith("a ") else f"the {role} {wanted}"
                return f"it needs {named}, not {term.name}"
        for protocol in self.needs:
            term = model.fit if issubclass(protocol, Fit) else model.penalty
            if not term.follows(protocol):
                return f"it needs {protocol.description}, not {term.name}"
        if model.constraints is not None and not self.takes_constraints:
            if model.users_rules:
                return "it cannot take CVXPY constraints"
            return "it cannot keep x within bounds"
        if model.nonneg and not self.takes_nonneg:
            return "it cannot keep x non-negative"
        return self.other_objection(model) if self.other_objection else None


def name_of(kind: type[Term]) -> str:
    """A protocol goes by its description, and a term by its class."""
    return vars(kind).get("description", kind.__name__)
