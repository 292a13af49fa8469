"""Packs of lanes as numba values, so that scalar-looking kernels compile to SIMD.

LLVM does not vectorise a sparse solve by itself, because it cannot rule out aliasing. A real
pack is stored as a row of an array of shape (n, WIDTH), and a complex one of shape (n, 2, WIDTH).
Arithmetic mixes packs with scalars freely. Lanes never influence one another.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ...compiling import compiler

# numba's own annotations know neither `_nrt` nor that an intrinsic loses its first parameter.
_njit: Any = numba.njit
intrinsic: Callable[[Any], Any] = extending.intrinsic

WIDTH = 4
_CACHE_LINE_BYTES = 64
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_FUSE = ("contract",)

# Kernels allocate nothing. Without reference counts, threads do not fight over shared arrays.
kernel = compiler(nogil=True, error_model="numpy", _nrt=False)
inlined: Callable[[Any], Any] = _njit(error_model="numpy", _nrt=False, forceinline=True)


def aligned_zeros(*shape: int) -> np.ndarray:
    """Storage for packs that starts on a cache line."""
    size = int(np.prod(shape))
    raw = np.zeros(size + _CACHE_LINE_BYTES // 8)
    skip = (-raw.ctypes.data % _CACHE_LINE_BYTES) // 8
    return raw[skip : skip + size].reshape(shape)


class Pack(types.Type):
    """The numba type of WIDTH real numbers, complex numbers or truth values."""


REAL, COMPLEX, MASK = Pack("RealPack"), Pack("ComplexPack"), Pack("MaskPack")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        super().__init__(manager, pack, {REAL: _VECTOR, COMPLEX: _PAIR, MASK: _BITS}[pack])


def _is_complex(kind: Any) -> bool:
    return kind == COMPLEX or isinstance(kind, types.Complex)


def _broadcast(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)([0] * WIDTH))


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """The real vector of a pack or scalar, and its imaginary one if it has any."""
    if kind == REAL:
        return [value]
    if kind == COMPLEX:
        return [builder.extract_value(value, part) for part in (0, 1)]
    if isinstance(kind, types.Complex):
        return [_broadcast(builder, builder.extract_value(value, part)) for part in (0, 1)]
    return [_broadcast(builder, context.cast(builder, value, kind, types.float64))]


def _join(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts, _PAIR)


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    sums = [builder.fadd(x, y, flags=_FUSE) for x, y in zip(a, b, strict=False)]
    return sums + a[len(sums) :] + b[len(sums) :]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _add(builder, a, [builder.fneg(part) for part in b])


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    products = [builder.fmul(x, y, flags=_FUSE) for x in a for y in b]
    if len(products) < 4:
        return products
    return _add(builder, products[:2], [builder.fneg(products[3]), products[2]])


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (real_divisor,) = b
    return [builder.fdiv(part, real_divisor) for part in a]


def _compare(symbol: str) -> Callable[..., list[Any]]:
    return lambda builder, a, b: [builder.fcmp_ordered(symbol, a[0], b[0])]


def _define(operation: Any, emit: Callable[..., list[Any]], result: Pack | None = None) -> None:
    @type_callable(operation)
    def _type(_context: Any) -> Any:
        def typer(a: Any, b: Any) -> Pack | None:
            if not isinstance(a, Pack) and not isinstance(b, Pack):
                return None
            return result or (COMPLEX if _is_complex(a) or _is_complex(b) else REAL)

        return typer

    def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_parts(context, builder, *x) for x in zip(signature.args, values, strict=True))
        return _join(builder, emit(builder, a, b))

    for kinds in ((Pack, Pack), (Pack, types.Number), (types.Number, Pack)):
        lower_builtin(operation, *kinds)(_lower)


for _operation, _emit in (
    (operator.add, _add),
    (operator.iadd, _add),
    (operator.sub, _subtract),
    (operator.isub, _subtract),
    (operator.mul, _multiply),
    (operator.truediv, _divide),
):
    _define(_operation, _emit)
_define(operator.lt, _compare("<"), MASK)
_define(operator.gt, _compare(">"), MASK)


def _addresses(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> list[Any]:
    data = builder.bitcast(
        context.make_array(kind)(context, builder, array).data, _VECTOR.as_pointer()
    )
    count = kind.ndim - 1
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
        return _join(builder, [builder.load(address, align=8) for address in addresses])

    result = {1: array.dtype, 2: REAL, 3: COMPLEX}[array.ndim]
    return (result(array, types.int64), emit) if array.layout == "C" else None


@intrinsic
def store(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Put a pack, or one scalar in every lane, at `index`."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        parts = [*_parts(context, builder, value, values[2]), _VECTOR([0.0] * WIDTH)]
        addresses = _addresses(context, builder, array, *values[:2])
        for part, address in zip(parts, addresses, strict=False):
            builder.store(part, address, align=8)

    return (types.void(array, types.int64, value), emit) if array.layout == "C" else None


def _function(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """An intrinsic whose `emit` gets the builder and each argument's vectors."""

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        arguments = [
            value if kind == MASK else _parts(context, builder, kind, value)
            for kind, value in zip(kinds, values, strict=True)
        ]
        return emit(builder, *arguments)

    return result(*kinds), lower


