"""Block descent on the perspective relaxation of a node.

An undecided group that costs s when chosen pays s z + ridge ‖x_g‖² / (2 z) at the best *share* z
between 0 and 1, which is a reverse Huber function of its norm. A budget enters through its
multiplier, which acts as the price. No bound rests on the accuracy of anything here.
"""

import math

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import compiled, inlined
from bsmodel.solvers.common.rows import Rows, correlate, subtract

from .layout import IN, WORK, Relaxation, Workspace

_BLOCK_STEPS = 4


@inlined
def squared_norm(problem: Relaxation, x: Array, group: int) -> float:
    n_signals, total = len(problem.target), 0.0
    part = x[problem.starts[group] * n_signals : problem.starts[group + 1] * n_signals]
    for i in range(len(part)):
        total += part[i] * part[i]
    return total


@inlined
def share(problem: Relaxation, squares: float, group: int, price: float) -> float:
    """Before it is cut off at 1."""
    if squares == 0:
        return 0.0
    return math.sqrt(problem.ridge * squares / (2 * price * problem.weights[group]))


@compiled
def rebuild_state(rows: Rows, problem: Relaxation, space: Workspace, groups: Array) -> float:
    """The residual of x on these groups. Returns the sum of the norms of the terms taken off."""
    n_signals, size = len(problem.target), 0.0
    for signal in range(n_signals):
        for i in range(problem.target.shape[1]):
            space.state[signal, i] = problem.target[signal, i]
    for group in groups:
        first, count = problem.starts[group], problem.starts[group + 1] - problem.starts[group]
        part, length = space.x[first * n_signals : (first + count) * n_signals], 0.0
        for i in range(len(part)):
            length += abs(part[i])
        if length != 0:
            subtract(rows, space.state, max(first, 0), count, part)
            size += problem.norms[group] * length
            space.tally[WORK] += len(part) * problem.column_work
    return size


@compiled
def sweep(
    rows: Rows, problem: Relaxation, space: Workspace, groups: Array, decisions: Array, price: float
) -> None:
    n_signals, ridge, n_entries = len(problem.target), problem.ridge, 0
    pull, new, change = space.block[0], space.block[1], space.block[2]
    for group in groups:
        first, size = problem.starts[group], problem.starts[group + 1] - problem.starts[group]
        x = space.x[first * n_signals : (first + size) * n_signals]
        gram, curvature = problem.grams[problem.gram_starts[group] :], problem.curvatures[group]
        cost = 0.0 if decisions[group] == IN else price * problem.weights[group]
        slope = math.sqrt(2 * ridge * cost)
        correlate(rows, space.state, max(first, 0), size, pull)
        n_entries += len(x)
        if len(x) == 1:
            value = pull[0] + curvature * x[0]
            value = max(value, 0.0) if problem.nonneg else value
            length = 0.0
            if abs(value) > slope and curvature > 0:
                length = min((abs(value) - slope) / curvature, abs(value) / (curvature + ridge))
            new[0] = math.copysign(length, value)
            change[0] = new[0] - x[0]
            has_moved = change[0] != 0
        else:
            for i in range(len(x)):
                new[i], change[i] = x[i], 0.0
            has_moved = False
            # Further steps on the block's own Gram matrix cost little beside a pass over its rows.
            for step in range(_BLOCK_STEPS if 1 < size < problem.column_work / 2 else 1):
                squares = 0.0
                for j in range(size):
                    for signal in range(n_signals):
                        at = j * n_signals + signal
                        value = pull[at] + curvature * new[at]
                        for k in range(size if step else 0):
                            value -= gram[j * size + k] * change[k * n_signals + signal]
                        new[at] = max(value, 0.0) if problem.nonneg else value
                        squares += new[at] * new[at]
                factor = 0.0
                if squares > slope * slope and curvature > 0:
                    linear = (1 - slope / math.sqrt(squares)) / curvature
                    factor = min(linear, 1 / (curvature + ridge))
                for i in range(len(x)):
                    new[i] *= factor
                    change[i] = new[i] - x[i]
                    has_moved |= change[i] != 0
                if not has_moved:
                    break
        if has_moved:
            for i in range(len(x)):
                x[i] = new[i]
            subtract(rows, space.state, max(first, 0), size, change)
            n_entries += len(x)
    space.tally[WORK] += n_entries * problem.column_work


@compiled
def next_price(
    problem: Relaxation, x: Array, groups: Array, decisions: Array, price: float, room: float
) -> float:
    """A damped Newton step, in the price's square root, to where the budget is just spent."""
    excess, stiffness, left = -room, 0.0, room
    for group in groups:
        if decisions[group] != IN:
            weight = problem.weights[group]
            part = min(share(problem, squared_norm(problem, x, group), group, price), 1.0)
            excess += weight * part
            if part == 1:
                left -= weight
            elif part > 0:
                stiffness += weight * problem.ridge / problem.curvatures[group]
    step = excess / (stiffness + max(left, 0.05 * room))
    return price * (1 + max(min(step, 0.2), -0.2)) ** 2


@compiled
def relaxed_value(
    problem: Relaxation, x: Array, groups: Array, decisions: Array, price: float, room: float
) -> float:
    """The relaxed ridge and penalty at x, with the shares scaled down to fit a budget."""
    chosen = undecided = spent = used = 0.0
    for group in groups:
        squares = squared_norm(problem, x, group)
        if decisions[group] == IN:
            chosen += squares
            spent += problem.weights[group]
        elif squares > 0:
            part = min(share(problem, squares, group, price), 1.0)
            undecided += squares / part
            used += problem.weights[group] * part
    squares = chosen + undecided * max(used / room, 1.0) if used else chosen
    return problem.ridge * squares / 2 + problem.price * (spent + used)
