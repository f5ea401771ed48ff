"""Weak duality for sums of terms, a box and affine rows.

With a multiplier uᵢ for each block Kᵢ and its function gᵢ, and h for the ridge and the box,

    optimum ≥ -Σ gᵢ*(uᵢ) - h*(-Σ Kᵢᵀ uᵢ).

Where h leaves x free, the imbalance Σ Kᵢᵀ uᵢ must vanish. A least-squares move of the multipliers
removes it, and so makes θ orthogonal to A times the null space of the terms, which need never be
known. The move is not trusted: the imbalance is formed again, and if more than rounding is left
where nothing can price it, there is no bound.
"""

import math
from functools import reduce

import numpy as np

from bsmodel.fits import ConjugateFit
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.numerics.krylov import Linear, conjugate_gradients
from bsmodel.penalties import ConjugatePenalty, ProxPenalty, parts_of
from bsmodel.terms import has, viewed_as

from .rows import flat
from .stack import Stack, natural_size

_EPS = float(np.finfo(float).eps)
_ROUNDING = 16  # times the precision of a product
_REFINEMENTS, _MOST_PRODUCTS = 4, 150
_SMALLEST = 1e-150  # the norms of smaller multipliers could come out as zero
_ROUNDS = 30  # to share a load out among groups
_SEARCH = 100  # rounds to find the terms' shares, where only θ is given
# Without an exact factor, θ moves only where the terms cannot, which few products then find.
_RELUCTANCE = 1e-8


