"""Orthogonal matching pursuit by groups: add the group most correlated with the residual, refit.

Sources: the survey's Algorithm 8 for S-OMP, and section 1 of the GHTA paper for GOMP. With one
signal they are the same.
"""

from collections.abc import Callable, Iterator

import numpy as np

from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.solvers.declaration import Settings, Step

from .pursuit import Pursuit, declare_pursuit

_LONG = 8  # passes, which repay a copy of A


def gomp(model: Model, settings: Settings) -> Iterator[Step]:
    """A group's score is the norm of all its correlations."""
    return _pursue(model, model.groups.norms)


def somp(model: Model, settings: Settings) -> Iterator[Step]:
    """A group's score is the sum, over signals, of the norm of its correlations."""
    return _pursue(model, lambda c: np.sqrt(model.groups.sums(np.abs(c) ** 2)).sum(axis=1))


def _pursue(model: Model, score: Callable[[Array], Array]) -> Iterator[Step]:
    pursuit = Pursuit(model)
    shortcut = _SinglePrecision(pursuit, score) if _SinglePrecision.pays(pursuit) else None
    yield pursuit.step(iterations=0)
    while not pursuit.is_satisfied():
        group = shortcut.clear_winner() if shortcut else None
        if group is None:
            scores = score(pursuit.correlate())
            candidates = pursuit.candidates(scores)
            if not candidates.any():
                break
            group = int((candidates * scores / pursuit.roots).argmax())
        pursuit.qr.add(group)
        if pursuit.is_satisfied() or not pursuit.has_room():
            yield pursuit.last_step(iterations=1)
            return
        yield pursuit.step()
    yield pursuit.last_step()


class _SinglePrecision:
    """Score on a single-precision copy of A, which halves the memory that each pass waits for.

    A winner counts only if its lead exceeds the worst rounding, so the choices are unchanged.
    """

    @staticmethod
    def pays(pursuit: Pursuit) -> bool:
        model, operator = pursuit.model, pursuit.model.operator
        if model.is_complex or model.intercept or pursuit.design.roots is not None:
            return False
        is_long = pursuit.penalty.budget >= _LONG and operator.kind == "dense"
        is_in_range = max(pursuit.norms.max(), pursuit.inverse_norms.max()) < 1e15
        return is_long and is_in_range and 1e5 < operator.n_stored < 5e7

    def __init__(self, pursuit: Pursuit, score: Callable[[Array], Array]) -> None:
        self.pursuit, self.score, model = pursuit, score, pursuit.model
        self.matrix = model.operator.matrix.astype(np.float32)
        entries = (model.groups.sizes * model.y.shape[1] / pursuit.roots**2).max()
        self.rounding = (len(model.y) + 4) * np.finfo(np.float32).eps * np.sqrt(entries)

    def clear_winner(self) -> int | None:
        pursuit = self.pursuit
        residual = (pursuit.qr.residual / pursuit.residual_norm()).astype(np.float32)
        scores = self.score(pursuit.inverse_norms * (residual.T @ self.matrix).T) / pursuit.roots
        scores *= pursuit.candidates(scores * pursuit.residual_norm())
        winner = int(scores.argmax())
        lead, scores[winner] = scores[winner], 0
        return winner if lead - scores.max() > self.rounding else None


GOMP = declare_pursuit("gomp", "group orthogonal matching pursuit", gomp)
SOMP = declare_pursuit("somp", "simultaneous orthogonal matching pursuit", somp)
