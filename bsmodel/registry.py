"""Solvers that users add."""

import inspect
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from numpy.typing import ArrayLike

from .model.derived.duality import DualBound
from .model.model import Model
from .model.stated.points import read_x
from .numerics.arrays import Array
from .problem import Problem, as_problem
from .solvers.declaration import Settings, Solver, Step
from .solvers.table import BUILT_IN, register


def register_solver(
    name: str,
    function: Callable[..., ArrayLike | Iterator[ArrayLike]],
    *,
    accepts: Callable[[Problem], bool] | None = None,
    description: str = "a registered solver",
) -> None:
    """Make ``problem.solve(name)`` run your function. Registering a name again replaces it.

    Parameters
    ----------
    name : str
    function : function
        From a `Problem` to x. It may instead yield one x after another, and then gets limits,
        history and stopping on the gap. Its keyword-only parameters become options of ``solve``,
        which also passes ``tol``, ``max_iter``, ``x0`` and ``seed`` if it has them. If there is a
        ``time_limit``, a parameter of that name gets the seconds that are left.
    accepts : function, optional
        From a `Problem` to whether the solver applies. By default it applies to all.
    description : str
        A few words for ``explain()``.

    Notes
    -----
    The objective and the gap are computed by bsmodel, so "optimal" is still a proof. "auto" picks a
    registered solver only when no built-in one applies. `sweep` and ``cross_validate`` send
    registered solvers to their workers.
    """
    if not isinstance(name, str) or not name:
        raise TypeError(f"name must be a non-empty string, got {name!r}")
    if name == "auto" or name in BUILT_IN:
        raise ValueError(f"{name!r} is a built-in solver. Choose another name")
    if not callable(function) or not (accepts is None or callable(accepts)):
        raise TypeError("function and accepts must be functions of a Problem")
    parameters = inspect.signature(function).parameters

    def run(model: Model, settings: Settings, /, **options: object) -> Iterator[Step]:
        x0 = None if settings.x0 is None else model.users_x(settings.x0).copy()
        shared = {
            "tol": settings.tol,
            "max_iter": settings.max_iter,
            "x0": x0,
            "seed": settings.seed,
        }
        if settings.deadline < math.inf:
            shared["time_limit"] = max(settings.deadline - time.perf_counter(), 0.0)
        options |= {key: value for key, value in shared.items() if key in parameters}
        answer = function(as_problem(model), **options)
        bound, step = DualBound(model), None
        for x in answer if isinstance(answer, Iterator) else [answer]:
            step = _judged(model, read_x(model, f"the x of solver {name!r}", x), bound)
            yield step if isinstance(answer, Iterator) else replace(step, converged=True)
        if step is None:
            raise ValueError(f"solver {name!r} yielded no x")
        yield replace(step, converged=True, iterations=0)

    def objection(model: Model) -> str | None:
        return None if accepts is None or accepts(as_problem(model)) else "it declines the problem"

    own = [p for p in parameters.values() if p.kind is p.KEYWORD_ONLY]
    run.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    run.origin = _origin(function)  # type: ignore[attr-defined]
    solver = Solver(
        name,
        description,
        run,
        max_iter=100_000,
        takes_constraints=True,
        other_objection=objection,
        suits=lambda model: False,
    )
    register(solver)


def _origin(function: Callable[..., object]) -> tuple[str, str, int]:
    """Where it was defined, by which a worker knows its own copy of one that cannot be pickled."""
    named = function if hasattr(function, "__qualname__") else type(function)
    line = getattr(getattr(function, "__code__", None), "co_firstlineno", 0)
    return getattr(named, "__module__", ""), named.__qualname__, line


def _judged(model: Model, x: Array, bound: DualBound) -> Step:
    lower = bound(-model.fit.gradient(model.residual(x)), x) if bound.is_available else None
    return Step(x, model.objective(x), lower)
