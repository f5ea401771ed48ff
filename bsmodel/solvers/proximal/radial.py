"""The proximal map of a function of each group's norm, with `L21` on the same groups and a box.

Every minimiser is the target times a factor for each group, clipped to the box. `L21` only lowers
the norm that the other term sees, so a search for the factor is needed only where a bound is met.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bsmodel.model.limits.box import Box
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import CountingPenalty, RadialPenalty
from bsmodel.terms import has

Shrink = Callable[[Array, Array | float], Array]  # from the groups' norms and steps, as a penalty's

_MOST_ROUNDS, _SETTLED = 100, 1e-12


@dataclass(frozen=True)
class RadialMap:
    term: RadialPenalty
    shrinkage: Array | None = None  # the strengths of `L21`
    box: Box | None = None  # it holds zero
    stand_in: Shrink | None = None  # in place of the term's own. It meets a bound only roughly

    def __call__(self, target: Array, steps: Array | float) -> Array:
        """It may overwrite ``target``: equal blocks are scaled where they are."""
        groups, box = self.term.grouping, self.box
        if box is not None and self.stand_in is None:
            return self._within(box, target, steps)
        norms = groups.norms(target) if box is None else self._worth(target, box.clipped(target))
        factors = self._factors(self.stand_in or self.term.shrink, norms, steps)
        if groups.common_size:
            blocks = target.reshape(len(groups), -1)
            blocks *= factors[:, None]
            target = blocks.reshape(target.shape)
        else:
            target = groups.spread(factors)[:, None] * target
        return target if box is None else box.clipped(target)

    def _factors(self, shrink: Shrink, norms: Array, steps: Array | float) -> Array:
        left = norms if self.shrinkage is None else np.maximum(norms - steps * self.shrinkage, 0)
        return shrink(left, steps) / np.where(norms > 0, norms, 1)

    def _worth(self, target: Array, x: Array, costs: Array | float = 0.0) -> Array:
        """The norm of a free group that would gain as much over zero as each group of x does."""
        gains = self.term.grouping.sums((x * (2 * target - x)).sum(axis=1))
        return np.sqrt(np.maximum(gains - 2 * costs, 0))

    def _within(self, box: Box, target: Array, steps: Array | float) -> Array:
        """Each group's best point but for zero, and then the choice between the two."""
        term, groups, is_count = self.term, self.term.grouping, has(self.term, CountingPenalty)
        target = target * (box.clipped(target) != 0)
        shrink: Shrink = (lambda norms, _: norms) if is_count else term.shrink
        factors = self._factors(shrink, groups.norms(target), steps)
        free = groups.spread(factors)[:, None] * target
        held = groups.nonzero(free != box.clipped(free)).nonzero()[0]
        if held.size:
            each = np.broadcast_to(steps, factors.shape)[held]
            factors[held] = self._lowered(box, target, held, factors[held], each)
        x = box.clipped(groups.spread(factors)[:, None] * target)
        norms = groups.norms(x)
        costs = 0.0 if self.shrinkage is None else self.shrinkage * norms
        if is_count:
            kept = term.shrink(self._worth(target, x, steps * costs), steps)
        else:
            kept = self._worth(target, x, steps * (costs + term.profile(norms)))
        return x * groups.spread(kept > 0)[:, None]

    def _lowered(self, box: Box, target: Array, held: Array, factors: Array, steps: Array) -> Array:
        """From the factors without the box, down to the first minimum, by quadratics from above."""
        groups = self.term.grouping
        rows, sizes = groups.columns(held), groups.sizes[held]
        box, target, starts = box.on_rows(rows), target[rows], sizes.cumsum() - sizes
        term = self.term.with_values(group_weights=self.term.group_weights[held])
        linear = 0.0 if self.shrinkage is None else self.shrinkage[held]
        for _ in range(_MOST_ROUNDS):
            x = box.clipped(factors.repeat(sizes)[:, None] * target)
            norms = np.maximum(np.sqrt(np.add.reduceat((x * x).sum(axis=1), starts)), 1e-100)
            slopes = linear if has(term, CountingPenalty) else linear + term.slope(norms)
            before, factors = factors, norms / (norms + steps * slopes)
            if (before - factors).max() <= _SETTLED:
                break
        return factors
