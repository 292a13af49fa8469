"""Packs of lanes as numba values, so that scalar-looking kernels compile to SIMD.

LLVM does not vectorise a sparse solve by itself, because it cannot rule out aliasing. Arithmetic
mixes packs with scalars freely, and lanes never influence one another. A product is fused with a
sum only where a function here says so: left to itself, LLVM fuses each copy of a loop differently,
and a lane would no longer equal a single environment.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ...compiling import compiler

# numba's own annotations know neither `_nrt` nor that an intrinsic loses its first parameter.
_njit: Any = numba.njit
intrinsic: Callable[[Any], Any] = extending.intrinsic

WIDTH = 8
"""One AVX-512 register, and several on other processors."""
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
SINGLES = ir.VectorType(ir.FloatType(), WIDTH)
_PAIR = ir.LiteralStructType([VECTOR, VECTOR])
_BITS = ir.VectorType(ir.IntType(1), WIDTH)

# Kernels allocate nothing. Without reference counts, threads do not fight over shared arrays.
_BARE: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
kernel = compiler(nogil=True, **_BARE)
# Only compiled code may call these two kinds: an entry from Python takes long to compile.
routine = compiler(no_cpython_wrapper=True, **_BARE)
inlined: Callable[[Any], Any] = _njit(forceinline=True, no_cpython_wrapper=True, **_BARE)

Parts = list[Any]
"""A real vector, and an imaginary one if there is any."""


class Pack(types.Type):
    """The numba type of WIDTH real numbers, complex numbers or truth values."""


REAL, COMPLEX, MASK = Pack("RealPack"), Pack("ComplexPack"), Pack("MaskPack")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        super().__init__(manager, pack, {REAL: VECTOR, COMPLEX: _PAIR, MASK: _BITS}[pack])


def _widest(*kinds: Any) -> Pack:
    return COMPLEX if any(x == COMPLEX or isinstance(x, types.Complex) for x in kinds) else REAL


def shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), WIDTH)(lanes))


def _broadcast(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return shuffle(builder, first, first, [0] * WIDTH)


def parts_of(context: Any, builder: Any, kind: Any, value: Any) -> Parts:
    if kind in (REAL, MASK):
        return [value]
    if kind == COMPLEX:
        return [builder.extract_value(value, part) for part in (0, 1)]
    if isinstance(kind, types.Complex):
        return [_broadcast(builder, builder.extract_value(value, part)) for part in (0, 1)]
    return [_broadcast(builder, context.cast(builder, value, kind, types.float64))]


def join(builder: Any, parts: Parts) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts, _PAIR)


def _lowering(emit: Callable[..., Parts]) -> Callable[..., Any]:
    """`emit` gets the builder and each argument's parts."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return join(builder, emit(builder, *(parts_of(context, builder, *x) for x in pairs)))

    return lower


def _function(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Parts]) -> Any:
    return result(*kinds), _lowering(emit)


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = vectors[0].type
    name = f"llvm.{name}.v{WIDTH}f{64 if kind == VECTOR else 32}"
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), vectors)


def _negate(builder: Any, a: Parts) -> Parts:
    return [builder.fneg(part) for part in a]


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    sums = [builder.fadd(x, y) for x, y in zip(a, b, strict=False)]
    return sums + a[len(sums) :] + b[len(sums) :]


def _subtract(builder: Any, a: Parts, b: Parts) -> Parts:
    return _add(builder, a, _negate(builder, b))


def _add_product(builder: Any, total: Parts, a: Parts, b: Parts) -> Parts:
    total = list(total)
    for i, x in enumerate(a):
        for j, y in enumerate(b):
            part, signed = i ^ j, builder.fneg(x) if i and j else x
            if part < len(total):
                total[part] = _call(builder, "fmuladd", signed, y, total[part])
            else:
                total.append(builder.fmul(signed, y))
    return total


def _multiply(builder: Any, a: Parts, b: Parts) -> Parts:
    return _add_product(builder, [], a, b)


def _add_dot(builder: Any, total: Parts, a: Parts, b: Parts) -> Parts:
    for x, y in zip(a, b, strict=True):
        total = _add_product(builder, total, [x], [y])
    return total


def _divide(builder: Any, a: Parts, b: Parts) -> Parts:
    (real_divisor,) = b
    return [builder.fdiv(part, real_divisor) for part in a]


def _compare(symbol: str) -> Callable[..., Parts]:
    return lambda builder, a, b: [builder.fcmp_ordered(symbol, a[0], b[0])]


def _define(operation: Any, emit: Callable[..., Parts], result: Pack | None = None) -> None:
    @type_callable(operation)
    def _type(_context: Any) -> Any:
        def typer(a: Any, b: Any) -> Pack | None:
            if not isinstance(a, Pack) and not isinstance(b, Pack):
                return None
            return result or _widest(a, b)

        return typer

    for kinds in ((Pack, Pack), (Pack, types.Number), (types.Number, Pack)):
        lower_builtin(operation, *kinds)(_lowering(emit))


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
_define(operator.and_, lambda builder, a, b: [builder.and_(*a, *b)], MASK)
_define(operator.or_, lambda builder, a, b: [builder.or_(*a, *b)], MASK)


@intrinsic
def spread(_typing: Any, scalar: Any) -> Any:
    """One scalar in every lane."""
    return _function(_widest(scalar), (scalar,), lambda _builder, parts: parts)


