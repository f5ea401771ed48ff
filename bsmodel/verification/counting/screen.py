"""The kernel that rules out every support of a few groups, by Cholesky steps on a Gram matrix.

The diagonal is lowered by more than all the rounding can add up to, so each residual comes out too
small, whatever the condition number. If a pivot fails, NaN spreads and nothing is ruled out.
"""

import math
from typing import NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import compiled, inlined

from .supports import Wanted

# What a projection leaves of a unit column that it has removed.
NOISE = 1e-15
_LANES, _MOST_SUSPECTS = 128, 64


class _Scratch(NamedTuple):
    grams: Array  # at each depth, the upper triangle of a Schur complement, with y's columns last
    squares: Array  # at each depth, the squared residual
    spent: Array  # and the weight
    path: Array
    factor: Array
    lanes: Array  # many pairs' small matrices, the pair innermost so that loops vectorise
    values: Array
    pairs: Array
    suspects: Array


def screen(
    blocks: Array, y: Array, weights: Array, picks: int, wanted: Wanted
) -> tuple[list[Array], bool]:
    """The supports of at most ``picks`` ≥ 2 blocks that may be wanted, and whether that is all.

    ``blocks`` is (groups, size, rows) and y is (signals, rows).
    """
    (count, size, height), signals = blocks.shape, len(y)
    # An empty group comes last, so that a single group is screened as a pair.
    table = np.vstack([blocks.reshape(-1, height), np.zeros((size, height)), y])
    scratch = _Scratch(
        np.empty((picks - 1, (count + 1) * size, len(table))),
        np.zeros(picks),
        np.zeros(picks),
        np.zeros(picks, np.int64),
        np.empty((size, len(table))),
        np.empty((2 * size, 2 * size + signals, _LANES)),
        np.empty(_LANES),
        np.empty((2, _LANES), np.int64),
        np.full((_MOST_SUSPECTS, picks), count, np.int64),
    )
    order = picks * size + 1
    _fill_gram(table, 2 * order * (height + order) * np.finfo(float).eps, scratch)
    found = _walk(scratch, np.append(weights, 0.0), *map(float, wanted))
    return [row[row < count] for row in scratch.suspects[:found]], found < _MOST_SUSPECTS


@compiled
def _fill_gram(table: Array, shift: float, scratch: _Scratch) -> None:
    gram = scratch.grams[0]
    for i in range(len(table)):
        for j in range(i, len(table) if i < len(gram) else i + 1):
            first, second, total = table[i], table[j], 0.0
            for row in range(len(first)):
                total += first[row] * second[row]
            if i >= len(gram):
                scratch.squares[0] += total * (1 - shift)
            elif i == j:
                gram[i, j] = total * (1 - shift) if total > NOISE**2 else 1.0
            else:
                gram[i, j] = total


@compiled
def _walk(scratch: _Scratch, weights: Array, price: float, budget: float, ceiling: float) -> int:
    """Depth first. ``path[depth]`` is the group tried there."""
    path, spent, last = scratch.path, scratch.spent, len(scratch.grams) - 1
    depth = found = 0
    while depth >= 0 and found < _MOST_SUSPECTS:
        if depth == last:
            found = _screen_pairs(scratch, weights, price, budget, ceiling, found)
        if depth == last or path[depth] == len(weights) - 1:
            depth -= 1
            path[max(depth, 0)] += 1
            continue
        weight = spent[depth] + weights[path[depth]]
        if weight > budget:
            path[depth] += 1
            continue
        _eliminate(scratch, depth)
        depth += 1
        spent[depth], path[depth] = weight, path[depth - 1] + 1
        if not scratch.squares[depth] / 2 + price * weight >= ceiling:
            for level in range(depth):
                scratch.suspects[found, level] = path[level]
            found += 1
    return found


@inlined
def _subtract(target: Array, source: Array, multiple: float, row: Array) -> None:
    for j in range(len(target)):
        target[j] = source[j] - multiple * row[j]


@inlined
def _eliminate(scratch: _Scratch, depth: int) -> None:
    gram, child, factor = scratch.grams[depth], scratch.grams[depth + 1], scratch.factor
    start, squares = scratch.path[depth] * len(factor), scratch.squares[depth]
    for a in range(len(factor)):
        i = start + a
        row, source = factor[a, i:], gram[i, i:]
        for j in range(len(row)):
            row[j] = source[j]
        for b in range(a):
            _subtract(row, row, factor[b, i], factor[b, i:])
        scale = 1 / math.sqrt(row[0]) if row[0] > 0 else math.nan
        for j in range(len(row)):
            row[j] *= scale
        for j in range(len(gram), factor.shape[1]):
            squares -= factor[a, j] ** 2
    scratch.squares[depth + 1] = squares
    for i in range(start + len(factor), len(gram)):
        row, source, first = child[i, i:], gram[i, i:], factor[0, i:]
        _subtract(row, source, first[0], first)
        for a in range(1, len(factor)):
            other, multiple = factor[a, i:], factor[a, i]
            for j in range(len(row)):
                row[j] -= multiple * other[j]


@inlined
def _screen_pairs(
    scratch: _Scratch, weights: Array, price: float, budget: float, ceiling: float, found: int
) -> int:
    depth, pairs = len(scratch.grams) - 1, scratch.pairs
    g = scratch.path[depth]
    h = g + 1
    while h < len(weights):
        used = 0
        while used < _LANES and h < len(weights):
            if scratch.spent[depth] + weights[g] + weights[h] <= budget:
                pairs[0, used], pairs[1, used] = g, h
                used += 1
            h += 1
            if h == len(weights):
                g += 1
                h = g + 1
        _gather(scratch, used)
        _factorise(scratch.lanes, scratch.values, used, scratch.squares[depth])
        for lane in range(used):
            weight = scratch.spent[depth] + weights[pairs[0, lane]] + weights[pairs[1, lane]]
            if not scratch.values[lane] / 2 + price * weight >= ceiling and found < _MOST_SUSPECTS:
                for level in range(depth + 2):
                    pick = scratch.path[level] if level < depth else pairs[level - depth, lane]
                    scratch.suspects[found, level] = pick
                found += 1
    return found


@inlined
def _gather(scratch: _Scratch, used: int) -> None:
    gram, lanes, size = scratch.grams[-1], scratch.lanes, len(scratch.factor)
    for i in range(2 * size):
        for j in range(i, lanes.shape[1]):
            rows, columns = scratch.pairs[i // size], scratch.pairs[min(j // size, 1)]
            stride, offset = (size, j % size) if j < 2 * size else (0, len(gram) + j - 2 * size)
            lane, within = lanes[i, j], i % size
            for p in range(used):  # unsigned, to spare the test for a negative index
                row, column = rows[p] * size + within, columns[p] * stride + offset
                lane[p] = gram[np.uint64(row), np.uint64(column)]


@inlined
def _factorise(lanes: Array, values: Array, used: int, squares: float) -> None:
    for p in range(used):
        values[p] = squares
    for i in range(len(lanes)):
        inverse = lanes[i, i]
        for p in range(used):
            inverse[p] = 1 / inverse[p] if inverse[p] > 0 else math.nan
        for j in range(i + 1, lanes.shape[1]):
            entry = lanes[i, j]
            if j >= len(lanes):
                for p in range(used):
                    values[p] -= entry[p] * inverse[p] * entry[p]
                continue
            for k in range(j, lanes.shape[1]):
                target, other = lanes[j, k], lanes[i, k]
                for p in range(used):
                    target[p] -= entry[p] * inverse[p] * other[p]
