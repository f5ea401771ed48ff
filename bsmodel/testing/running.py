"""Get one answer from a function, a generator or a solver's name."""

from collections.abc import Callable, Generator, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from bsmodel.model.result import Point, Result
from bsmodel.numerics.arrays import Array
from bsmodel.problem import Problem
from bsmodel.runtime.quiet import without_warnings

Function: TypeAlias = Callable[[Problem], Point | Iterator[Point]]

_MOST_ITERATES = 20_000
# Once a few cases have failed the verdict is settled, and the rest need not take as long.
_FEW_FAILURES, _FEWER_ITERATES = 3, 1600
_CHECKPOINTS = frozenset(25 * 2**power for power in range(10))


def read_function(function: Function | str, problems: Sequence[Problem]) -> Function:
    if callable(function):
        return function
    if not isinstance(function, str):
        raise TypeError(
            "function must take a Problem and return or yield x, or be a solver's name, not "
            f"{type(function).__name__}"
        )

    def named(problem: Problem) -> Point:
        with without_warnings():  # the report says what came of it
            return problem.solve(function).x

    if function != "auto" and not any(function in problem.solvers() for problem in problems):
        named(problems[0])  # raises, with the reason and the solvers that do apply
    return named


class Runner:
    """A generator is judged by its last iterate, until it has once shown itself endless."""

    def __init__(self, function: Function) -> None:
        self._function, self._is_endless = function, False
        self.stopped_at: int | None = None  # where the latest run was cut short, if still moving

    def run(self, problem: Problem, passes: Callable[[Point], bool], n_failed: int) -> Point:
        self.stopped_at = None
        x = self._function(problem)
        if isinstance(x, Iterator):
            iterates = x
            try:
                x = self._follow(iterates, passes, self._is_endless and n_failed >= _FEW_FAILURES)
            finally:
                if isinstance(iterates, Generator):
                    iterates.close()
        return x.copy() if isinstance(x, np.ndarray) else x  # the solver may reuse its array

    def _follow(
        self, iterates: Iterator[Point], passes: Callable[[Point], bool], is_hurried: bool
    ) -> Point:
        x: Point | None = None
        earlier: Array | float = np.inf
        is_at_rest = False
        for count, x in enumerate(iterates, 1):
            if count in _CHECKPOINTS:
                now = np.array(x.x if isinstance(x, Result) else x)
                with np.errstate(all="ignore"):
                    moved, size, earlier = np.abs(now - earlier).max(), np.abs(now).max(), now
                    is_at_rest = moved <= 1e-10 * size
                    # ADMM's x may wait at zero for long, while its dual variable grows.
                    is_still = is_at_rest and (size > 0 or is_hurried)
                    is_ripe = moved <= 1e-3 * size or count >= _FEWER_ITERATES
                    has_diverged = not np.isfinite(size)
                    if self._is_endless and (is_still or has_diverged or (is_ripe and passes(x))):
                        break
            if count == (_FEWER_ITERATES if is_hurried else _MOST_ITERATES):
                self._is_endless, self.stopped_at = True, None if is_at_rest else count
                break
        if x is None:
            raise ValueError("the solver yielded no x")
        return x
