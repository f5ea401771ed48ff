"""Minimise ½ x'Hx - c'x + price × weight of the groups in use, within a budget, for many c."""

import math
from typing import NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array, aligned
from bsmodel.numerics.packs import STRIDE, less_product, load, plain_loop, store, times
from bsmodel.runtime.compiled import compiled, subroutine

from .sweep_operator import DEPENDENT, NONE, refit, sweep_blocks
from .vectors import CALL_WORK, SIGNAL_WORK, UNFINISHED, ZERO, dot, scale, subtract

NO_SEARCH = -1  # in place of a number of restarts
_DOUBTFUL = 1e-6  # the relative pivot below which x has too few digits
_NOTHING_LEFT, _SOMETHING_LEFT = 1e-12, 1e-9  # correlations over ‖y‖, either side of gomp's limit
_LEAST_FALL = 1e-13  # as a share of ‖y‖²
_RESTART_WORK = 4e7


class Room(NamedTuple):
    """Scratch space."""

    rows: Array  # of the swept H, and a spare one
    columns: Array  # the column of each row
    places: Array  # the row of each column, or `NONE`
    swept: Array  # c, and a copy to try moves on
    blocks: Array  # likewise. Entry (k, l) of every group's block is row k × size + l, for l ≤ k
    leaving: Array  # copies of one group's rows
    scores: Array  # for each group, and a spare row
    chosen: Array  # 1 for each group in use
    best: Array  # the same for the best support so far

    @classmethod
    def of(cls, size: int, n_groups: int, n_rows: int) -> "Room":
        n = size * n_groups
        return cls(
            aligned(n_rows + 1, n), np.zeros(n_rows, np.intp), np.zeros(n, np.intp),
            aligned(2, n), aligned(2, size * size, n_groups), aligned(size, n),
            aligned(2, n_groups), np.zeros(n_groups), np.zeros(n_groups),
        )  # fmt: skip


@compiled
def search(
    gram: Array, diagonal: Array, own_blocks: Array, weights: Array, price: float, budget: float,
    floor: float, restarts: int, draws: Array, room: Room, correlations: Array, squares: Array,
    enough: Array, roundings: Array, starts: Array, xs: Array, moves: Array, first: int,
) -> int:  # fmt: skip
    """Fill the rows of ``xs`` from ``first`` on, and return the first that was not reached.

    Start 0 is the pursuit, 1 is the support in ``starts``, and the others are kicks. With
    `NO_SEARCH` the pursuit is all, and a choice that ``roundings`` could change is `UNFINISHED`.
    A start ends once its objective is down to ``enough``.
    """
    rows, columns, places, swept, blocks, leaving, scores, chosen, best = room
    n, n_groups, work = len(gram), len(weights), 0.0
    size, last = n // n_groups, 0 if restarts == NO_SEARCH else restarts + 2
    for signal in range(first, len(xs)):
        if work > CALL_WORK:
            return signal
        x, c, length = xs[signal], correlations[signal], math.sqrt(squares[signal])
        fall, begun = _LEAST_FALL * squares[signal], work
        lowest, n_moves, is_sure, pivot, count = math.inf, 0, True, 1.0, ZERO
        for start in range(last + 1):
            is_spent = lowest <= fall or (start > 1 and work > begun + _RESTART_WORK)
            if 0 < start < last and is_spent:
                continue
            extra = _choose_start(start, last, starts[signal], weights, draws[start], best, chosen)
            scale(swept[0], 1.0, c, n)
            for k in range(size * size):
                scale(blocks[0, k], 1.0, own_blocks[k], n_groups)
            for j in range(n):
                places[j] = NONE
            count, before, is_pursuing = ZERO, math.inf, start == 0

            while is_sure:
                count, pivot = refit(
                    gram, diagonal, chosen, floor, _NOTHING_LEFT * length, count, rows, columns,
                    places, swept[0], blocks[0],
                )  # fmt: skip
                work += n * (count + 4) * size * (size + 4)
                is_sure = count != NONE and work < begun + SIGNAL_WORK
                is_sure = is_sure and (last > 0 or pivot > _DOUBTFUL)
                if not is_sure or 0 < start == last:
                    break
                weight = dot(weights, chosen, n_groups)
                value = squares[signal] / 2 + price * weight
                for i in range(count):
                    plain_loop()
                    value -= c[columns[i]] * swept[0, columns[i]] / 2
                if weight <= budget and value < lowest - fall:
                    lowest = value
                    scale(best, 1.0, chosen, n_groups)
                elif weight <= budget and value < lowest + fall and start > 0 and not extra:
                    break  # back at the best support
                if value <= enough[signal]:
                    break

                out = new = NONE
                if is_pursuing or extra:
                    spare = math.inf if extra else budget - weight
                    new, top, lead = _most_correlated(
                        swept[0], diagonal, weights, chosen, floor, spare, scores[0]
                    )
                    if top <= _NOTHING_LEFT * length or (price and is_pursuing and value > before):
                        new = NONE
                    elif not last:
                        is_sure = top > _SOMETHING_LEFT * length
                        is_sure = is_sure and lead * pivot > roundings[signal]
                    is_pursuing = is_pursuing and new != NONE
                    extra, before = max(extra - 1, 0), value if is_pursuing else math.inf
                if new == NONE and last and value < before - fall:
                    out, new = _best_move(
                        diagonal, weights, price, budget - weight, floor, fall, chosen, rows,
                        places, swept, blocks, leaving, scores,
                    )  # fmt: skip
                    before = value if weight <= budget else math.inf
                if out == NONE and new == NONE:
                    break
                n_moves += 1
                if out != NONE:
                    chosen[out] = 0.0
                if new != NONE:
                    chosen[new] = 1.0

        moves[signal] = n_moves if is_sure and (pivot > _DOUBTFUL or pivot == 0) else UNFINISHED
        for j in range(n):
            plain_loop()
            x[j] = 0.0 if places[j] == NONE else swept[0, j]
    return len(xs)


