"""Reduce a problem to the form that the kernels search."""

from dataclasses import dataclass

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.numerics.packs import STRIDE
from bsmodel.numerics.subspace import rank_cutoff
from bsmodel.solvers.counting.exact.fitting import Fitting

from .state import Table


@dataclass(frozen=True)
class Reduced:
    table: Table
    groups: Array  # the problem's number for each of the table's
    unit: float  # the fit that the table calls 1
    floor: float  # below the fit of every support, in that unit


def table_of(fitting: Fitting) -> Reduced:
    """Project out the forced groups and give each other one a basis. x ≥ 0 is relaxed."""
    sizes, n_rows = fitting.model.groups.sizes, len(fitting.model.y)
    columns, target = fitting.system(np.arange(sizes.sum()))
    is_seen, size_of_y = np.count_nonzero(columns, axis=0), float(np.linalg.norm(target))
    if (is_forced := (fitting.weights == 0).repeat(sizes)).any():
        span = fitting.decomposed(columns[:, is_forced])[0]
        for _ in range(2):
            columns, target = (part - span @ (span.conj().T @ part) for part in (columns, target))
    bases, starts = dict[int, Array](), sizes.cumsum() - sizes
    for size in np.unique(sizes[fitting.weights > 0]):
        members = np.flatnonzero((sizes == size) & (fitting.weights > 0))
        blocks = columns.T[starts[members, None] + np.arange(size)]
        _, singular, directions = np.linalg.svd(blocks, full_matrices=False)
        ranks = (singular > rank_cutoff(n_rows, size)).sum(axis=1)
        for group, own, own_rank in zip(members.tolist(), directions, ranks, strict=True):
            if own_rank:
                bases[group] = own[:own_rank]
            elif fitting.model.nonneg and is_seen[starts[group] : starts[group] + size].any():
                # It adds nothing to the forced groups' span, but it may add to their cone.
                bases[group] = 0 * own[:1]
    groups = np.array(sorted(bases), np.intp)
    parts, signals = [bases[group] for group in groups], target.T
    if np.iscomplexobj(columns):
        parts = [np.block([[part.real, part.imag], [-part.imag, part.real]]) for part in parts]
        signals = np.hstack([signals.real, signals.imag])
    elif np.iscomplexobj(signals):
        signals = np.vstack([signals.real, signals.imag])
    if len(signals) > signals.shape[1]:
        signals = np.asarray(np.linalg.qr(signals, mode="r"))
    # The root counts as 1, so that must be rounding even if the forced groups leave nothing.
    length = max(float(np.linalg.norm(signals)), np.finfo(float).eps * size_of_y) or 1.0
    vectors = np.ascontiguousarray(np.vstack([*parts, signals / length]))
    starts = np.cumsum([0, *map(len, parts)])
    n, weights = int(starts[-1]), fitting.weights[groups].astype(float)

    span = fitting.decomposed(columns)[0]
    rank = span.shape[1] * (1 + np.iscomplexobj(columns))
    # No elimination has more columns than this before a pivot fails.
    order = min(n, vectors.shape[1]) + 4
    shift = np.finfo(float).eps * order * (order + np.sqrt(vectors.shape[1])) / 2
    gram = np.zeros((len(vectors), n + -n % STRIDE))
    gram[:, :n] = vectors @ vectors[:n].T
    # To the kernels, a column that adds nothing is an unrelated unit column.
    gram[np.arange(n), np.arange(n)] += ~vectors[:n].any(axis=1) - shift
    table = Table(
        vectors, gram, starts, weights, np.sort(weights).cumsum(), rank, float(shift),
        float(rank_cutoff(n_rows, 1)),
    )  # fmt: skip
    floor = np.linalg.norm(target - span @ (span.conj().T @ target)) / length
    return Reduced(table, groups, length**2 / 2, max(float(floor) - shift, 0.0) ** 2)
