"""Group polytope faces pursuit.

Source: Gretsistas and Plumbley, Group Polytope Faces Pursuit for recovery of block-sparse signals,
Algorithm 1. Each chosen atom has a sign, and the dual point c has exactly those correlations with
them. The path runs from c along the residual, and the first face it meets names the next group.
"""

import math
from collections.abc import Iterator

import numpy as np

from bsmodel.data.scalars import flag
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.solvers.declaration import Settings, Step

from .pursuit import Pursuit, declare_pursuit


def gpfp(
    model: Model, settings: Settings, *, resign: bool = False, release: bool = False
) -> Iterator[Step]:
    """``resign`` takes the signs from the fitted coefficients, not from the residual on entry.

    ``release`` drops a group when the path would take its coefficients through zero.
    """
    resign, release = flag("resign", resign), flag("release", release)
    pursuit, groups = Pursuit(model), model.groups
    qr, heights = pursuit.qr, groups.spread(np.sqrt(pursuit.weights))[:, None]
    signs, released = model.zeros(), set()
    yield pursuit.step(iterations=0)
    while True:
        x = qr.x()
        signs = heights * _signs(x) if resign else signs
        coordinates = qr.solve(pursuit.norms[qr.columns, None] * signs[qr.columns], adjoint=True)
        pull, reached = pursuit.correlate(), pursuit.correlate(qr.from_basis(coordinates))
        pulls, next_signs = groups.norms(pull), heights * _signs(pull)
        candidates = pursuit.candidates(pulls) & (not pursuit.is_satisfied())
        scores = candidates * pulls / np.maximum(groups.norms(next_signs - reached), 1e-300)
        exits = _exits(pursuit, x, signs, qr.solve(coordinates)) if release else 0 * scores
        move = frozenset(qr.members), int(exits.argmax())
        if exits.max() > scores.max() and move not in released:  # no cycle, so it ends
            released.add(move)
            qr.move_to([group for group in qr.members if group != move[1]])
        elif candidates.any():
            qr.add(group := int(scores.argmax()))
            rows = groups.columns(np.array([group]))
            signs[rows] = next_signs[rows]
        else:
            break
        yield pursuit.step()
    yield pursuit.last_step()


def _signs(values: Array) -> Array:
    """Of the real embedding, in which real and imaginary parts are separate atoms."""
    return np.sign(values.view(float)).view(values.dtype)


def _exits(pursuit: Pursuit, x: Array, signs: Array, drift: Array) -> Array:
    """On the path x - t * drift, the t at which each group stops agreeing with its signs."""
    direction, facing = np.zeros_like(x), pursuit.norms[:, None] * signs.conj()
    direction[pursuit.qr.columns] = drift
    at_end, rate = (
        pursuit.model.groups.sums((facing * v).real.sum(axis=1)) for v in (x, direction)
    )
    is_leaving = (at_end < -pursuit.rounding) & (rate < 0)
    return is_leaving * at_end / np.where(is_leaving, rate, math.inf)


GPFP = declare_pursuit("gpfp", "group polytope faces pursuit", gpfp)
