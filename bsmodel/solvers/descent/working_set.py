"""The few groups that block descent works on. Their columns are fetched once, as they enter."""

import numpy as np

from bsmodel.data.grouping import Grouping
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import Penalty, SweptPenalty
from bsmodel.runtime.memory import require_memory
from bsmodel.solvers.common.design import Design
from bsmodel.solvers.common.real_form import block_starts, rows_of
from bsmodel.solvers.common.rows import RealRows, Rows, SparseRows
from bsmodel.terms import viewed_as

from .held_columns import HeldColumns
from .rows import dense_rows
from .scores import Visit
from .sweeps.block import UNKNOWN, Blocks
from .weighted_columns import WeightedColumns

# A sparse entry takes as long in a sweep as this many dense ones.
_SPARSE_COST = 20
# Copies in both precisions, with room to grow, or only the single one.
_BYTES_PER_ENTRY, _BYTES_IN_PLACE = 24, 12
_MOST_SPARE_ENTRIES = 2**21
_REMEDY = "Use the solver 'fista'"
_NO_ROWS = RealRows(np.zeros((0, 0)), np.zeros(0))
_NO_BLOCKS = Blocks(*[np.zeros(0)] * 6)


class WorkingSet:
    """``members`` are positions of groups, in order of entry, and ``indices`` their columns.

    ``order`` lists the members, by their place here, that are wanted now. The others are zero, and
    stay in case they are wanted again. ``columns`` are those of the least squares to be solved:
    the ``held`` ones, unless a Newton step has reweighted them.
    """

    members: Array
    held: HeldColumns
    columns: HeldColumns | WeightedColumns
    gram: Array | None
    _penalty: tuple[Penalty, SweptPenalty] | None  # the model's, and its part on the members

    def __init__(self, design: Design, is_reweighted: bool = False) -> None:
        self._is_reweighted = is_reweighted
        if is_reweighted:  # it holds A's own columns
            design = design.reweighted(None, None, design.target)
        self.design = self._held_design = design
        self.width = 1 + design.model.operator.is_complex  # real unknowns for each column
        self.trail: list[Visit] = []  # the last answers, for the next value of a path
        self.urge = 1.0  # how soon the solver turns to the barrier method
        self._clear()

    def follow(self, model: Model) -> None:
        """Carry on with another penalty."""
        self.design.model = self._held_design.model = model

    def reweigh(self, design: Design) -> None:
        """Take up other least squares. The sweeps' columns are kept if its weights are the same."""
        if design.roots is not self.design.roots:
            self._n_prepared, self.spent = 0, 0.0
        self.design, self.columns = design, WeightedColumns(self.held, design)
        self._prepare()

    def move_to(self, wanted: Array) -> None:
        """Hold the groups at these positions, to be swept in that order."""
        groups = self.design.model.groups
        if (new := wanted[self._places[wanted] < 0]).size:
            if len(self.members) + len(new) > 2 * len(wanted) + 20:
                self._clear()
                new = wanted
            self._places[new] = np.arange(len(self.members), len(self.members) + len(new))
            self.members = np.concatenate([self.members, new])
            self._add(groups.columns(new), groups.sizes[new] * self.width)
        self.wanted, self.order = wanted, self._places[wanted]

    def norms(self, local: Array) -> Array:
        """Each member's norm, from the coefficients of the working set's columns."""
        squares = np.vecdot(local, local).real if local.shape[1] > 1 else abs(local[:, 0]) ** 2
        return np.sqrt(np.add.reduceat(squares, self._firsts)) if len(local) else squares

    def positions(self) -> Array:
        """Where the wanted groups' columns are among ``indices``."""
        return self.grouping().columns(self.order)

    def grouping(self) -> Grouping:
        """The members, as groups of the working set's columns."""
        if size := self.design.model.groups.common_size:
            return Grouping.equal(size, len(self.indices))
        return Grouping(np.arange(len(self.indices)), self.sizes // self.width)

    def penalty(self) -> SweptPenalty:
        """As a function of the working set's coefficients."""
        whole = self._held_design.model.penalty
        if self._penalty is None or self._penalty[0] is not whole:
            weights = whole.group_weights[self.members]
            part = whole.with_values(grouping=self.grouping(), group_weights=weights)
            self._penalty = whole, viewed_as(part, SweptPenalty)
        return self._penalty[1]

    def use_gram(self) -> None:
        """From now on sweep over a square factor of the Gram matrix, in place of taller columns."""
        self.gram = self.columns.gram()
        self._factor_gram()

    def _clear(self) -> None:
        self._places = np.full(len(self.design.model.groups), -1)
        self.wanted = self.members = self.indices = self.order = self.sizes = np.zeros(0, np.intp)
        self.columns = self.held = HeldColumns(self._held_design)
        self._n_prepared = 0  # of the members, for the sweeps
        self.gram = None
        self.rows: Rows = _NO_ROWS
        self.spent = 0.0  # on sweeps, in the nanoseconds of the solver's cost model
        self.blocks = _NO_BLOCKS

    def _add(self, indices: Array, sizes: Array) -> None:
        self.sizes = np.concatenate([self.sizes, sizes])
        operator, count = self.design.model.operator, len(self.indices) + len(indices)
        if size := self.design.model.groups.common_size:
            self.largest, self._firsts = size * self.width, np.arange(0, count, size)
        else:
            self.largest = int(self.sizes.max())
            self._firsts = (self.sizes.cumsum() - self.sizes) // self.width
        self._penalty = None
        if operator.kind != "sparse":
            is_in_place = self.held.is_in_place and not self._is_reweighted
            each = _BYTES_IN_PLACE if is_in_place else _BYTES_PER_ENTRY
            size = each * self.width * operator.shape[0] * count
            require_memory(size, f"a working set of {count} columns of A", _REMEDY)
        self.held.add(indices)
        self.indices = self.held.indices
        if not self._is_reweighted:
            self._prepare()

    def _prepare(self) -> None:
        """Give the sweeps the members that they lack."""
        if (n_known := self._n_prepared) == len(self.members):
            return
        self._n_prepared, columns = len(self.members), self.columns
        self.blocks = _extended(self.blocks if n_known else _NO_BLOCKS, self.sizes)
        operator, count = self.design.model.operator, len(self.indices)
        n_rows, n_columns = operator.shape
        if self.gram is not None and 2 * count <= n_rows:
            self.gram = columns.gram(self.gram if n_known else None)
            self._factor_gram()
            return
        known = None if self.gram is not None or isinstance(self.rows, SparseRows) else self.rows
        if known is not None and not n_known:  # only its memory is of use
            known = None if known is _NO_ROWS else type(known)(known.rows, known.scales[:0])
        self.gram = None
        if self.held.whole and self.held.whole.is_sparse:
            whole = columns.whole
            assert whole is not None
            self.rows, self.height = rows_of(whole), _SPARSE_COST * whole.n_stored / count
            return
        spare = count // 2 if known or not operator.is_in_memory else 2 * count
        spare = min(spare, n_columns - count, _MOST_SPARE_ENTRIES // n_rows)
        self.rows, self.height = columns.rounded(known, spare), n_rows

    def _factor_gram(self) -> None:
        assert self.gram is not None
        norms = np.sqrt(np.maximum(self.gram.diagonal().real, 0))
        inverse = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
        unit = inverse[:, None] * self.gram * inverse
        np.fill_diagonal(unit, 1 + 1e-12)
        try:
            factor = np.linalg.cholesky(unit)
        except np.linalg.LinAlgError:  # centring a sparse column can cancel
            values, vectors = np.linalg.eigh(unit)
            factor = vectors * np.sqrt(np.abs(values))
        factor = np.ascontiguousarray(norms[:, None] * factor.conj())
        self.rows, self.height = dense_rows(factor, np.arange(len(norms))), len(norms)


def _extended(old: Blocks, sizes: Array) -> Blocks:
    starts, gram_starts = block_starts(sizes, 2, _REMEDY)
    matrices, numbers = np.empty((2, gram_starts[-1])), np.empty((2, len(sizes)))
    numbers.fill(UNKNOWN)
    new = Blocks(starts, gram_starts, matrices[0], matrices[1], numbers[0], numbers[1])
    if old is not _NO_BLOCKS:
        for kept, larger in zip(old[2:], new[2:], strict=True):
            larger[: len(kept)] = kept
    return new
