"""Move packs to and from memory."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .packs import (
    COMPLEX,
    REAL,
    Pack,
    convert,
    inlined,
    intrinsic,
    join,
    pack_of,
    parts_of,
    routine,
    shuffle,
)


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _addresses(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> list[Any]:
    """Of each register of the pack at `index`."""
    pack = pack_of(kind)
    register, count = (
        (pack.vector, 2) if pack.kind == COMPLEX and pack.width > 1 else (pack.storage, 1)
    )
    data = builder.bitcast(_data(context, builder, kind, array), register.as_pointer())
    first = builder.mul(index, index.type(count))
    return [builder.gep(data, [builder.add(first, index.type(part))]) for part in range(count)]


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    """The pack at `index`. A one-dimensional array holds scalars that all lanes share."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        if array.ndim == 1:
            return builder.load(builder.gep(_data(context, builder, array, values[0]), [values[1]]))
        addresses = _addresses(context, builder, array, *values)
        return join(builder, [builder.load(address, align=4) for address in addresses])

    result = array.dtype if array.ndim == 1 else pack_of(array)
    return (result(array, types.int64), emit) if array.layout == "C" else None


@intrinsic
def store(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Put a pack, or one scalar in every lane, at `index`, in the array's precision."""
    pack = pack_of(array)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        parts = [*parts_of(context, builder, value, values[2], pack), pack.constant(0.0)]
        if pack.kind == COMPLEX and pack.width == 1:
            parts = [join(builder, parts[:2])]
        addresses = _addresses(context, builder, array, *values[:2])
        for part, address in zip(parts, addresses, strict=False):
            builder.store(part, address, align=4)

    fits = array.layout == "C" and getattr(value, "width", pack.width) == pack.width
    return (types.void(array, types.int64, value), emit) if fits else None


@inlined
def add_to(array: np.ndarray, index: int, value: Any) -> None:
    store(array, index, load(array, index) + value)


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Ask for the pack at `index` to be brought into the second-level cache, if it is wide."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        if pack_of(array).width == 1:
            return
        number, byte_address = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte_address, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for address in _addresses(context, builder, array, *values):
            builder.call(
                function, [builder.bitcast(address, byte_address), *map(number, (0, 2, 1))]
            )

    return types.void(array, types.int64), emit


@intrinsic
def gather(_typing: Any, table: Any, offsets: Any, column: Any) -> Any:
    """For each lane, the entry of the flattened table that lies `column` past its offset."""
    pack = Pack(REAL, pack_of(offsets).width, table.dtype.bitwidth)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data = builder.gep(_data(context, builder, table, values[0]), [values[2]])
        firsts, vector = _data(context, builder, offsets, values[1]), pack.vector(ir.Undefined)
        for lane in map(ir.IntType(32), range(pack.width)):
            entry = builder.load(builder.gep(data, [builder.load(builder.gep(firsts, [lane]))]))
            vector = entry if pack.width == 1 else builder.insert_element(vector, entry, lane)
        return vector

    return (pack(table, offsets, types.int64), emit) if table.layout == "C" else None


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    width = len(vectors)
    zipped = [lane // 2 + lane % 2 * width for lane in range(width)]
    for _ in range(width.bit_length() - 1):
        vectors = [
            shuffle(builder, a, b, [lane + skip for lane in zipped])
            for a, b in zip(vectors[: width // 2], vectors[width // 2 :], strict=True)
            for skip in (0, width // 2)
        ]
    return vectors


@intrinsic
def _unpack_square(_typing: Any, packs: Any, rows: Any, first: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        kind, column = Pack(REAL, pack_of(packs).width, rows.dtype.bitwidth).vector, values[2]
        (source,) = _addresses(context, builder, packs, values[0], column)
        steps = [column.type(step) for step in range(pack_of(packs).width)]
        vectors = [builder.load(builder.gep(source, [step]), align=4) for step in steps]
        vectors = _transposed(builder, [convert(builder, vector, kind) for vector in vectors])
        target = context.make_array(rows)(context, builder, values[1])
        for lane, vector in zip(steps, vectors, strict=True):
            address = cgutils.get_item_pointer(context, builder, rows, target, [lane, column])
            builder.store(vector, builder.bitcast(address, kind.as_pointer()), align=4)

    return (types.void(packs, rows, types.int64), emit) if rows.layout == "C" else None


@routine
def unpack(packs: np.ndarray, rows: np.ndarray) -> None:
    """Fill a row for each of the first lanes from real packs, which become the columns."""
    width, columns = packs.shape[1], rows.shape[1]
    if len(rows) == width and columns >= width:
        for first in range(0, columns, width):
            _unpack_square(packs, rows, min(first, columns - width))
        return
    for lane in range(len(rows)):
        for column in range(columns):
            rows[lane, column] = packs[column, lane]


@routine
def pack(rows: np.ndarray, packs: np.ndarray) -> None:
    """The reverse of `unpack`."""
    for lane in range(len(rows)):
        for column in range(rows.shape[1]):
            packs[column, lane] = rows[lane, column]


@routine
def unpack_complex(packs: np.ndarray, rows: np.ndarray) -> None:
    for lane in range(len(rows)):
        for column in range(rows.shape[1]):
            rows[lane, column] = complex(packs[column, 0, lane], packs[column, 1, lane])


@routine
def pack_complex(rows: np.ndarray, packs: np.ndarray) -> None:
    for lane in range(len(rows)):
        for column in range(rows.shape[1]):
            value = rows[lane, column]
            packs[column, 0, lane], packs[column, 1, lane] = value.real, value.imag


@routine
def copy_packs(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):
        store(target, index, load(source, index))


@routine
def copy_lane(source: np.ndarray, from_lane: int, target: np.ndarray, to_lane: int) -> None:
    """Between arrays of complex packs, of any two widths."""
    for index in range(len(source)):
        target[index, 0, to_lane] = source[index, 0, from_lane]
        target[index, 1, to_lane] = source[index, 1, from_lane]
