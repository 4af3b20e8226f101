"""Moving small matrices between arrays and registers.

A *stack* is a C-contiguous float64 array (count, rows, cols), or (count, rows) for columns.
A *bank* is one of shape (packs, rows, cols, LANES): slot s is lane s % LANES of pack s // LANES.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.errors import TypingError

from trackkit._base.types import Array, Matrix, Size
from trackkit.kernels._algebra import compiles
from trackkit.kernels._values import DOUBLE, LANES, Emitter, Grid, MatrixType


def bank(slots: int, rows: int = 1, cols: int = 1) -> Array:
    """A bank of zeros with room for `slots` matrices, aligned for vector loads."""
    shape = (-(-slots // LANES), rows, cols, LANES)
    count = shape[0] * rows * cols * LANES
    spare = np.zeros(count + LANES)
    skip = -spare.ctypes.data // spare.itemsize % LANES
    return spare[skip : skip + count].reshape(shape)


Address = Callable[[int, int], Any]


def _addresses(
    context: Any, builder: Any, kind: Any, array: Any, k: Any, matrix: MatrixType, lane: Any = None
) -> Address:
    """Where entry i, j of item `k` lies. An array of one item gives that item for any `k`."""
    if kind.layout != "C" or kind.dtype != types.float64:
        raise TypingError(f"kernels need C-contiguous float64 arrays, got {kind}")
    fields = context.data_model_manager[kind]
    length = builder.extract_value(array, [fields.get_field_position("shape"), 0])
    k = builder.select(builder.icmp_signed("==", length, length.type(1)), k.type(0), k)
    step = LANES if kind.ndim == 4 else 1
    offset = builder.mul(k, k.type(matrix.rows * matrix.cols * step))
    offset = offset if lane is None else builder.add(offset, lane)
    first = builder.gep(fields.get(builder, array, "data"), [offset])
    return lambda i, j: builder.gep(first, [k.type((i * matrix.cols + j) * step)])


def _slot_addresses(
    context: Any, builder: Any, kind: Any, array: Any, slot: Any, matrix: MatrixType
) -> Address:
    pack, lane = builder.udiv(slot, slot.type(LANES)), builder.urem(slot, slot.type(LANES))
    return _addresses(context, builder, kind, array, pack, matrix, lane)


def _grid(matrix: MatrixType, entry: Callable[[int, int], Any]) -> Grid:
    return [[entry(i, j) for j in range(matrix.cols)] for i in range(matrix.rows)]


def _read(builder: Any, spot: Any, lanes: int) -> Any:
    return builder.load(builder.bitcast(spot, ir.VectorType(DOUBLE, lanes).as_pointer()), align=8)


def _write(builder: Any, spot: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(spot, value.type.as_pointer()), align=8)


def load(array: Array, k: int, rows: Size, cols: Size) -> Matrix:
    """Item `k` of a stack, or pack `k` of a bank. A stack of one item serves for every `k`."""
    item = array[0 if len(array) == 1 else k].copy()
    return np.moveaxis(item, -1, 0) if array.ndim == 4 else item.reshape(len(rows), len(cols))


@compiles(load)
def _(array: Any, k: Any, rows: Any, cols: Any) -> Any:
    result = MatrixType(len(rows), len(cols), array.ndim == 4)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        spot = _addresses(context, builder, array, values[0], values[1], result)
        emit = Emitter(context, builder, result.wide)
        if result.wide:
            return emit.pack(_grid(result, lambda i, j: _read(builder, spot(i, j), LANES)))
        lines = (_read(builder, spot(i, 0), result.cols) for i in range(result.rows))
        return emit.pack(list(map(emit.part, lines)))

    return result(array, types.intp, rows, cols), generate


def store(array: Array, k: int, A: Matrix) -> None:
    """Write item `k` of a stack, or pack `k` of a bank."""
    if array.ndim == 4:
        np.moveaxis(array[k], -1, 0)[...] = A
    else:
        array[k] = np.reshape(A, array.shape[1:])


@compiles(store)
def _(array: Any, k: Any, A: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit = Emitter(context, builder, array.ndim == 4)
        spot = _addresses(context, builder, array, values[0], values[1], A)
        for i, entries in enumerate(emit.unpack(values[2], A)):
            for j, value in enumerate(entries if emit.wide else [emit.join(entries)]):
                _write(builder, spot(i, j), value)
        return context.get_dummy_value()

    return types.none(array, types.intp, A), generate


def load_slot(array: Array, slot: int, rows: Size, cols: Size) -> Matrix:
    """The one matrix in `slot` of a bank."""
    return array[slot // LANES, :, :, slot % LANES].copy()


@compiles(load_slot)
def _(array: Any, slot: Any, rows: Any, cols: Any) -> Any:
    result = MatrixType(len(rows), len(cols), False)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        spot = _slot_addresses(context, builder, array, values[0], values[1], result)
        grid = _grid(result, lambda i, j: builder.load(spot(i, j)))
        return Emitter(context, builder, False).pack(grid)

    return result(array, types.intp, rows, cols), generate


def store_slot(array: Array, slot: int, A: Matrix) -> None:
    """Write the one matrix in `slot` of a bank."""
    array[slot // LANES, :, :, slot % LANES] = A


@compiles(store_slot)
def _(array: Any, slot: Any, A: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        spot = _slot_addresses(context, builder, array, values[0], values[1], A)
        for i, entries in enumerate(Emitter(context, builder, False).unpack(values[2], A)):
            for j, value in enumerate(entries):
                builder.store(value, spot(i, j))
        return context.get_dummy_value()

    return types.none(array, types.intp, A), generate


def store_lower(array: Array, k: int, A: Matrix) -> None:
    """Write at least the lower triangle of pack `k` of a bank. `symmetric` restores the rest."""
    store(array, k, A)


@compiles(store_lower)
def _(array: Any, k: Any, A: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        spot = _addresses(context, builder, array, values[0], values[1], A)
        for i, entries in enumerate(Emitter(context, builder, True).unpack(values[2], A)):
            for j in range(i + 1):
                _write(builder, spot(i, j), entries[j])
        return context.get_dummy_value()

    return types.none(array, types.intp, A), generate


def with_lane(A: Matrix, lane: int, value: Matrix) -> Matrix:
    """The wide matrix A with `value` in one lane; A itself if there is no such lane."""
    return np.where(np.arange(LANES)[:, None, None] == lane, value, A)


@compiles(with_lane)
def _(A: Any, lane: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit = Emitter(context, builder, True)
        numbers = ir.VectorType(values[1].type, LANES)(list(range(LANES)))
        chosen = builder.icmp_signed("==", emit.spread(values[1]), numbers)
        old, new = emit.unpack(values[0], A), emit.unpack(values[2], value)
        return emit.pack(
            [
                [builder.select(chosen, new[i % len(new)][j % len(new[0])], e) for j, e in line]
                for i, line in enumerate(map(enumerate, old))
            ]
        )

    return MatrixType(A.rows, A.cols, True)(A, types.intp, value), generate
