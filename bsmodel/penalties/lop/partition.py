"""The LOP penalty and its conjugate, evaluated by minimum cuts.

    Ψ_α(x) = min { Σ |xᵢ|²/(2σᵢ) + σᵢ/2  :  σ ≥ 0, ‖Dσ‖₁ ≤ α }

(Kuroda and Kitahara, Block-Sparse Recovery with Optimal Block Partition, eq. 4, 6 and 10).

With the budget priced at β, the set {σ > t} is a minimum cut for the excesses
(|xᵢ|²/t² − 1)/2 and the edge capacity β. Any flow p with |p| ≤ β and w = 1 + 2Dᵀp ≥ 0 proves
Ψ_α(x) ≥ Σ |xᵢ|√wᵢ − αβ. The search over β stops when a feasible σ meets that bound.

Inside this module an array has one leading axis that counts the connected components,
followed by the axes that D acts on.
"""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bsmodel.numerics.min_cut import LEVEL_MARGIN, Grid, split_intervals

_TOLERANCE = 1e-10
_MAX_PRICES = 200
_EPS = float(np.finfo(float).eps)
# Below this fraction of the largest entry, squares come close to underflow.
_NEGLIGIBLE = 1e-100
# No level exceeds the largest magnitude, which is scaled to lie below this.
_CEILING = 1.0


class Partition(NamedTuple):
    """Ψ_α(x), a feasible σ that attains it, and the price β of the budget that proves it."""

    value: float
    sigma: np.ndarray
    multiplier: float


class _Priced(NamedTuple):
    """The minimiser of cost(σ) + β‖Dσ‖₁, and −d‖Dσ‖₁/dβ while its blocks stay as they are."""

    beta: float
    sigma: np.ndarray
    cost: float
    variation: float
    decline: float


# From β to the minimiser σ, its rate of decline, and the flow Dᵀp out of each node.
_PricedSolver = Callable[[float], tuple[np.ndarray, float, np.ndarray]]


def best_partition(magnitudes: np.ndarray, alpha: float, axes: tuple[int, ...]) -> Partition:
    """Evaluate Ψ_α at ``magnitudes`` = |x|, with differences along ``axes``.

    The value is proved to 1e-10 relative. Near its minimum the cost is flat, so σ and the
    multiplier have about half as many digits. The multiplier is infinite at α = 0.

    Examples
    --------
    >>> found = best_partition(np.array([0.0, 0.0, 3.0, 4.0]), 0.0, (0,))
    >>> found.value, found.sigma
    (10.0, array([2.5, 2.5, 2.5, 2.5]))
    """
    stacked = _stack_components(magnitudes, axes)
    # A power of two scales without rounding, so a feasible σ stays feasible.
    exponent = math.frexp(stacked.max())[1]
    scaled = np.ldexp(stacked, -exponent)
    with np.errstate(over="ignore"):
        budget = float(np.ldexp(alpha, -exponent))

    if _variation(scaled) <= budget:
        value, sigma, beta = float(scaled.sum()), scaled, 0.0
    else:
        kept = np.where(scaled < _NEGLIGIBLE, 0.0, scaled)
        value, sigma, beta = _search_price(kept, budget)
        # The dropped entries need σ > 0, and a floor adds no variation.
        sigma = np.maximum(sigma, _per_component(np.max, scaled - kept))
    return Partition(
        float(np.ldexp(value, exponent)),
        _unstack_components(np.ldexp(sigma, exponent), magnitudes.shape, axes),
        beta if alpha > 0 else math.inf,
    )


def conjugate_multiplier(magnitudes: np.ndarray, axes: tuple[int, ...]) -> float:
    """Return the least β with Σ σᵢ(|uᵢ|² − 1)/2 ≤ β‖Dσ‖₁ for all σ ≥ 0, so that Ψ*_α(u) = αβ.

    It is the largest ratio of a set's excess to its boundary, found by Dinkelbach's method
    and rounded up. It is infinite if a connected component has mean |u|² > 1 beyond rounding.

    Examples
    --------
    >>> round(conjugate_multiplier(np.array([0.0, 0.0, 0.0, 2.0]), (0,)), 9)
    1.5
    """
    stacked = _stack_components(magnitudes, axes)
    if not stacked.max() <= stacked.size + 1:  # also keeps the squares finite
        return math.inf
    gains = (stacked - 1) * (stacked + 1) / 2
    if _per_component(np.mean, gains).max() > 4 * _EPS:
        return math.inf

    grid = Grid(gains.shape)
    grid.excess[:] = gains.ravel()
    beta = 0.0
    while True:
        # β only grows, so the flow found so far stays within capacity.
        upper = grid.cut(grid.links, grid.nodes, beta)
        links = grid.links.copy()
        boundary = grid.sever(links, upper)
        nodes, starts = grid.regions(links, grid.nodes[upper])
        gain = np.add.reduceat(gains.ravel()[nodes], starts)
        edges = np.add.reduceat(boundary[nodes], starts)
        ratio = float(np.max(gain[edges > 0] / edges[edges > 0], initial=0.0))
        if ratio <= beta:
            return beta
        beta = ratio * (1 + 64 * _EPS)


