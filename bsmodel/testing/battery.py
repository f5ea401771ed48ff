"""Seeded problems, each built to catch one kind of mistake."""

from collections.abc import Callable, Iterator

import numpy as np

from bsmodel.datasets import block_sparse
from bsmodel.penalties import LOP, Penalty
from bsmodel.problem import Problem

# Rows, groups and group size, the smallest first.
_SIZES = ((6, 2, 2), (12, 4, 3), (16, 8, 3))
KINDS = (
    "plain",
    "lam near lam_max",
    "lam above lam_max",
    "small lam",
    "unequal groups",
    "shuffled groups",
    "correlated columns",
    "unnormalised columns",
    "rank deficiency",
    "tiny units",
    "huge units",
)
_SHARES = {"lam near lam_max": 0.9, "lam above lam_max": 1.5, "small lam": 0.03}


def battery(penalty: type, seed: int) -> Iterator[tuple[str, Problem]]:
    """Dense, real problems with one signal, the L2 fit and no other option."""
    for place, size in enumerate(_SIZES):
        for number, kind in enumerate(KINDS):
            if penalty is not LOP or "groups" not in kind:
                yield (
                    kind,
                    _problem(penalty, kind, *size, np.random.default_rng([seed, place, number])),
                )


def _problem(
    penalty: type, kind: str, m: int, count: int, size: int, rng: np.random.Generator
) -> Problem:
    n = count * size
    rho = 0.9 if kind == "correlated columns" else 0.0
    data = block_sparse(m, n, size, (count + 1) // 2, rho=rho, seed=rng)
    A, y, labels = data.A, data.y, np.arange(n) // size
    if kind == "unequal groups":
        labels = np.sort(
            np.r_[0, labels[:-1]] if count == 2 else np.r_[[0] * (size - 1), labels[: 1 - size]]
        )
    elif kind == "shuffled groups":
        order = np.r_[0:n:2, 1:n:2]
        A, labels = A[:, order], labels[order]
    elif kind == "unnormalised columns":
        A = A * rng.uniform(0.3, 3, n)
    elif kind == "rank deficiency":
        A[:, 1], A[:, -1] = A[:, 0], 0
    unit = {"tiny units": 1e-6, "huge units": 1e6}.get(kind, 1.0)
    make: Callable[[float], Penalty] = penalty
    if penalty is LOP:
        make = lambda lam: LOP(lam, unit * count / 2)  # noqa: E731
    problem = Problem(A, unit * y, penalty=make(1.0), groups=None if penalty is LOP else labels)
    return problem.replace(penalty=make(_SHARES.get(kind, 0.25) * problem.lam_max))
