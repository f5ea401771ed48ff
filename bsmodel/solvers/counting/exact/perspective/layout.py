"""The problem, the nodes and the working memory, as the kernels read them."""

from typing import NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array
from bsmodel.penalties import CountingPenalty
from bsmodel.solvers.common.design import Columns, Design
from bsmodel.solvers.common.real_form import RealView, blocks_of, rows_of
from bsmodel.solvers.common.rows import Rows
from bsmodel.terms.term import viewed_as

# What a node says of a group. Those IDLE or WATCHED are undecided, and descent skips the former.
OUT, IDLE, WATCHED, IN = 0, 1, 2, 3
# The supports that one dive may propose before it has to stop.
PROPOSALS = 8


class Relaxation(NamedTuple):
    """A group's coefficients are consecutive: column after column, each with all its signals."""

    starts: Array
    gram_starts: Array
    grams: Array
    curvatures: Array  # at least each block's top eigenvalue
    norms: Array  # at least the Frobenius norm of each block as it is stored
    weights: Array
    target: Array  # the state at x = 0
    target_norm: float
    height: int  # of the residual. Any further entries of the state are the intercept's.
    column_work: float  # multiply-adds of one column with one signal
    ridge: float
    price: float
    budget: float
    nonneg: bool
    rounding: float  # the relative error of the longest sum


class Nodes(NamedTuple):
    """One node to a slot: the supports with every group that is IN, and none that is OUT."""

    decisions: Array
    x: Array
    bounds: Array
    prices: Array  # the penalty's, or a guess at the budget's multiplier
    visits: Array
    depths: Array  # the groups that are IN by branching
    n_undecided: Array
    rooms: Array  # what is left of the budget


class Workspace(NamedTuple):
    x: Array
    state: Array
    block: Array
    worths: Array
    rates: Array
    ones: Array
    working: Array
    allowed: Array
    candidates: Array
    proposals: Array
    tally: Array


WORK, N_NODES, N_PROPOSALS = 0, 1, 2  # the entries of a tally


def relaxation_of(design: Design, columns: Columns) -> tuple[Rows, Relaxation]:
    model = design.model
    penalty = viewed_as(model.penalty, CountingPenalty)
    view = RealView(model.operator.is_complex, model.is_complex)
    rows, sizes = rows_of(columns), model.groups.sizes * view.width
    starts, gram_starts, grams = blocks_of(rows, sizes)
    lengths = sizes.repeat(sizes)
    row_starts = lengths.cumsum() - lengths
    row_sums = np.add.reduceat(np.abs(grams), row_starts)
    diagonal = np.abs(grams[row_starts + np.arange(len(lengths)) - starts[:-1].repeat(sizes)])
    traces = np.add.reduceat(diagonal, starts[:-1])
    curvatures = np.minimum(np.maximum.reduceat(row_sums, starts[:-1]), traces)
    if columns.is_sparse:
        overlaps = (np.abs(columns.overlap) ** 2).sum(axis=0).repeat(view.width)
        traces = traces + 2 * np.add.reduceat(overlaps, starts[:-1])
    target = view.state(columns, design.target)
    rounding = np.finfo(float).eps * (target.size + starts[-1] * len(target) + 16)
    # Centring a sparse column can cancel, and too small a curvature would make descent diverge.
    curvatures += rounding * traces
    return rows, Relaxation(
        starts, gram_starts, grams, curvatures, np.sqrt(traces),
        np.array(penalty.group_weights, float), target, float(np.linalg.norm(target)),
        len(design.target) * view.width,
        view.width * columns.n_stored / columns.matrix.shape[1] + 40.0, float(model.ridge),
        float(penalty.price), float(penalty.budget), bool(model.nonneg), float(rounding),
    )  # fmt: skip


def empty_nodes(problem: Relaxation, count: int) -> Nodes:
    return Nodes(
        np.zeros((count, len(problem.weights)), np.int8),
        np.zeros((count, problem.starts[-1] * len(problem.target))),
        *(np.zeros(count, kind) for kind in (float, float, np.intp, np.intp, np.intp, float)),
    )


def workspace_for(problem: Relaxation) -> Workspace:
    n_groups, n_signals = len(problem.weights), len(problem.target)
    return Workspace(
        np.zeros(problem.starts[-1] * n_signals),
        np.zeros_like(problem.target),
        np.zeros((3, np.diff(problem.starts).max() * n_signals)),
        np.zeros(n_groups),
        np.zeros(n_groups),
        np.ones(n_groups),
        np.zeros(n_groups, np.intp),
        np.zeros(n_groups, np.intp),
        np.zeros(n_groups, np.intp),
        np.zeros((PROPOSALS, n_groups), bool),
        np.zeros(16),  # long enough that two threads never share its cache line
    )