@intrinsic
def make_complex(_typing: Any, a: Any, b: Any) -> Any:
    return _function(COMPLEX, (a, b), lambda _builder, a, b: a + b)


@intrinsic
def real(_typing: Any, z: Any) -> Any:
    return _function(REAL, (z,), lambda _builder, z: z[:1])


@intrinsic
def imag(_typing: Any, z: Any) -> Any:
    return _function(REAL, (z,), lambda _builder, z: z[1:])


@intrinsic
def conj(_typing: Any, z: Any) -> Any:
    return _function(COMPLEX, (z,), lambda builder, z: [z[0], builder.fneg(z[1])])


@intrinsic
def add_product(_typing: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a b, fused."""
    return _function(_widest(total, a, b), (total, a, b), _add_product)


@intrinsic
def subtract_product(_typing: Any, total: Any, a: Any, b: Any) -> Any:
    """total - a b, fused."""

    def emit(builder: Any, total: Parts, a: Parts, b: Parts) -> Parts:
        return _add_product(builder, total, _negate(builder, a), b)

    return _function(_widest(total, a, b), (total, a, b), emit)


@intrinsic
def add_dot(_typing: Any, total: Any, a: Any, b: Any) -> Any:
    """total + the real part of a conj(b), fused."""
    return _function(REAL, (total, a, b), _add_dot)


@intrinsic
def squared_magnitude(_typing: Any, z: Any) -> Any:
    return _function(REAL, (z,), lambda builder, z: _add_dot(builder, [], z, z))


@intrinsic
def absolute(_typing: Any, x: Any) -> Any:
    return _function(REAL, (x,), lambda builder, x: [_call(builder, "fabs", *x)])


@intrinsic
def sqrt(_typing: Any, x: Any) -> Any:
    return _function(REAL, (x,), lambda builder, x: [_call(builder, "sqrt", *x)])


@intrinsic
def inverse_sqrt(_typing: Any, x: Any) -> Any:
    """Good to 3e-14 from 1e-37 to 1e37, in a third of the time of a root and a division.

    It takes the root in single precision, and then one of Newton's steps.
    """

    def emit(builder: Any, x: Parts) -> Parts:
        root = _call(builder, "sqrt", builder.fptrunc(*x, SINGLES))
        rough = [builder.fpext(builder.fdiv(SINGLES([1.0] * WIDTH), root), VECTOR)]
        less_half = _multiply(builder, x, [VECTOR([-0.5] * WIDTH)])
        squared = _multiply(builder, rough, rough)
        gain = _add_product(builder, [VECTOR([1.5] * WIDTH)], less_half, squared)
        return _multiply(builder, rough, gain)

    return _function(REAL, (x,), emit)


@intrinsic
def exp(_typing: Any, x: Any) -> Any:
    return _function(REAL, (x,), lambda builder, x: [_call(builder, "exp", *x)])


@intrinsic
def log(_typing: Any, x: Any) -> Any:
    return _function(REAL, (x,), lambda builder, x: [_call(builder, "log", *x)])


def _select(builder: Any, mask: Parts, a: Parts, b: Parts) -> Parts:
    return [builder.select(*mask, x, y) for x, y in zip(a, b, strict=True)]


def _extreme(symbol: str) -> Callable[..., Parts]:
    return lambda builder, a, b: _select(builder, _compare(symbol)(builder, a, b), a, b)


@intrinsic
def where(_typing: Any, mask: Any, a: Any, b: Any) -> Any:
    """`a` in the lanes where `mask` holds and `b` elsewhere; both real or both complex."""
    return _function(_widest(a), (mask, a, b), _select)


@intrinsic
def maximum(_typing: Any, a: Any, b: Any) -> Any:
    """`b` where either is NaN."""
    return _function(REAL, (a, b), _extreme(">"))


@intrinsic
def minimum(_typing: Any, a: Any, b: Any) -> Any:
    """`b` where either is NaN."""
    return _function(REAL, (a, b), _extreme("<"))


@intrinsic
def clip(_typing: Any, x: Any, lowest: Any, highest: Any) -> Any:
    def emit(builder: Any, x: Parts, lowest: Parts, highest: Parts) -> Parts:
        return _extreme("<")(builder, _extreme(">")(builder, x, lowest), highest)

    return _function(REAL, (x, lowest, highest), emit)


@intrinsic
def first_lanes(_typing: Any, count: Any) -> Any:
    """The mask of so many lanes."""
    numbers = [VECTOR([float(lane) for lane in range(WIDTH)])]
    return _function(MASK, (count,), lambda builder, count: _compare("<")(builder, numbers, count))


@intrinsic
def without(_typing: Any, mask: Any, others: Any) -> Any:
    return _function(
        MASK, (mask, others), lambda builder, a, b: [builder.and_(*a, builder.not_(*b))]
    )


@intrinsic
def any_lane(_typing: Any, mask: Any) -> Any:
    def emit(builder: Any, mask: Parts) -> Parts:
        bits = builder.bitcast(*mask, ir.IntType(WIDTH))
        return [builder.icmp_unsigned("!=", bits, bits.type(0))]

    return _function(types.boolean, (mask,), emit)


@intrinsic
def pick(_typing: Any, pack: Any, lane: Any) -> Any:
    """One lane of a real pack."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(pack, types.int64), emit