@subroutine
def _choose_start(
    start: int, last: int, x: Array, weights: Array, draws: Array, best: Array, chosen: Array
) -> int:
    """Returns the number of groups that are to be added to it greedily, whatever they cost.

    A kick drops some of the best support at random. Every other one adds as many at random. The
    first half of ``draws`` is uniform from 0 to 1, and the second holds groups.
    """
    n_groups, members = len(weights), 0
    for g in range(n_groups):
        plain_loop()
        chosen[g] = 1.0 if weights[g] == 0 or (start > 1 and best[g]) else 0.0
        members += 1 if weights[g] and chosen[g] else 0
    if start == 1:
        for j in range(len(x)):
            plain_loop()
            if x[j] != 0:
                chosen[j % n_groups] = 1.0
    if start < 2 or start == last:
        return 0
    dropped, seen, half = 0, 0, len(draws) // 2
    for g in range(n_groups):
        plain_loop()
        if weights[g] and chosen[g]:
            seen += 1
            if draws[seen % half] < draws[0]:
                chosen[g], dropped = 0.0, dropped + 1
    for i in range(max(dropped, 2) if start % 2 else 1):
        plain_loop()
        chosen[int(draws[len(draws) - 1 - i % half])] = 1.0
    return 0 if start % 2 else dropped + 1 + members // 2


@subroutine
def _most_correlated(
    swept: Array, diagonal: Array, weights: Array, chosen: Array, floor: float, spare: float,
    scores: Array,
) -> tuple[int, float, float]:  # fmt: skip
    """The pursuit's next group, its score, and the lead of that over the next best."""
    scale(scores, 0.0, weights, len(weights))
    for first in range(0, len(swept), len(weights)):
        part, squares = swept[first:], diagonal[first:]
        for g in range(len(weights)):
            entry = part[g] if part[g] > floor else floor
            scores[g] += entry * entry / squares[g]
    best, top, second = NONE, 0.0, 0.0
    for g in range(len(weights)):
        plain_loop()
        if scores[g] > second * weights[g] and not chosen[g] and weights[g] <= spare:
            second = scores[g] / weights[g]
            if second > top:
                best, top, second = g, second, top
    root = math.sqrt(weights[max(best, 0)])
    return best, root * math.sqrt(top), root * (math.sqrt(top) - math.sqrt(second))


@subroutine
def _best_move(
    diagonal: Array, weights: Array, price: float, spare: float, floor: float, fall: float,
    chosen: Array, rows: Array, places: Array, swept: Array, blocks: Array, leaving: Array,
    scores: Array,
) -> tuple[int, int]:  # fmt: skip
    """The group to drop and the group to add. Either may be `NONE`.

    Over the budget, it drops the group that does least for its weight. With x ≥ 0 the changes are
    only estimates.
    """
    n, n_groups, size = len(diagonal), len(weights), len(leaving)
    trial, block, gains, reciprocals = swept[1], blocks[1], scores[0], scores[1]
    best_out, best_new, lowest = NONE, NONE, math.inf if spare < 0 else -fall
    for out in range(NONE, n_groups):
        if out != NONE and not (chosen[out] and weights[out]):
            continue
        scale(trial, 1.0, swept[0], n)
        for k in range(size * size):
            scale(block[k], 1.0, blocks[0, k], n_groups)
        change, freed, count = 0.0, 0.0 if out == NONE else weights[out], 0
        for j in range(n if out == NONE else out, n, n_groups):
            if places[j] != NONE:
                row = leaving[count]
                scale(row, 1.0, rows[places[j]], n)
                earlier = 0
                for i in range(out, j, n_groups):
                    if places[i] != NONE:
                        subtract(row, row[i] / leaving[earlier, i], leaving[earlier], n)
                        earlier += 1
                change -= trial[j] * trial[j] / row[j] / 2
                subtract(trial, trial[j] / row[j], row, n)
                sweep_blocks(block, row, 1 / row[j])
                count += 1
        change = change / freed if spare < 0 and freed else change - price * freed
        if out != NONE and change < lowest:
            best_out, best_new, lowest = out, NONE, change
        if spare < 0:
            continue

        scale(gains, -price, weights, n_groups)
        for k in range(size):  # eliminate within every group at once
            part, pivots, own = trial[k * n_groups :], block[k * size + k], diagonal[k * n_groups :]
            for g in range(n_groups):
                counts = (pivots[g] > DEPENDENT * own[g]) & (part[g] > floor)
                reciprocals[g] = 1 / pivots[g] if counts else 0.0
                gains[g] += part[g] * part[g] * reciprocals[g] / 2
            for later in range(k + 1, size):
                for other in range(k, later + 1):
                    target = block[later * size + other] if other > k else trial[later * n_groups :]
                    a, b = block[later * size + k], block[other * size + k] if other > k else part
                    for g in range(0, n_groups, STRIDE):
                        plain_loop()
                        first = times(load(reciprocals, (g,)), load(a, (g,)))
                        store(target, (g,), less_product(load(target, (g,)), first, load(b, (g,))))
        for g in range(n_groups):
            plain_loop()
            if gains[g] > change - lowest and not chosen[g] and weights[g] <= spare + freed:
                best_out, best_new, lowest = out, g, change - gains[g]
        if out == NONE and best_new != NONE:
            break  # while a group can simply be added, swaps are not worth scoring
    return best_out, best_new