def _search_price(magnitudes: np.ndarray, alpha: float) -> Partition:
    """Narrow a bracket on β until a feasible σ meets the dual bound."""
    energy = magnitudes**2
    flat = np.sqrt(_per_component(np.mean, energy)) + np.zeros_like(energy)
    value, sigma = _cost(energy, flat), flat
    if alpha == 0:
        return Partition(value, sigma, math.inf)

    solve: _PricedSolver = partial(_solve_chains, energy)
    if energy.ndim > 2:
        solve = _GridSolver(energy)
    # At the higher price, any edge can carry all the excess of its component.
    cheap = _Priced(0.0, magnitudes, float(magnitudes.sum()), _variation(magnitudes), 0.0)
    dear = _Priced(energy[0].size / 2, flat, value, 0.0, 0.0)
    bound, multiplier = cheap.cost, 0.0
    gap, stalled = math.inf, False
    for _ in range(_MAX_PRICES):
        beta = _next_price(cheap, dear, alpha, stalled)
        levels, decline, outflow = solve(beta)
        latest = _Priced(beta, levels, _cost(energy, levels), _variation(levels), decline)
        cheap, dear = (latest, dear) if latest.variation > alpha else (cheap, latest)

        proved = _dual_bound(magnitudes, outflow, alpha * beta)
        if proved > bound:
            bound, multiplier = proved, beta
        for candidate in _spend_budget(cheap, dear, latest, alpha):
            cost = _cost(energy, candidate)
            if cost < value:
                value, sigma = cost, candidate
        stalled, gap = value - bound > gap / 2, value - bound
        if gap <= _TOLERANCE / 2 * bound:
            break

    sigma = _within_budget(sigma, flat, alpha)
    value = _cost(energy, sigma)
    if not value - bound <= _TOLERANCE * bound:
        warnings.warn(
            f"Rounding limited the LOP penalty to a relative accuracy of {value / bound - 1:.1e}."
            " The value returned is an upper bound.",
            RuntimeWarning,
            stacklevel=3,
        )
    return Partition(value, sigma, multiplier)


def _next_price(cheap: _Priced, dear: _Priced, alpha: float, stalled: bool) -> float:
    """Take a Newton step towards ‖Dσ‖₁ = α, or go where the dual's two tangents cross.

    The tangents find the jumps in ‖Dσ‖₁, where a block of zeros lifts off.
    """
    if not stalled:
        for end in sorted((cheap, dear), key=lambda end: abs(end.variation - alpha)):
            if end.decline > 0:
                for beta in _newton_steps(end, alpha):
                    if cheap.beta < beta < dear.beta:
                        return beta
    beta = (dear.cost - cheap.cost) / (cheap.variation - dear.variation)
    return beta if cheap.beta < beta < dear.beta else (cheap.beta + dear.beta) / 2


def _newton_steps(end: _Priced, alpha: float) -> tuple[float, float]:
    """Model ‖Dσ‖₁ as a power of β, which fits better as blocks merge, and as a line."""
    reach = end.variation / end.decline
    growth = math.log(max(end.variation / alpha, _EPS)) * reach / end.beta
    return end.beta * math.exp(min(growth, 2.0)), end.beta + (end.variation - alpha) / end.decline


def _spend_budget(cheap: _Priced, dear: _Priced, latest: _Priced, alpha: float) -> list[np.ndarray]:
    """Return σs with ‖Dσ‖₁ ≤ α up to rounding: one for a jump, one for a smooth stretch."""
    share = (alpha - dear.variation) / (cheap.variation - dear.variation)
    candidates = [dear.sigma + share * (cheap.sigma - dear.sigma)]
    if alpha / 2 < latest.variation < 2 * alpha:
        candidates.append(latest.sigma * (alpha / latest.variation))
    return candidates


def _within_budget(sigma: np.ndarray, flat: np.ndarray, alpha: float) -> np.ndarray:
    """Remove what rounding added to ‖Dσ‖₁, which matters when α is far below σ."""
    shrink = _EPS
    while (variation := _variation(sigma)) > alpha:
        shrink = min(1.0, 2 * max(shrink, 1 - alpha / variation))
        centre = np.minimum(flat, _per_component(np.min, sigma))
        sigma = centre + (1 - shrink) * (sigma - centre)
    return sigma


