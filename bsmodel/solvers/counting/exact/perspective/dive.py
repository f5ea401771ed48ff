"""Depth-first search below some nodes: bound each, fix what its bound decides, and branch."""

import math

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import compiled
from bsmodel.solvers.common.rows import Rows

from .descent import next_price, rebuild_state, relaxed_value, share, squared_norm, sweep
from .dual import dual_bound, marginal_rate, residual_sums
from .layout import (
    IDLE,
    IN,
    N_NODES,
    N_PROPOSALS,
    OUT,
    PROPOSALS,
    WATCHED,
    WORK,
    Nodes,
    Relaxation,
    Workspace,
)

_CLOSED, _AGAIN = -1, -2
# A node has so many visits, a visit so many checks of its gap, and a check so many sweeps.
_VISITS, _CHECKS, _SWEEPS = 8, 12, 3
_MOST_VISIT_WORK = 3e7
# A relaxation is solved once its gap is this share of its distance to the cutoff.
_SOLVED = 0.5
# Groups at zero are watched if they are worth this share of their cost.
_NEARLY = 0.6


@compiled
def dive(
    rows: Rows,
    problem: Relaxation,
    nodes: Nodes,
    space: Workspace,
    stack: Array,
    count: int,
    cutoff: float,
    work: float,
) -> int:
    """The first ``count`` slots in ``stack`` hold nodes, and the others are free.

    Returns the new count. Supports left among the proposals still have to be fitted.
    """
    tally = space.tally
    tally[WORK] = tally[N_NODES] = tally[N_PROPOSALS] = 0
    while 0 < count < len(stack) and tally[N_PROPOSALS] < PROPOSALS and tally[WORK] < work:
        slot, group = stack[count - 1], _CLOSED
        if nodes.bounds[slot] < cutoff:
            tally[N_NODES] += nodes.visits[slot] == 0
            group = _visit(rows, problem, nodes, space, slot, cutoff)
        if group == _CLOSED:
            count -= 1
        elif group != _AGAIN:
            _branch(problem, nodes, slot, stack[count], group)
            count += 1
    return count


@compiled
def _visit(
    rows: Rows, problem: Relaxation, nodes: Nodes, space: Workspace, slot: int, cutoff: float
) -> int:
    """Descend and bound the node. Returns a group to branch on, `_CLOSED` or `_AGAIN`."""
    decisions, x, tally = nodes.decisions[slot], space.x, space.tally
    n_working, n_allowed, n_chosen, room = _gather(problem, nodes, space, slot, cutoff)
    working, allowed = space.working[:n_working], space.allowed[:n_allowed]
    if room < 0 or nodes.bounds[slot] >= cutoff:
        return _CLOSED
    is_leaf, price = n_chosen == n_allowed, nodes.prices[slot]
    nodes.visits[slot] += 1
    last_work, value = tally[WORK] + _MOST_VISIT_WORK, math.inf
    groups, check, is_final = working, 0, False
    bound = dual_price = 0.0
    while True:
        drift = 0.0
        is_centred = is_final and problem.height < space.state.shape[1]
        if is_centred or not check:
            drift = is_centred * (
                rebuild_state(rows, problem, space, working) + problem.target_norm
            )
        for _ in range(0 if is_final else _SWEEPS):
            sweep(rows, problem, space, working, decisions, price)
            if not (problem.price or is_leaf):
                price = next_price(problem, x, working, decisions, price, room)
        bound, dual_price, fit = dual_bound(rows, problem, space, groups, decisions, room, drift)
        if is_final:
            break
        value = fit + relaxed_value(problem, x, working, decisions, price, room)
        check += 1
        is_solved = bound >= cutoff or value - bound <= _SOLVED * (cutoff - bound)
        if is_solved or check >= _CHECKS or tally[WORK] > last_work:
            groups, is_final = allowed, True
    if bound >= cutoff:
        return _CLOSED
    is_solved = value - bound <= _SOLVED * (cutoff - bound) or nodes.visits[slot] >= _VISITS
    if bound > nodes.bounds[slot]:
        nodes.bounds[slot] = bound
    for i in range(len(x)):
        nodes.x[slot, i] = x[i]
    if is_leaf:
        if is_solved:
            _propose(space, working)
        return _CLOSED if is_solved else _AGAIN
    if not problem.price and not (0 < price < math.inf and n_working > n_chosen):
        price = dual_price
    nodes.prices[slot] = price
    has_changed = _fix(problem, space, allowed, decisions, cutoff - bound, dual_price)
    group = _watch(problem, space, allowed, decisions, price)
    if has_changed or group < 0 or not is_solved:
        return _AGAIN
    _round(rows, problem, space, working, decisions, price, cutoff)
    return group


