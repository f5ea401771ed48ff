"""The depth-first walk of one lane."""

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import compiled
from bsmodel.runtime.subroutine import subroutine

from .bounds import bound_children, score_by_gain, score_by_loss, sort_by_score
from .dense import block_gain
from .last_blocks import close_pairs
from .last_columns import close_triples
from .nodes import arrange, eliminate, rebuild
from .state import ZERO, Lane, Scratch, Table, ceiling, heaviest

_NODE_WORK = 1000.0


@compiled
def walk(
    table: Table, goals: Array, lane: Lane, scratch: Scratch, floor: float, is_new: bool,
    most_work: float, most_nodes: int,
) -> tuple[float, int, int]:  # fmt: skip
    """Visit nodes up to a limit, and return the work, the nodes and the number of finds.

    A new lane starts at the root, where ``floor`` bounds the fit.
    """
    n, count, n_slots = table.starts[-1], len(table.weights), len(scratch.grams)
    level, work, n_nodes, n_finds = lane.level[0], 0.0, 0, 0
    oldest, newest = ZERO, ZERO - 1  # the levels whose matrices are in the ring
    while level >= 0:
        if not is_new:
            place = _next_child(table, goals, lane, level)
            if place == count:
                level -= 1
                continue
            if work >= most_work or n_nodes >= most_nodes or n_finds == len(lane.finds):
                break
            floor, lane.bounds[level, place] = lane.bounds[level, place], np.inf
            lane.spent[level + 1] = lane.spent[level] + table.weights[lane.order[level, place]]
            newest, level = min(newest, level), level + 1
            lane.first[level], lane.is_sorted[level], lane.is_rebuilt[level] = place + 1, 0, 0
            for later in range(place + 1, count):
                lane.order[level, later] = lane.order[level - 1, later]
            if newest < oldest:
                oldest, newest = 0, -1
        is_new, n_nodes = False, n_nodes + 1
        picks, first = _picks(table, goals, lane, level, floor), lane.first[level]
        to_beat = ceiling(goals, lane.spent[level])
        for formed in range(newest + 1, level + 1):
            is_leaf = formed == level and not picks
            _form(table, lane, formed, is_leaf, floor, to_beat, level, scratch)
        oldest, newest = max(oldest, level - n_slots + 1), level
        size = n - scratch.offsets[level, first] if picks else 0
        work += _NODE_WORK + size * size * (2.0 + n / count / 2)
        if lane.is_rebuilt[level]:
            work += table.vectors.shape[1] * (size + 2.0 * level * n / count) ** 2
        if level and max(scratch.fits[level], floor) < to_beat:
            for above in range(level):
                lane.finds[n_finds, above] = lane.order[above, lane.first[above + 1] - 1]
            lane.finds[n_finds, level], lane.find_fits[n_finds] = -1, scratch.fits[level]
            n_finds += 1
        for place in range(first, count):
            lane.bounds[level, place] = floor if picks else np.inf
        if picks:
            work += _expand(table, goals, lane, level, picks, floor, scratch)
    lane.level[0] = level
    return work, n_nodes, n_finds


@subroutine
def _next_child(table: Table, goals: Array, lane: Lane, level: int) -> int:
    for place in range(lane.first[level], len(table.weights)):
        bound = lane.bounds[level, place]
        if bound < np.inf:
            if bound < ceiling(goals, lane.spent[level] + table.weights[lane.order[level, place]]):
                return place
            lane.bounds[level, place] = np.inf
    return len(table.weights)


@subroutine
def _picks(table: Table, goals: Array, lane: Lane, level: int, floor: float) -> int:
    """The most groups that a support worth finding can add to this node's."""
    room, picks = heaviest(goals, floor) - lane.spent[level], 0
    most = min(len(table.weights) - lane.first[level], len(lane.first) - 1 - level)
    while picks < most and table.lightest[picks] <= room:
        picks += 1
    return picks


@subroutine
def _form(
    table: Table, lane: Lane, level: int, is_leaf: bool, floor: float, to_beat: float,
    deepest: int, scratch: Scratch,
) -> None:  # fmt: skip
    """A node's matrix and fit. A node above the deepest is formed again just as it first was."""
    n, gram, first = table.starts[-1], scratch.grams[level % len(scratch.grams)], lane.first[level]
    for place in range(first, len(table.starts)):
        scratch.offsets[level, place] = (
            scratch.offsets[level - 1, place] if level else table.starts[place]
        )
    if level:
        parent, start = (
            scratch.grams[(level - 1) % len(scratch.grams)],
            scratch.offsets[level - 1, first - 1],
        )
        size = scratch.offsets[level, first] - start
        if is_leaf:
            gain = block_gain(parent, n, start, size, scratch.block)
        else:
            gain = eliminate(parent, n, start, size, gram, scratch.block, scratch.rows)
        fit = scratch.fits[level - 1] - gain
        if level == deepest:
            lane.is_rebuilt[level] = not (fit > -np.inf and max(fit, floor) >= to_beat)
        if lane.is_rebuilt[level]:
            fit = rebuild(table, lane, level, is_leaf, scratch)
    else:
        fit = 1 - table.shift
        for i in range(len(gram)):
            for j in range(gram.shape[1]):
                gram[i, j] = table.gram[i, j]
    scratch.fits[level] = fit
    if lane.is_sorted[level]:
        arrange(table, lane, level, scratch)


@subroutine
def _expand(
    table: Table, goals: Array, lane: Lane, level: int, picks: int, floor: float, scratch: Scratch
) -> float:
    """Bound or close the children of a new node, and return the work."""
    n, count, gram = table.starts[-1], len(table.weights), scratch.grams[level % len(scratch.grams)]
    first, order, bounds = lane.first[level], lane.order[level], lane.bounds[level]
    fit, spent, offsets = scratch.fits[level], lane.spent[level], scratch.offsets[level]
    if picks <= 2:
        return close_pairs(table, goals, lane, level, floor, scratch)
    if picks == 3 and len(gram) == count + 1:
        return close_triples(table, goals, gram, fit, spent, order, first, bounds, scratch)
    size, free_rows, scores = n - offsets[first], table.rank, scratch.lines[0]
    for above in range(level):
        group = lane.order[above, lane.first[above + 1] - 1]
        free_rows -= table.starts[group + 1] - table.starts[group]
    # A few columns that depend on others do not make a tall problem wide.
    if free_rows >= 0.8 * size and table.rank < table.vectors.shape[1] - 1:
        free_rows = size
    fit_of_all, work = -np.inf, 20.0 * size * size
    if size <= free_rows:
        fit_of_all, work = score_by_loss(table, first, level, scratch), work + size**3 / 3
    else:
        score_by_gain(table, first, level, scratch)
    sort_by_score(order, scores, first)
    # A support with p more groups lacks one of the p + 1 that are dearest to lose.
    while picks:
        loss = scores[first + picks] if first + picks < count else 0.0
        if not fit_of_all + loss >= ceiling(goals, spent + table.lightest[picks - 1]):
            break
        picks -= 1
    if not picks:
        for place in range(first, count):
            bounds[place] = np.inf
        return work
    lane.is_sorted[level] = 1
    arrange(table, lane, level, scratch)
    useful = ceiling(goals, spent + table.lightest[picks - 1])
    return work + bound_children(table, lane, level, max(min(size, free_rows), 0), useful, scratch)
