"""Ask for a block's data a few turns early.

In random order, waiting for memory would otherwise be half of a sweep over a large sparse A.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

from bsmodel.numerics.arrays import Array
from bsmodel.runtime.compiled import by_first_argument, compiled_as
from bsmodel.solvers.common.real_form import Blocks
from bsmodel.solvers.common.rows import RealRows, SparseRows

if TYPE_CHECKING:
    from numba.core.base import BaseContext

_LEAD = 3  # turns between the stages: each reads the addresses that the one before asked for
_LINE = 8  # numbers in a cache line


def _compiled_hint() -> Callable:
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.extending import intrinsic, overload

    def emit(context: "BaseContext", builder: ir.IRBuilder, _: object, values: tuple) -> object:
        pointer, flag = cgutils.voidptr_t, cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(hint, [builder.inttoptr(values[0], pointer), flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    @intrinsic
    def hint_at(_: object, address: types.Integer) -> tuple[object, Callable]:
        return types.void(types.intp), emit

    def hint(array: Array, index: int) -> None:
        """The name under which Numba finds the overload."""

    @overload(hint, strict=False)
    def _(array: types.Array, index: types.Integer) -> Callable:
        return lambda array, index: hint_at(array.ctypes.data + index * array.itemsize)

    return hint


@compiled_as(_compiled_hint)
def _hint(array: Array, index: int) -> None:
    """Compiled, it starts to load that entry. It never reads it, so any index is safe."""


def _sparse(
    form: SparseRows, blocks: Blocks, strengths: Array, u: Array, order: Array, turn: int
) -> None:
    if turn + 3 * _LEAD < len(order):
        group = order[turn + 3 * _LEAD]
        _hint(blocks.starts, group)
        _hint(blocks.gram_starts, group)
        _hint(strengths, group)
        group = order[turn + 2 * _LEAD]
        for column in (blocks.starts[group], blocks.starts[group + 1]):
            _hint(form.starts, column)
            _hint(u, column)
        for k in range(blocks.gram_starts[group], blocks.gram_starts[group + 1] + _LINE, _LINE):
            _hint(blocks.grams, k)
        group = order[turn + _LEAD]
        first, last = form.starts[blocks.starts[group]], form.starts[blocks.starts[group + 1]]
        for k in range(first, min(last, first + 32 * _LINE) + _LINE, _LINE):
            _hint(form.read_values, k)
            _hint(form.indices, k)


def _dense(
    form: RealRows, blocks: Blocks, strengths: Array, u: Array, order: Array, turn: int
) -> None:
    """Long rows stream well as it is."""


prefetch = by_first_argument({SparseRows: _sparse, RealRows: _dense})