@compiled
def _gather(
    problem: Relaxation, nodes: Nodes, space: Workspace, slot: int, cutoff: float
) -> tuple[int, int, int, float]:
    """Load a node. Returns how many groups are working, allowed and chosen, and the room left."""
    decisions, weights, n_signals = nodes.decisions[slot], problem.weights, len(problem.target)
    spent = 0.0
    for group in range(len(decisions)):
        spent += weights[group] * (decisions[group] == IN)
    price = problem.price * (1 - problem.rounding)
    nodes.bounds[slot] = max(nodes.bounds[slot], price * spent)
    n_working = n_allowed = n_chosen = 0
    for i in range(len(space.x)):
        space.x[i] = 0.0
    for group in range(len(decisions)):
        if decisions[group] == OUT:
            continue
        total = spent + weights[group]
        if decisions[group] != IN and (total > problem.budget or price * total >= cutoff):
            decisions[group] = OUT
            continue
        space.allowed[n_allowed] = group
        n_allowed += 1
        if decisions[group] != IDLE:
            space.working[n_working] = group
            n_working += 1
            n_chosen += decisions[group] == IN
            for i in range(
                problem.starts[group] * n_signals, problem.starts[group + 1] * n_signals
            ):
                space.x[i] = nodes.x[slot, i]
    nodes.n_undecided[slot], nodes.rooms[slot] = n_allowed - n_chosen, problem.budget - spent
    space.tally[WORK] += 1000 + 4 * len(space.x) + 20 * len(decisions)
    return n_working, n_allowed, n_chosen, problem.budget - spent


@compiled
def _fix(
    problem: Relaxation, space: Workspace, groups: Array, decisions: Array, gap: float, price: float
) -> bool:
    """Decide each group whose other choice would close the gap. Says whether x has to move."""
    has_changed = False
    for group in groups:
        if decisions[group] != IN:
            worth, cost = space.worths[group], price * problem.weights[group]
            if abs(worth - cost) - problem.rounding * (worth + cost) > gap:
                decisions[group] = IN if worth > cost else OUT
                has_changed |= worth < cost and squared_norm(problem, space.x, group) > 0
    return has_changed


@compiled
def _watch(
    problem: Relaxation, space: Workspace, groups: Array, decisions: Array, price: float
) -> int:
    """Choose the next working set. Returns the undecided group to branch on, or -1 for none."""
    count = n_moving = 0
    best, urgency = -1, -math.inf
    for group in groups:
        if decisions[group] == IN or decisions[group] == OUT:
            continue
        part = 0.0
        if decisions[group] == WATCHED:
            part = share(problem, squared_norm(problem, space.x, group), group, price)
        score = part if part > 0 else -1 / space.rates[group]
        if best < 0 or score > urgency:
            best, urgency = group, score
        if part > 0:
            n_moving += 1
        else:
            decisions[group] = IDLE
            groups[count] = group
            count += 1
    idle = groups[:count]
    least = marginal_rate(space, idle, decisions, space.ones, 10.0 + n_moving, _NEARLY * price)
    for group in idle:
        if space.rates[group] > least:
            decisions[group] = WATCHED
    return best


@compiled
def _round(
    rows: Rows,
    problem: Relaxation,
    space: Workspace,
    groups: Array,
    decisions: Array,
    price: float,
    cutoff: float,
) -> None:
    """Propose the groups with more than half a share, if a rough fit on them beats the cutoff."""
    count, spent = 0, 0.0
    for group in groups:
        squares = squared_norm(problem, space.x, group)
        if decisions[group] == IN or share(problem, squares, group, price) > 0.5:
            groups[count] = group
            count += 1
            spent += problem.weights[group]
    if spent > problem.budget:
        return
    support, value = groups[:count], problem.price * spent
    rebuild_state(rows, problem, space, support)
    for _ in range(_SWEEPS):
        sweep(rows, problem, space, support, decisions, 0.0)
    for group in support:
        value += problem.ridge * squared_norm(problem, space.x, group) / 2
    if value + residual_sums(problem, space.state)[1] / 2 < cutoff:
        _propose(space, support)


@compiled
def _propose(space: Workspace, support: Array) -> None:
    mask = space.proposals[int(space.tally[N_PROPOSALS])]
    for group in range(len(mask)):
        mask[group] = False
    for group in support:
        mask[group] = True
    space.tally[N_PROPOSALS] += 1


@compiled
def _branch(problem: Relaxation, nodes: Nodes, slot: int, child: int, group: int) -> None:
    """The group goes OUT in the node's own slot, and IN in the child's."""
    for i in range(nodes.x.shape[1]):
        nodes.x[child, i] = nodes.x[slot, i]
    for i in range(nodes.decisions.shape[1]):
        nodes.decisions[child, i] = nodes.decisions[slot, i]
    nodes.decisions[slot, group], nodes.decisions[child, group] = OUT, IN
    nodes.bounds[child], nodes.prices[child] = nodes.bounds[slot], nodes.prices[slot]
    nodes.visits[child] = nodes.visits[slot] = 0
    nodes.depths[child] = nodes.depths[slot] + 1
    nodes.n_undecided[slot] -= 1
    nodes.n_undecided[child] = nodes.n_undecided[slot]
    nodes.rooms[child] = nodes.rooms[slot] - problem.weights[group]
