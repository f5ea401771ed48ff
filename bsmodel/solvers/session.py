"""A solve as the user sees it: arguments, the start, history, progress, warnings, the result."""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypedDict, Unpack, cast

import numpy as np

from bsmodel.data.scalars import flag, integer, number
from bsmodel.fits import SmoothFit
from bsmodel.model.model import Model
from bsmodel.model.result import (
    PRECISION,
    SOLVERS_RUN,
    Extras,
    Point,
    Result,
    described,
    stopped_short,
)
from bsmodel.model.stated.points import read_x
from bsmodel.model.stated.wording import convergence_warning
from bsmodel.numerics.arrays import Array, read_only
from bsmodel.penalties import LOP, Composite, JointPenalty, LatentPenalty, Part
from bsmodel.runtime.quiet import without_warnings
from bsmodel.terms import has

from .declaration import ROUNDING_GAP, SHARE_RULED_OUT, STALLED_GAP, Settings, Solver, Step
from .drive import Outcome, drive
from .finishing import finished
from .proximal import needs_products_alone
from .relay import Relay
from .starts import with_more_starts
from .table import BUILT_IN, choose

if TYPE_CHECKING:
    from tqdm.auto import tqdm


class Progress(Protocol):
    """What a callback is told at each check. The gap is NaN where it is unknown."""

    x: Array
    iteration: int
    objective: float
    gap: float
    seconds: float


Callback: TypeAlias = Callable[[Progress], object]


def solve(
    model: Model,
    name: object = "auto",
    /,
    *,
    tol: object = None,
    max_iter: object = None,
    time_limit: object = None,
    x0: object = None,
    seed: object = None,
    callback: object = None,
    progress: object = False,
    warn: object = True,
    **options: object,
) -> Result:
    """The arguments come as the user gave them, and are checked here."""
    started = time.perf_counter()
    solver = choose(model, name)
    _check_options(solver, options)
    model = solver.prepared(model)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {type(callback).__name__}")
    unlimited = time_limit is None or time_limit == math.inf
    settings = Settings(
        max_iter=solver.max_iter if max_iter is None else integer("max_iter", max_iter),
        tol=1e-6 if tol is None else number("tol", tol, high=1),
        deadline=math.inf if unlimited else started + number("time_limit", time_limit),
        x0=None if x0 is None else model.pulled_inside(read_x(model, "x0", cast(Point, x0))),
        seed=read_seed(seed),
    )
    needs_start = x0 is None and not (model.is_convex or model.has_users_term)
    if name == "auto" and needs_start and not needs_products_alone(model):  # which makes its own
        limit = math.inf if max_iter is None else settings.inner_limit
        relaxed = solve_quietly(
            model.relaxed(), limit, tol=solver.start_tol, deadline=settings.deadline
        )
        settings = replace(settings, x0=relaxed.best.x)
        solver = with_more_starts(solver, model)

    relay = None
    if name == "auto" and solver.name in BUILT_IN:
        limit = math.inf if max_iter is None else settings.max_iter
        relay = Relay(solver, model, settings, limit, options)
    records = []
    with ExitStack() as stack:
        bar = stack.enter_context(progress_bar(solver.name)) if flag("progress", progress) else None

        def observe(step: Step, outcome: Outcome) -> None:
            records.append(_record(step, outcome, started))
            gap = records[-1][2]
            if bar is not None:
                if relay is not None:
                    bar.set_description_str(relay.names[-1], refresh=False)
                bar.set_postfix(objective=f"{step.objective:.6g}", gap=f"{gap:.1e}", refresh=False)
                bar.update(step.iterations)
            if callable(callback):
                x = read_only(model.users_x(step.x))
                callback(SimpleNamespace(x=x, **dict(zip(_HISTORY, records[-1], strict=True))))

        if relay is None:
            outcome = drive(solver, model, settings, observe, **options)
        else:
            outcome, solver = relay.run(observe), relay.author
    names = [solver.name] if relay is None else relay.names
    if len(names) > 1:  # its point may be another's, as it found it
        solver = replace(solver, is_tidy=False)
    outcome = finished(model, solver, settings, outcome)
    result = _result(model, solver, outcome, records, started)
    if len(names) > 1:
        result = replace(result, extras=result.extras | {SOLVERS_RUN: names})
    elif outcome.status == "converged" and _left_a_gap(model, solver, settings, outcome):
        result = replace(result, _left_a_gap=True)
    if warn and stopped_short(result):
        _warn(", then ".join(names), settings, outcome)
    return result


def run(solver: Solver, model: Model, settings: Settings) -> Result:
    """One solver on a problem of the package's own, with no relay and no finishing."""
    started, records = time.perf_counter(), []

    def observe(step: Step, outcome: Outcome) -> None:
        records.append(_record(step, outcome, started))

    outcome = drive(solver, model, settings, observe)
    result = _result(model, solver, outcome, records, started)
    if stopped_short(result):
        _warn(solver.name, settings, outcome)
    return result


class _Overrides(TypedDict, total=False):
    tol: float
    deadline: float
    x0: Array | None
    dual0: Array | None
    seed: int


def solve_quietly(model: Model, limit: float = math.inf, **settings: Unpack[_Overrides]) -> Outcome:
    """What "auto" finds for a problem that the package set up for its own use.

    CVXPY never takes over here: these solves need a good point more than a proof.
    """
    solver = choose(model, "auto")
    limits = Settings(int(min(solver.max_iter, limit)), **settings)
    if solver.name not in BUILT_IN:
        return drive(solver, solver.prepared(model), limits)
    return Relay(solver, solver.prepared(model), limits, limit, may_compile=False).run()