def _dual_bound(magnitudes: np.ndarray, outflow: np.ndarray, charge: float) -> float:
    weights = 1 + 2 * outflow
    # The best σ sums to at most Ψ, which limits the harm of weights rounded below zero.
    shortfall = max(0.0, -float(weights.min()))
    total = float((magnitudes.ravel() * np.sqrt(np.maximum(weights, 0.0))).sum())
    return (total - charge) / (1 + shortfall / 2)


def _solve_chains(energy: np.ndarray, beta: float) -> tuple[np.ndarray, float, np.ndarray]:
    """Minimise cost(σ) + β‖Dσ‖₁ when D acts along one axis."""
    pending, length = energy.shape
    flow, sigma = np.zeros(energy.size + 1), np.empty(energy.size)
    spans, limits = np.empty((energy.size, 2), dtype=np.intp), np.empty((energy.size, 2))
    spans[:pending, 0] = np.arange(0, energy.size, length)
    spans[:pending, 1] = spans[:pending, 0] + length
    limits[:pending] = 0.0, _CEILING
    decline = 0.0
    while pending:
        pending, part = split_intervals(energy.ravel(), beta, flow, sigma, spans, limits, pending)
        decline += part
    return sigma.reshape(energy.shape), decline, flow[1:] - flow[:-1]


class _GridSolver:
    """Minimise cost(σ) + β‖Dσ‖₁ over several axes, starting from the last flow.

    Each region is cut at the level it would have if it were constant. If nothing is cut off
    it is constant. Otherwise the edges of the cut stay saturated and the parts are independent.
    """

    def __init__(self, energy: np.ndarray) -> None:
        self._energy = energy
        self._grid = Grid(energy.shape)
        self._beta = math.inf

    def __call__(self, beta: float) -> tuple[np.ndarray, float, np.ndarray]:
        grid, energy = self._grid, self._energy.ravel()
        grid.flow[:] = np.clip(grid.flow / self._beta, -1, 1) * beta
        self._beta = beta
        links, nodes = grid.links.copy(), grid.nodes
        sigma, low, high = np.empty(nodes.size), np.zeros(nodes.size), np.full(nodes.size, _CEILING)
        descents = np.zeros(nodes.size)  # neighbours known to lie below, less those above
        slots = np.ones(grid.flow.shape[1])
        decline = 0.0
        while nodes.size:
            nodes, starts = grid.regions(links, nodes)
            sizes, first = np.diff(starts, append=nodes.size), nodes[starts]
            descent = np.add.reduceat(descents[nodes], starts)
            weight = np.maximum(sizes + 2 * beta * descent, _EPS)
            level = np.sqrt(np.add.reduceat(energy[nodes], starts) / weight) * (1 + LEVEL_MARGIN)
            level = np.clip(level, low[first], high[first])
            sigma[nodes] = levels = np.repeat(level, sizes)

            supply = (energy[nodes] / np.where(levels > 0, levels**2, 1.0) - 1) / 2
            grid.excess[nodes] = supply - grid.flow.take(nodes, axis=0) @ slots
            upper = grid.cut(links, nodes, beta)
            severed = grid.sever(links, upper)[nodes]

            above = upper[nodes]
            descents[nodes] += np.where(above, severed, -severed)
            low[nodes[above]], high[nodes[~above]] = levels[above], levels[~above]
            is_split = np.add.reduceat(severed, starts) > 0
            decline += float((descent**2 * level / weight)[~is_split].sum())
            nodes = nodes[np.repeat(is_split, sizes)]
        return sigma.reshape(self._energy.shape), decline, grid.flow @ slots


def _cost(energy: np.ndarray, sigma: np.ndarray) -> float:
    with np.errstate(divide="ignore"):
        ratios = np.divide(energy, sigma, out=np.zeros(energy.shape), where=energy > 0)
    return float((ratios + sigma).sum()) / 2


def _variation(sigma: np.ndarray) -> float:
    return sum(float(np.abs(np.diff(sigma, axis=axis)).sum()) for axis in range(1, sigma.ndim))


def _per_component(reduce: Callable[..., np.ndarray], values: np.ndarray) -> np.ndarray:
    return reduce(values, axis=tuple(range(1, values.ndim)), keepdims=True)


def _axis_order(ndim: int, axes: tuple[int, ...]) -> list[int]:
    return sorted(range(ndim), key=lambda axis: axis in axes)


def _stack_components(tensor: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    lengths = [tensor.shape[axis] for axis in sorted(axes) if tensor.shape[axis] > 1] or [1]
    moved = tensor.transpose(_axis_order(tensor.ndim, axes))
    return np.ascontiguousarray(moved, dtype=float).reshape(-1, *lengths)


def _unstack_components(
    stacked: np.ndarray, shape: tuple[int, ...], axes: tuple[int, ...]
) -> np.ndarray:
    order = _axis_order(len(shape), axes)
    moved = stacked.reshape([shape[axis] for axis in order])
    return np.ascontiguousarray(moved.transpose(np.argsort(order)))
