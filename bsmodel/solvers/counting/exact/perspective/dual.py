"""The lower bound that any residual r gives a node.

With each group's *worth* ‖B_gᴴ r‖² / (2 ridge) and its cost s, the bound is

    Re<r, y> - ‖r‖²/2 - Σ chosen (worth - s) - Σ undecided max(worth - s, 0).

Under a budget, s is any price times the group's weight, and that price times the budget comes off.
Every worth is rounded up and the bound is rounded down, by the worst error of their sums.
"""

import math

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import compiled
from bsmodel.solvers.common.rows import Rows, correlate

from .layout import IN, WORK, Relaxation, Workspace


@compiled
def residual_sums(problem: Relaxation, state: Array) -> tuple[float, float, float]:
    """Re<r, y>, ‖r‖², and the norm of the state that stands for r."""
    along = plain = extra = 0.0
    for signal in range(len(state)):
        for i in range(problem.height):
            along += state[signal, i] * problem.target[signal, i]
            plain += state[signal, i] * state[signal, i]
        for i in range(problem.height, state.shape[1]):
            extra += state[signal, i] * state[signal, i]
    return along, plain - extra, math.sqrt(plain + extra)


@compiled
def fill_worths(
    rows: Rows, problem: Relaxation, space: Workspace, groups: Array, error: float
) -> None:
    """``error`` bounds that of a unit column's product with the residual."""
    n_signals, scale, n_entries = len(problem.target), 1 / math.sqrt(2 * problem.ridge), 0
    pull = space.block[0]
    for group in groups:
        first, size = problem.starts[group], problem.starts[group + 1] - problem.starts[group]
        correlate(rows, space.state, max(first, 0), size, pull)
        if size * n_signals == 1:
            length = scale * (max(pull[0], 0.0) if problem.nonneg else abs(pull[0]))
        else:
            squares = 0.0
            for i in range(size * n_signals):
                value = scale * (max(pull[i], 0.0) if problem.nonneg else pull[i])
                squares += value * value
            length = math.sqrt(squares)
        space.worths[group] = (length + scale * problem.norms[group] * error) ** 2
        if problem.weights[group]:
            space.rates[group] = space.worths[group] / problem.weights[group]
        n_entries += size * n_signals
    space.tally[WORK] += n_entries * problem.column_work


@compiled
def marginal_rate(
    space: Workspace, groups: Array, decisions: Array, weights: Array, room: float, floor: float
) -> float:
    """Take the undecided groups by falling rate: that of the first not to fit, or ``floor``."""
    rates, candidates, count = space.rates, space.candidates, 0
    for group in groups:
        if decisions[group] != IN and rates[group] > floor:
            candidates[count] = group
            count += 1
    while count:
        pivot, above, level = rates[candidates[count // 2]], 0.0, 0.0
        for group in candidates[:count]:
            above += weights[group] * (rates[group] > pivot)
            level += weights[group] * (rates[group] == pivot)
        is_higher = above > room
        if not is_higher:
            room -= above + level
            if not room >= 0:
                return pivot
        kept = 0
        for group in candidates[:count]:
            candidates[kept] = group
            kept += rates[group] > pivot if is_higher else rates[group] < pivot
        count = kept
    return floor


@compiled
def dual_bound(
    rows: Rows,
    problem: Relaxation,
    space: Workspace,
    groups: Array,
    decisions: Array,
    room: float,
    drift: float,
) -> tuple[float, float, float]:
    """The bound on the supports within these groups, the price that it uses, and ‖r‖²/2.

    ``drift`` is the size of the terms whose rounding may have left the state off centre.
    """
    along, squares, length = residual_sums(problem, space.state)
    error = problem.rounding * (length + drift)
    fill_worths(rows, problem, space, groups, error)
    price, total = problem.price, 0.0
    if not price:
        price = marginal_rate(space, groups, decisions, problem.weights, room, 0.0)
        total = price * problem.budget
    size = total
    for group in groups:
        cost = price * problem.weights[group]
        if decisions[group] == IN or not space.worths[group] <= cost:
            total += space.worths[group] - cost
            size += space.worths[group] + cost
    allowance = error * (problem.target_norm + length + error) + problem.rounding * size
    return along - squares / 2 - total - allowance, price, squares / 2