class StackedBound:
    @staticmethod
    def applies(model: Model) -> bool:
        terms = [part.term for part in parts_of(model.penalty)]
        is_known = all(has(term, ConjugatePenalty) and has(term, ProxPenalty) for term in terms)
        return is_known and has(model.fit, ConjugateFit)

    def __init__(self, model: Model, stack: Stack | None = None) -> None:
        self.model, self.stack = model, (stack := stack or Stack(model))
        self.fit = viewed_as(model.fit, ConjugateFit)
        self.terms = [part.term for part in parts_of(model.penalty)]
        self.target, self.unit = flat(model.centred_y), natural_size(model)
        weights = 1.0 if self.fit.dual_weights is None else self.fit.dual_weights
        # The multiplier of a row that costs nothing must stay at zero.
        self.freedom = [stack.fit.spread(weights / (np.mean(weights) or 1.0))] + [
            block.spread((term.column_strengths > 0)[:, None]).astype(float)
            for block, term in zip(stack.terms, self.terms, strict=True)
        ]
        self.ridge = model.ridge * (np.arange(stack.width) < stack.x_size)
        self._kept: tuple[list[Array], Linear] | None = None
        self._stiffness: list[float] = []
        self._is_reluctant = not stack.is_exact and all(free.all() for free in self.freedom[1:])

    def __call__(self, dual: Array, x: Array) -> float:
        """``dual`` is θ alone, or `Stack.packed` multipliers."""
        if not np.abs(dual).max() < 1 / _SMALLEST:
            return 0.0
        v, given = self.stack.vector(x), self.stack.unpacked(dual)
        self._stiffness = self._stiffness or self.stack.stiffness(self.model, v)
        if len(given) == 1:
            return self.of(self._with_shares(given[0], v), v)
        return self.of(given, v)

    def of(self, multipliers: list[Array], v: Array, rounds: int = _ROUNDS) -> float:
        """``rounds`` is the effort spent on multipliers that are far from balance."""
        self._stiffness = self._stiffness or self.stack.stiffness(self.model, v)
        if not _SMALLEST < np.max([np.abs(u).max() for u in multipliers]) < 1 / _SMALLEST:
            return 0.0
        multipliers = self._admitted(multipliers)
        bounds = [0.0]
        if self.model.ridge or self.stack.has_box:
            bounds.append(self._value(multipliers, v))
        multipliers = self._admitted(self._balanced(multipliers, v))
        bounds.append(self._value(multipliers, v))
        if self._is_reluctant and not math.isfinite(bounds[-1]):
            # The terms are too ill-conditioned to balance alone. A may not be.
            self._is_reluctant = False
            multipliers = self._admitted(self._balanced(multipliers, v))
            bounds.append(self._value(multipliers, v))
            self._is_reluctant = not math.isfinite(bounds[-1])
        if rounds and (shared := self._shared_out(multipliers, rounds)):
            bounds.append(self._value(self._admitted(self._balanced(shared, v)), v))
        return max(bound for bound in bounds if math.isfinite(bound))

    def _admitted(self, multipliers: list[Array]) -> list[Array]:
        """With the zeros and the signs that the conjugates demand."""
        first = self.stack.first_limit
        found = [u * (free > 0) for u, free in zip(multipliers[:first], self.freedom, strict=True)]
        if self.fit.flat_axis == 1:
            rows = self.stack.fit.shaped(found[0])
            largest = np.arange(len(rows)), np.abs(rows).argmax(axis=1)
            rows[largest] -= rows.sum(axis=1)
        for u, (low, high) in zip(multipliers[first:], self.stack.ranges, strict=True):
            found.append(u * np.isfinite(np.where(u > 0, high, low)))
        return found

    def _value(self, multipliers: list[Array], v: Array) -> float:
        """The bound from admitted multipliers, scaled into the conjugates' domains."""
        stack, first = self.stack, self.stack.first_limit
        functions: list[ConjugateFit | ConjugatePenalty] = [self.fit]
        functions += [viewed_as(term, ConjugatePenalty) for term in self.terms]
        shaped = [b.shaped(u) for b, u in zip(stack.blocks, multipliers[:first], strict=False)]
        scale = min(1.0, *(g.dual_scale(u) for g, u in zip(functions, shaped, strict=True)))
        if not scale > 0:
            return 0.0
        cost = sum(g.conjugate(scale * u) for g, u in zip(functions, shaped, strict=True))
        if stack.has_box:  # it takes whatever the others leave
            multipliers = [*multipliers[:first], 0 * multipliers[first], *multipliers[first + 1 :]]
        products = [multipliers[0] * self.target]
        for u, (low, high) in zip(multipliers[first:], stack.ranges, strict=True):
            products.append(u * np.where(u > 0, high, np.where(u < 0, low, 0)))
        products = [scale * each for each in products]
        noise, sizes = scale * self._noise(multipliers), np.maximum(np.abs(v), self.unit)
        products.append(self._prices(-scale * stack.adjoint(multipliers), noise, sizes))
        # Huge multipliers that cancel could hide an imbalance in the rounding of their sum.
        cost += float(np.linalg.norm(noise * sizes)) * _EPS / max(b.precision for b in stack.blocks)
        rounding = _ROUNDING * _EPS
        return -cost - sum(float(p.sum() + rounding * np.abs(p).sum()) for p in products)

    def _prices(self, rest: Array, noise: Array, sizes: Array) -> Array:
        """Each entry's share of h*(rest). Rounding is charged as if x had these sizes."""
        stack, ridge, size = self.stack, self.model.ridge, self.stack.x_size
        prices = rest * np.where(rest > 0, stack.high, np.where(rest < 0, stack.low, 0))
        if ridge:
            best = np.clip(rest[:size] / ridge, stack.low[:size], stack.high[:size])
            prices[:size] = best * (rest[:size] - ridge / 2 * best)
        return np.where(np.abs(rest) <= noise, np.minimum(prices, np.abs(rest) * sizes), prices)

    def _noise(self, multipliers: list[Array]) -> Array:
        """What rounding alone can leave in each entry of the imbalance."""
        total = np.zeros(self.stack.width)
        for block, u in zip(self.stack.blocks, multipliers, strict=True):
            is_short = block.kind == "sparse" and block.form == "sparse"
            size = 2 * np.abs(u).max() if is_short else np.linalg.norm(u)
            total += _ROUNDING * block.precision * size * block.column_norms
        return total

    def _imbalance(self, multipliers: list[Array], v: Array) -> Array:
        return self.stack.adjoint(multipliers) + self.ridge * v

    def _balanced(self, multipliers: list[Array], v: Array) -> list[Array]:
        """The ridge's share, which starts at ridge times x, moves too."""
        mobility = self._mobility(multipliers)
        for _ in range(_REFINEMENTS):
            imbalance = self._imbalance(multipliers, v)
            if (
                np.abs(imbalance) <= self._noise(multipliers) / 2 + 4 * _EPS * self.ridge * abs(v)
            ).all():
                break
            multipliers, move = self._moved(multipliers, imbalance, mobility)
            v = v - move
        return multipliers

    def _mobility(self, multipliers: list[Array]) -> list[Array]:
        """How readily each entry moves. One that must keep its sign does in proportion to it."""
        stack, found = self.stack, list(self.freedom)
        if (room := self.fit.dual_room(stack.fit.shaped(multipliers[0]))) is not None:
            found[0] = stack.fit.spread(room / (room.mean() or 1.0)) * (found[0] > 0)
        for position, (low, high) in enumerate(stack.ranges, stack.first_limit):
            # Under the cosine transform, a box that moved would need many products.
            moves = stack.held[position] or stack.blocks[position].operator is not None
            sizes = np.abs(multipliers[position])
            found.append(moves * np.where(low == high, 1, sizes / (sizes.max() or 1.0)))
        if self._is_reluctant:
            found[0] = _RELUCTANCE * found[0]
        return [factor * each for factor, each in zip(self._stiffness, found, strict=True)]

    def _moved(
        self, multipliers: list[Array], imbalance: Array, mobility: list[Array]
    ) -> tuple[list[Array], Array]:
        """By the least change that removes the imbalance."""
        stack = self.stack
        if self._kept is None or not all(map(np.array_equal, mobility, self._kept[0])):
            self._kept = list(mobility), stack.divider(mobility, self.model.ridge, 1e-11)
        divide = self._kept[1]

        def changes(v: Array) -> list[Array]:
            found = [w * block.apply(v) for block, w in zip(stack.blocks, mobility, strict=True)]
            if self.fit.flat_axis == 1:  # each row of θ must keep its sum
                change, weights = stack.fit.shaped(found[0]), stack.fit.shaped(mobility[0])
                shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
                change -= shares * change.sum(axis=1, keepdims=True)
            return found

        move = conjugate_gradients(
            lambda v: self._imbalance(changes(v), v), divide, imbalance, _MOST_PRODUCTS, 1e-7
        )
        return [u - change for u, change in zip(multipliers, changes(move), strict=True)], move

    def _shared_out(self, multipliers: list[Array], rounds: int) -> list[Array] | None:
        """With the terms' total kept, move load from the groups over their limit to the others.

        One such group would scale the whole bound down. This is accelerated alternating projection.
        """
        stack, first = self.stack, self.stack.first_limit
        shares, weights = multipliers[1:first], self._stiffness[1:first]
        if not all(stack.held[1:first]) or any(term.is_constraint for term in self.terms):
            return None
        if sum(block.size for block in stack.terms) <= stack.x_size:  # they have no other way
            return None
        divide = stack.divider([0.0, *weights] + [0.0] * len(stack.limits), 0.0, 1e-5, True)
        ahead = shares
        for count in range(rounds):
            excesses = [self._prox(i, u, 1.0) for i, u in enumerate(ahead, 1)]
            triples = list(zip(stack.terms, excesses, weights, strict=True))
            back = divide(reduce(np.add, (block.adjoint(over) for block, over, _ in triples)))
            new = [
                u - over + w * b.apply(back) for u, (b, over, w) in zip(ahead, triples, strict=True)
            ]
            ahead = [
                u + count / (count + 3) * (u - old) for u, old in zip(new, shares, strict=True)
            ]
            shares = new
        return [multipliers[0], *shares, *multipliers[first:]]

    def _with_shares(self, of_fit: Array, v: Array) -> list[Array]:
        """Multipliers that balance the fit's, by Douglas–Rachford steps with x held still.

        They alternate between the balance and the subgradients of each function at x.
        """
        stack, weights = self.stack, self._stiffness
        images = [block.apply(v) for block in stack.blocks]
        mobility = [_RELUCTANCE * weights[0] * self.freedom[0], *weights[1:]]
        divide = stack.divider(mobility, 0.0, 1e-9)
        state = [of_fit] + [np.zeros(block.size) for block in stack.blocks[1:]]
        for _ in range(int(min(max(1e9 / stack.work, 20), _SEARCH))):
            inside = [of_fit]
            for position, (u, image) in enumerate(zip(state[1:], images[1:], strict=True), 1):
                weight = 100 * weights[position]
                given = image + u / weight
                inside.append(weight * (given - self._prox(position, given, 1 / weight)))
            mirrored = [2 * new - old for new, old in zip(inside, state, strict=True)]
            change = divide(self._imbalance(mirrored, v))
            moved = zip(stack.blocks[1:], inside[1:], weights[1:], strict=True)
            state = [of_fit] + [u - weight * block.apply(change) for block, u, weight in moved]
        return inside

    def _prox(self, position: int, values: Array, step: float) -> Array:
        stack = self.stack
        if position >= stack.first_limit:
            return np.clip(values, *stack.ranges[position - stack.first_limit])
        term = viewed_as(self.terms[position - 1], ProxPenalty)
        return flat(term.prox(stack.blocks[position].shaped(values), step))
