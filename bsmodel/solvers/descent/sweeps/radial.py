"""The cost of one group's norm, as the kernels read it from a strength and a `Taper`."""

import math

from bsmodel.penalties import Taper
from bsmodel.runtime.compiled import subroutine


@subroutine
def slope_at(norm: float, strength: float, taper: Taper) -> float:
    knee, bend, fade = taper
    return max(strength - bend * max(norm - knee * strength, 0.0), 0.0) / (1 + fade * norm)


@subroutine
def best_norm(curvature: float, pull: float, strength: float, taper: Taper) -> float:
    """The t ≥ 0 with the least ``curvature * t**2 / 2 - pull * t`` plus the cost of t."""
    knee, bend, fade = taper
    if not (curvature > 0 and pull > 0):
        return 0.0
    free, shrunk = pull / curvature, max(pull - strength, 0.0) / curvature
    if fade:
        total = curvature + pull * fade
        square = 1 - 4 * (curvature / total) * (fade * strength / total)
        root = max(free - 2 * strength / total / (1 + math.sqrt(max(square, 0.0))), 0.0)
        value = root * (curvature * root / 2 - pull) + strength / fade * math.log1p(fade * root)
        return root if pull > strength or (square > 0 and value < 0) else 0.0
    if not bend:
        return shrunk
    start, span = knee * strength, strength / bend
    if curvature > bend:
        bent = start + (shrunk - start) * curvature / (curvature - bend)
        return shrunk if shrunk <= start else min(bent, free)
    # The sum is concave where the slope falls, so its least is on one side of that stretch.
    near, far = min(shrunk, start), max(free, start + span)
    at_near = near * (curvature * near / 2 - pull + strength)
    at_far = far * (curvature * far / 2 - pull) + strength * (start + span / 2)
    return far if at_far < at_near else near
