"""Packs in memory.

A real pack is a row of an array of shape (n, WIDTH), and a complex one of shape (n, 2, WIDTH).
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .simd import COMPLEX, REAL, VECTOR, WIDTH, inlined, intrinsic, join, parts_of, routine, shuffle

_CACHE_LINE_BYTES = 64


def aligned_zeros(*shape: int) -> np.ndarray:
    """Storage for packs that starts on a cache line."""
    size = int(np.prod(shape))
    raw = np.zeros(size + _CACHE_LINE_BYTES // 8)
    skip = (-raw.ctypes.data % _CACHE_LINE_BYTES) // 8
    return raw[skip : skip + size].reshape(shape)


def _addresses(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> list[Any]:
    data = context.make_array(kind)(context, builder, array).data
    data, count = builder.bitcast(data, VECTOR.as_pointer()), kind.ndim - 1
    first = builder.mul(index, index.type(count))
    return [builder.gep(data, [builder.add(first, index.type(part))]) for part in range(count)]


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    """The pack at `index`. A one-dimensional array holds scalars that all lanes share."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        if array.ndim == 1:
            data = context.make_array(array)(context, builder, values[0]).data
            return builder.load(builder.gep(data, [values[1]]))
        addresses = _addresses(context, builder, array, *values)
        return join(builder, [builder.load(address, align=8) for address in addresses])

    result = {1: array.dtype, 2: REAL, 3: COMPLEX}[array.ndim]
    return (result(array, types.int64), emit) if array.layout == "C" else None


@intrinsic
def store(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Put a pack, or one scalar in every lane, at `index`."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        parts = [*parts_of(context, builder, value, values[2]), VECTOR([0.0] * WIDTH)]
        addresses = _addresses(context, builder, array, *values[:2])
        for part, address in zip(parts, addresses, strict=False):
            builder.store(part, address, align=8)

    return (types.void(array, types.int64, value), emit) if array.layout == "C" else None


@inlined
def add_to(array: np.ndarray, index: int, value: Any) -> None:
    store(array, index, load(array, index) + value)


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    half = WIDTH // 2
    zipped = [lane // 2 + lane % 2 * WIDTH for lane in range(WIDTH)]
    for _ in range(WIDTH.bit_length() - 1):
        vectors = [
            shuffle(builder, a, b, [lane + skip for lane in zipped])
            for a, b in zip(vectors[:half], vectors[half:], strict=True)
            for skip in (0, half)
        ]
    return vectors


@intrinsic
def _unpack_square(_typing: Any, packs: Any, rows: Any, first: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        kind, column = ir.VectorType(context.get_value_type(rows.dtype), WIDTH), values[2]
        (source,) = _addresses(context, builder, packs, values[0], column)
        vectors = [
            builder.load(builder.gep(source, [column.type(i)]), align=8) for i in range(WIDTH)
        ]
        if kind != VECTOR:
            vectors = [builder.fptrunc(vector, kind) for vector in vectors]
        target = context.make_array(rows)(context, builder, values[1])
        for lane, vector in enumerate(_transposed(builder, vectors)):
            place = [column.type(lane), column]
            address = cgutils.get_item_pointer(context, builder, rows, target, place)
            builder.store(vector, builder.bitcast(address, kind.as_pointer()), align=4)

    return (types.void(packs, rows, types.int64), emit) if rows.layout == "C" else None


@routine
def unpack(packs: np.ndarray, rows: np.ndarray) -> None:
    """Fill a row for each of the first lanes from real packs, which become the columns."""
    columns = rows.shape[1]
    if len(rows) == WIDTH and columns >= WIDTH:
        for first in range(0, columns, WIDTH):
            _unpack_square(packs, rows, min(first, columns - WIDTH))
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
