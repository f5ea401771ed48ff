"""Minimum cuts on grids whose edges all have one capacity.

Every node holds an excess: a supply if positive, a demand if negative. Once as much supply
as possible has been routed to the demands, the *upper* side of the cut is a set S that
maximises excess(S) − capacity · (number of edges leaving S).
"""

import math

import numpy as np

from bsmodel.runtime.compiled import compiled

# Levels are raised by this fraction, so that a region's rounding errors end as unmet
# demand. That costs the dual bound the same fraction; stranded supply could cost far more.
LEVEL_MARGIN = 4e-12

_UNSEEN = -2
_SETTLED = -3
_NODES_PER_CALL = 10_000_000


class Grid:
    """A flow on separate grids of equal shape, with the nodes numbered in C order.

    ``shape[0]`` counts the grids. Bit k of ``links[i]`` says that node i has an edge to
    ``i + offsets[k]``, and ``flow[i, k]`` is what i sends along it. The way back is ``k ^ 1``.
    Searches read only such bits, which keeps them in the processor's cache.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        size, slots = math.prod(shape), 2 * (len(shape) - 1)
        links = np.zeros(shape, dtype=np.uint8 if slots <= 8 else np.int64)
        self._offsets: tuple[int, ...] = ()
        for axis in range(1, len(shape)):
            along, stride = np.moveaxis(links, axis, 0), math.prod(shape[axis + 1 :])
            along[:-1] |= 1 << len(self._offsets)
            along[1:] |= 2 << len(self._offsets)
            self._offsets += (stride, -stride)
        self.nodes = np.arange(size, dtype=np.uint32)
        self.links = links.ravel()
        self.flow = np.zeros((size, slots))
        self.excess = np.zeros(size)
        self._rank = np.full(size, _SETTLED, dtype=np.int32)
        self._queue = np.empty(size + 1, dtype=np.uint32)

    def cut(self, links: np.ndarray, nodes: np.ndarray, capacity: float) -> np.ndarray:
        """Route the excess of ``nodes`` among them; return a mask of the upper side.

        This is push-relabel with exact labels. Supply moves towards demand and demand towards
        supply in turn, because one large supply would meet many small demands one per wave.
        """
        upper = np.zeros(self.nodes.size, dtype=np.bool_)
        undecided = np.sort(nodes)
        outward, inward = links.copy(), links.copy()
        _close_saturated(self.flow, capacity, undecided, outward, inward)
        sign, waves, next_turn = 1.0, 0, 1
        while undecided.size:
            count = _push_wave(
                self._offsets, outward, inward, self.flow, self.excess, capacity, sign,
                undecided, upper, self._rank, self._queue,
            )  # fmt: skip
            undecided = undecided[:count]
            waves += 1
            if waves == next_turn:
                sign, outward, inward = -sign, inward, outward
                # Labels only grow between turns, so ever longer runs must end the search.
                next_turn += 1 + waves // 64
        return upper

    def regions(self, links: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ``nodes`` ordered by connected region, and where each region starts."""
        ordered, starts = np.empty_like(nodes), np.empty(nodes.size, dtype=np.intp)
        self._rank[nodes] = _UNSEEN
        count = _group_regions(self._offsets, links, nodes, self._rank, ordered, starts)
        return ordered, starts[:count]

    def sever(self, links: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Remove the edges of a cut from ``links``, and count them at each node."""
        before = links.copy()
        for k in range(0, len(self._offsets), 2):
            stride = self._offsets[k]
            crossing = (upper[stride:] != upper[:-stride]).astype(links.dtype)
            links[:-stride] &= ~(crossing << k)
            links[stride:] &= ~(crossing << (k + 1))
        return np.bitwise_count(before ^ links).astype(float)


@compiled
def _close_saturated(
    flow: np.ndarray, capacity: float, nodes: np.ndarray, outward: np.ndarray, inward: np.ndarray
) -> None:
    for i in nodes:
        for k in range(flow.shape[1]):
            outward[i] &= ~((flow[i, k] >= capacity) << k)
            inward[i] &= ~((flow[i, k] <= -capacity) << k)


@compiled
def _push_wave(
    offsets: tuple[int, ...],
    outward: np.ndarray,
    inward: np.ndarray,
    flow: np.ndarray,
    excess: np.ndarray,
    capacity: float,
    sign: float,
    nodes: np.ndarray,
    upper: np.ndarray,
    rank: np.ndarray,
    queue: np.ndarray,
) -> int:
    """Move supply (sign 1) or demand (sign −1) along the shortest unsaturated paths.

    ``outward`` and ``inward`` mark the edges with room for it. A node with no such path has
    its side of the cut decided. The others are moved to the front of ``nodes`` and counted.
    Indices are unsigned so that Numba does not test them for wrapping around.
    """
    reached = 0
    for i in nodes:
        is_target = sign * excess[i] < 0
        rank[i] = 0 if is_target else _UNSEEN
        queue[np.uint32(reached)] = i
        reached += is_target
    head = 0
    while head < reached:
        i = queue[np.uint32(head)]
        head += 1
        edges = inward[i]
        for k in range(len(offsets)):
            j = np.uint32(np.intp(i) + offsets[k])
            if (edges >> k) & 1 and rank[j] == _UNSEEN:
                rank[j] = head
                queue[np.uint32(reached)] = j
                reached += 1

    for position in range(reached - 1, -1, -1):
        i = queue[np.uint32(position)]
        load = sign * excess[i]
        if load <= 0:
            continue
        for k in range(len(offsets)):
            j = np.uint32(np.intp(i) + offsets[k])
            if load > 0 and (outward[i] >> k) & 1 and 0 <= rank[j] < rank[i]:
                sent = sign * flow[i, k]
                amount = min(load, capacity - sent)
                sent = min(sent + load, capacity)
                flow[i, k], flow[j, k ^ 1] = sign * sent, -sign * sent
                excess[j] += sign * amount
                load -= amount
                inward[i] |= 1 << k
                outward[j] |= 1 << (k ^ 1)
                if sent == capacity:
                    outward[i] &= ~np.intp(1 << k)
                    inward[j] &= ~np.intp(1 << (k ^ 1))
        excess[i] = sign * load

    count = 0
    for i in nodes:
        if rank[i] == _UNSEEN:
            rank[i] = _SETTLED
            upper[i] = sign > 0
        else:
            nodes[np.uint32(count)] = i
            count += 1
    return count


@compiled
def _group_regions(
    offsets: tuple[int, ...],
    links: np.ndarray,
    nodes: np.ndarray,
    mark: np.ndarray,
    ordered: np.ndarray,
    starts: np.ndarray,
) -> int:
    count = head = reached = 0
    for seed in nodes:
        if mark[seed] != _UNSEEN:
            continue
        starts[count] = reached
        count += 1
        mark[seed] = _SETTLED
        ordered[reached] = seed
        reached += 1
        while head < reached:
            i = ordered[head]
            head += 1
            for k in range(len(offsets)):
                j = np.uint32(np.intp(i) + offsets[k])
                if (links[i] >> k) & 1 and mark[j] == _UNSEEN:
                    mark[j] = _SETTLED
                    ordered[reached] = j
                    reached += 1
    return count


@compiled
def split_intervals(
    energy: np.ndarray,
    capacity: float,
    flow: np.ndarray,
    sigma: np.ndarray,
    spans: np.ndarray,
    limits: np.ndarray,
    pending: int,
) -> tuple[int, float]:
    """Cut intervals of a chain at their own level until each is constant.

    On a chain one pass finds the cut. ``spans`` and ``limits`` are a stack of ``pending``
    intervals with bounds on their levels, and ``flow[i]`` enters node i from the left.
    Returns how many are still pending, and the finished ones' share of −d‖Dσ‖₁/dβ.
    """
    decline = 0.0
    work = 0
    while pending > 0 and work < _NODES_PER_CALL:
        pending -= 1
        start, stop = spans[pending, 0], spans[pending, 1]
        low, high = limits[pending, 0], limits[pending, 1]
        work += stop - start
        total = 0.0
        for i in range(start, stop):
            total += energy[i]
        outflow = flow[stop] - flow[start]
        weight = stop - start + 2 * outflow
        level = math.sqrt(total / weight) * (1 + LEVEL_MARGIN) if weight > 0 else high
        level = min(max(level, low), high)
        gain = 0.5 / (level * level) if level > 0 else 0.0

        # Carry the excess to the right. Until the level is known, sigma holds what arrives.
        carried = flow[start]
        for i in range(start, stop - 1):
            sigma[i] = carried + (energy[i] * gain - 0.5)
            carried = min(max(sigma[i], -capacity), capacity)
            flow[i + 1] = carried
        is_upper = carried + (energy[stop - 1] * gain - 0.5) > flow[stop]

        end = stop
        for i in range(stop - 2, start - 2, -1):
            if i < start or (sigma[i] < -capacity if is_upper else sigma[i] > capacity):
                spans[pending, 0], spans[pending, 1] = i + 1, end
                limits[pending, 0] = level if is_upper else low
                limits[pending, 1] = high if is_upper else level
                pending += 1
                end = i + 1
                is_upper = not is_upper
        if spans[pending - 1, 1] == stop:
            pending -= 1
            for i in range(start, stop):
                sigma[i] = level
            if weight > 0:
                decline += (outflow / capacity) ** 2 * level / weight
    return pending, decline