_SECOND_OPINION = 2000  # iterations at most: a poor answer is soon beaten
_HISTORY = ("iteration", "objective", "gap", "seconds")
_Record: TypeAlias = tuple[int, float, float, float]


def _record(step: Step, outcome: Outcome, started: float) -> _Record:
    gap = math.nan if outcome.gap is None else outcome.gap
    return outcome.n_iter, step.objective, gap, time.perf_counter() - started


def _check_options(solver: Solver, options: dict[str, object]) -> None:
    if options and (unknown := sorted(options.keys() - set(solver.options))):
        shared = ["tol", "max_iter", "time_limit", "x0", "seed", "callback", "progress"]
        raise TypeError(
            f"solver {solver.name!r} has no option {unknown[0]!r}. It takes "
            f"{', '.join(shared + solver.options)}"
        )


def read_seed(seed: object) -> int:
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return 0 if seed is None else integer("seed", seed)


def progress_bar(name: str, **options: object) -> "tqdm":
    with without_warnings():  # a notebook without widgets gets the text bar
        from tqdm.auto import tqdm

    return tqdm(desc=name, **options)


def _left_a_gap(model: Model, solver: Solver, settings: Settings, outcome: Outcome) -> bool:
    """Whether a solver that met its own rule is to blame for the gap."""
    is_built_in = solver.name in BUILT_IN
    allowed = max(settings.tol, STALLED_GAP if is_built_in else ROUNDING_GAP)
    if not model.is_convex or outcome.gap is None or outcome.gap <= allowed:
        return False
    if not is_built_in and has(model.fit, SmoothFit) and model.constraints is None:
        return True
    # The bound may be loose: it leaves out the user's constraints, x does not reveal the slope in
    # a kink, and a tiny lam drowns in rounding. So only a better point shows the answer to be poor.
    best = outcome.best
    try:
        if choose(model, "auto").name not in BUILT_IN - {solver.name}:
            return False
        other = solve_quietly(model, _SECOND_OPINION, x0=best.x, deadline=settings.deadline).best
    except ValueError:  # too large for the second opinion
        return False
    return model.relative_gap(best.x, best.objective, other.objective) > max(allowed, 1e-5)


def _warn(who: str, settings: Settings, outcome: Outcome) -> None:
    cause = f"reached its {outcome.status}"
    remedy = f"Raise {outcome.status} or tol"
    if outcome.status == "max_iter" and outcome.n_iter < settings.max_iter:
        cause, remedy = "could get no further", "Raise tol, or try another of problem.solvers()"
    if outcome.status == "converged":
        cause = "met its own stopping rule"
        remedy = f"That gap is above tol={settings.tol:g}: compare another of problem.solvers()"
    gap = "" if outcome.gap is None else f" with a gap of {outcome.gap:.1e}"
    if outcome.best.objective == math.inf:
        gap, remedy = " with no feasible point", f"{remedy}. Check that the constraints can be met"
    if (share := outcome.best.extras.get(SHARE_RULED_OUT, 1.0)) < 1:
        shown = f"{100 * share:.3g}%" if share < 0.999 else "over 99.9%"
        remedy = f"It has ruled out {shown} of the supports. {remedy}"
    message = f"{who} {cause} after {outcome.n_iter} iterations{gap}, and returns its best point"
    warnings.warn(convergence_warning(f"{message}. {remedy}"), stacklevel=4)


def _result(
    model: Model, solver: Solver, outcome: Outcome, records: list[_Record], started: float
) -> Result:
    best = outcome.best
    intercept = best.intercept
    if intercept is None or has(model.penalty, JointPenalty):  # whose variables go with the best
        intercept = model.best_intercept(best.x)
    if (latent := _latent_variables(model, best.x)) and math.isfinite(best.objective):
        best = replace(best, objective=model.value(best.x, intercept), extras=best.extras | latent)
    return Result(
        x=model.users_x(best.x),
        intercept=model.users_intercept(best.x, intercept),
        objective=float(best.objective),
        support=model.support(best.x),
        status=outcome.status,
        gap=None if outcome.gap in (None, math.inf) else float(outcome.gap),
        solver=solver.name,
        n_iter=outcome.n_iter,
        extras=extras_of(model, best.x) | best.extras,
        history=dict(zip(_HISTORY, map(np.array, zip(*records, strict=True)), strict=True)),
        seconds=time.perf_counter() - started,
        **described(model),
    )


def extras_of(model: Model, x: Array) -> Extras:
    """Those that do not depend on the solver."""
    precision: Extras = {PRECISION: model.operator.precision} if model.coarseness else {}
    return supports_of_terms(model, x) | _levels_in_sum(model, x) | precision


def _levels_in_sum(model: Model, x: Array) -> Extras:
    parts = model.penalty.pairs if isinstance(model.penalty, Composite) else ()
    terms = [part.term for part in parts if isinstance(part.term, LOP)]
    if len(terms) != 1 or not np.isfinite(x).all():
        return {}
    return cast(Extras, terms[0].latent_variables(model, x))


def supports_of_terms(model: Model, x: Array) -> Extras:
    """For the extras, where a term has groups that are not the problem's."""
    if isinstance(model.penalty, Composite):
        parts = model.penalty.pairs
    else:
        parts = () if model.named_groups is None else (Part(model.penalty),)
    supports = [part.term.grouping.named(part.active(x)) for part in parts]
    return {"supports": supports} if supports else {}


def _latent_variables(model: Model, x: Array) -> Extras:
    if not has(model.penalty, LatentPenalty):
        return {}
    return cast(Extras, model.penalty.latent_variables(model, x))