def _call(builder: Any, name: str, vector: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, [vector])


@intrinsic
def spread(_typing: Any, scalar: Any) -> Any:
    """One scalar in every lane."""
    return _function(COMPLEX if _is_complex(scalar) else REAL, (scalar,), _join)


@intrinsic
def make_complex(_typing: Any, a: Any, b: Any) -> Any:
    return _function(COMPLEX, (a, b), lambda builder, a, b: _join(builder, a + b))


@intrinsic
def real(_typing: Any, z: Any) -> Any:
    return _function(REAL, (z,), lambda _builder, z: z[0])


@intrinsic
def imag(_typing: Any, z: Any) -> Any:
    return _function(REAL, (z,), lambda _builder, z: z[1])


@intrinsic
def conj(_typing: Any, z: Any) -> Any:
    return _function(COMPLEX, (z,), lambda builder, z: _join(builder, [z[0], builder.fneg(z[1])]))


@intrinsic
def squared_magnitude(_typing: Any, z: Any) -> Any:
    def emit(builder: Any, z: list[Any]) -> Any:
        return _add(builder, *(_multiply(builder, [part], [part]) for part in z))[0]

    return _function(REAL, (z,), emit)


@intrinsic
def sqrt(_typing: Any, x: Any) -> Any:
    return _function(REAL, (x,), lambda builder, x: _call(builder, "sqrt", x[0]))


@intrinsic
def exp(_typing: Any, x: Any) -> Any:
    return _function(REAL, (x,), lambda builder, x: _call(builder, "exp", x[0]))


@intrinsic
def log(_typing: Any, x: Any) -> Any:
    return _function(REAL, (x,), lambda builder, x: _call(builder, "log", x[0]))


@intrinsic
def where(_typing: Any, mask: Any, a: Any, b: Any) -> Any:
    """`a` in the lanes where `mask` holds and `b` elsewhere; both real or both complex."""

    def emit(builder: Any, mask: Any, a: list[Any], b: list[Any]) -> Any:
        return _join(builder, [builder.select(mask, x, y) for x, y in zip(a, b, strict=True)])

    return _function(COMPLEX if _is_complex(a) else REAL, (mask, a, b), emit)


@intrinsic
def any_lane(_typing: Any, mask: Any) -> Any:
    def emit(builder: Any, mask: Any) -> Any:
        bits = builder.bitcast(mask, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return _function(types.boolean, (mask,), emit)


@intrinsic
def pick(_typing: Any, pack: Any, lane: Any) -> Any:
    """One lane of a real pack."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(pack, types.int64), emit
