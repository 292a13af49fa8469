"""Arithmetic on packs, which mixes them with scalars freely. Lanes never influence one another.

A product is fused with a sum only where a function here says so. Left to itself, LLVM fuses each
copy of a loop differently, and a lane would no longer equal a single environment.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable

from .packs import (
    COMPLEX,
    MASK,
    REAL,
    Pack,
    Parts,
    common_pack,
    convert,
    intrinsic,
    is_lone,
    join,
    pack_in,
    pack_of,
    parts_of,
    shuffle,
    split,
)

TINY = 1e-30
"""Keeps a squared magnitude within the range of `inverse_sqrt`."""


def _result(kind: str | None, *operands: Any) -> Pack:
    like = common_pack(*operands)
    return Pack(kind or like.kind, like.width, like.bits)


def _lowering(emit: Callable[..., Parts]) -> Callable[..., Any]:
    """`emit` gets the builder and each argument's parts."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        like, pairs = common_pack(*signature.args), zip(signature.args, values, strict=True)
        return join(builder, emit(builder, *(parts_of(context, builder, *x, like) for x in pairs)))

    return lower


def _function(kind: str | None, operands: tuple[Any, ...], emit: Callable[..., Parts]) -> Any:
    return _result(kind, *operands)(*operands), _lowering(emit)


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = vectors[0].type
    pack = pack_in(vectors[0])
    name = f"llvm.{name}.{f'v{pack.width}' * (pack.width > 1)}f{pack.bits}"
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), vectors)


def _constant(like: Parts, value: float) -> Parts:
    return [pack_in(like[0]).constant(value)]


def _are_lone_complex(*operands: Parts) -> bool:
    """Then one instruction serves both parts, with the same rounding."""
    return all(len(parts) == 2 and is_lone(parts[0]) for parts in operands)


def _negate(builder: Any, a: Parts) -> Parts:
    if _are_lone_complex(a):
        return split(builder, builder.fneg(join(builder, a)))
    return [builder.fneg(part) for part in a]


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    if _are_lone_complex(a, b):
        return split(builder, builder.fadd(join(builder, a), join(builder, b)))
    sums = [builder.fadd(x, y) for x, y in zip(a, b, strict=False)]
    return sums + a[len(sums) :] + b[len(sums) :]


def _subtract(builder: Any, a: Parts, b: Parts) -> Parts:
    return _add(builder, a, _negate(builder, b))


def _add_product(builder: Any, total: Parts, a: Parts, b: Parts, negated: bool = False) -> Parts:
    """Each part of `a` in turn, times `b` and then times j `b`."""
    if len(a) > len(b):
        a, b = b, a
    turned = [b] if len(a) == 1 else [b, [builder.fneg(b[1]), b[0]]]
    if lone := _are_lone_complex(b) and len(total) != 1:
        both = join(builder, b)
        swapped = builder.fmul(shuffle(builder, both, both, [1, 0]), both.type([-1.0, 1.0]))
        a, turned = [join(builder, [x, x]) for x in a], [[both], [swapped]]
        total = total and [join(builder, total)]
    for x, ys in zip(a, turned, strict=False):
        signed = builder.fneg(x) if negated else x
        fused = [_call(builder, "fmuladd", signed, y, z) for y, z in zip(ys, total, strict=False)]
        total = fused + total[len(fused) :] + [builder.fmul(signed, y) for y in ys[len(fused) :]]
    return split(builder, *total) if lone else total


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


def _define(operation: Any, emit: Callable[..., Parts], kind: str | None = None) -> None:
    @type_callable(operation)
    def _type(_context: Any) -> Any:
        def typer(a: Any, b: Any) -> Pack | None:
            return _result(kind, a, b) if isinstance(a, Pack) or isinstance(b, Pack) else None

        return typer

    for kinds in ((Pack, Pack), (Pack, types.Number), (types.Number, Pack)):
        lower_builtin(operation, *kinds)(_lowering(emit))


for _operation, _emit in (
    (operator.add, _add),
    (operator.iadd, _add),
    (operator.sub, _subtract),
    (operator.mul, _multiply),
    (operator.truediv, _divide),
):
    _define(_operation, _emit)
_define(operator.lt, _compare("<"), MASK)
_define(operator.gt, _compare(">"), MASK)
_define(operator.and_, lambda builder, a, b: [builder.and_(*a, *b)], MASK)
_define(operator.or_, lambda builder, a, b: [builder.or_(*a, *b)], MASK)


@intrinsic
def zero_like(_typing: Any, holder: Any) -> Any:
    """A real zero with the width and precision of a pack, or of an array of them."""
    zero = _result(REAL, pack_of(holder))
    return zero(holder), lambda *_: zero.constant(0.0)


@intrinsic
def widened(_typing: Any, x: Any) -> Any:
    """In double precision."""
    wide = Pack(x.kind, x.width, 64)

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return join(builder, parts_of(context, builder, x, values[0], wide))

    return wide(x), lower


@intrinsic
def rounded_like(_typing: Any, x: Any, holder: Any) -> Any:
    """In the precision of a pack, or of an array of them."""
    like = Pack(x.kind, x.width, pack_of(holder).bits)

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return join(builder, parts_of(context, builder, x, values[0], like))

    return like(x, holder), lower


@intrinsic
def make_complex(_typing: Any, a: Any, b: Any) -> Any:
    return _function(COMPLEX, (a, b), lambda _builder, a, b: a + b)


def _part(z: Any, index: int) -> Any:
    """Of a complex pack or scalar."""
    if isinstance(z, Pack):
        return _function(REAL, (z,), lambda _builder, z: [z[index]])
    return z.underlying_float(z), lambda _, builder, _types, z: builder.extract_value(*z, index)


@intrinsic
def real(_typing: Any, z: Any) -> Any:
    return _part(z, 0)


@intrinsic
def imag(_typing: Any, z: Any) -> Any:
    return _part(z, 1)


@intrinsic
def conj(_typing: Any, z: Any) -> Any:
    return _function(COMPLEX, (z,), lambda builder, z: [z[0], builder.fneg(z[1])])


@intrinsic
def times_j(_typing: Any, z: Any) -> Any:
    return _function(COMPLEX, (z,), lambda builder, z: [builder.fneg(z[1]), z[0]])


@intrinsic
def add_product(_typing: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a b, fused."""
    return _function(None, (total, a, b), _add_product)


@intrinsic
def subtract_product(_typing: Any, total: Any, a: Any, b: Any) -> Any:
    """total - a b, fused."""
    return _function(None, (total, a, b), partial(_add_product, negated=True))


@intrinsic
def add_dot(_typing: Any, total: Any, a: Any, b: Any) -> Any:
    """total + the real part of a conj(b), fused."""
    return _function(REAL, (total, a, b), _add_dot)


@intrinsic
def add_by_parts(_typing: Any, total: Any, a: Any, b: Any) -> Any:
    """total + the product of the real parts + j that of the imaginary ones, fused.

    Over a loop, `sum_of_parts` of this is a dot product in two sums that need not wait.
    """

    def emit(builder: Any, *operands: Parts) -> Parts:
        if _are_lone_complex(*operands):
            total, a, b = (join(builder, parts) for parts in operands)
            return split(builder, _call(builder, "fmuladd", a, b, total))
        return [_call(builder, "fmuladd", x, y, z) for z, x, y in zip(*operands, strict=True)]

    return _function(COMPLEX, (total, a, b), emit)


@intrinsic
def sum_of_parts(_typing: Any, z: Any) -> Any:
    return _function(REAL, (z,), lambda builder, z: [builder.fadd(*z)])


@intrinsic
def squared_magnitude(_typing: Any, z: Any) -> Any:
    return _function(REAL, (z,), lambda builder, z: _add_dot(builder, [], z, z))


@intrinsic
def absolute(_typing: Any, x: Any) -> Any:
    return _function(REAL, (x,), lambda builder, x: [_call(builder, "fabs", *x)])


@intrinsic
def sqrt(_typing: Any, x: Any) -> Any:
    return _function(REAL, (x,), lambda builder, x: [_call(builder, "sqrt", *x)])


def _estimate_inverse_sqrt(builder: Any, x: Any) -> Any:
    """To 14 bits, by an instruction of AVX-512 that gives the same at every width."""
    pack, first = pack_in(x), ir.IntType(32)(0)
    whole = Pack(REAL, max(pack.width, 128 // pack.bits), pack.bits)
    mask, zero = ir.IntType(max(whole.width, 8))(-1), whole.constant(0.0)
    name = f"llvm.x86.avx512.rsqrt14.p{'s' if pack.bits == 32 else 'd'}.{whole.width * pack.bits}"
    signature = ir.FunctionType(whole.vector, [whole.vector, whole.vector, mask.type])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    if not is_lone(x):
        return builder.call(function, [x, zero, mask])
    padded = builder.insert_element(whole.vector(ir.Undefined), x, first)
    return builder.extract_element(builder.call(function, [padded, zero, mask]), first)


@intrinsic
def inverse_sqrt(_typing: Any, x: Any) -> Any:
    """From 1e-37 to 1e37, to 3e-14 in double precision.

    A whole pack's root and quotient are slow, so Newton's steps refine an estimate instead.
    """
    has_estimate = "+avx512vl" in cpu_target.target_context.codegen().magic_tuple()[2]

    def emit(builder: Any, x: Parts) -> Parts:
        pack = pack_in(x[0])
        if has_estimate:
            guess, steps = [_estimate_inverse_sqrt(builder, x[0])], pack.bits // 32
        else:
            single = convert(builder, x[0], Pack(REAL, pack.width, 32).vector)
            (rough,) = _divide(builder, _constant([single], 1.0), [_call(builder, "sqrt", single)])
            guess, steps = [convert(builder, rough, pack.vector)], pack.bits // 32 - 1
        less_half = _multiply(builder, x, _constant(x, -0.5))
        for _ in range(steps):
            product = _multiply(builder, less_half, guess)
            miss = _add_product(builder, _constant(x, 0.5), product, guess)
            guess = _add_product(builder, guess, guess, miss)
        return guess

    return _function(REAL, (x,), emit)


@intrinsic
def exp(_typing: Any, x: Any) -> Any:
    return _function(REAL, (x,), lambda builder, x: [_call(builder, "exp", *x)])


@intrinsic
def log(_typing: Any, x: Any) -> Any:
    return _function(REAL, (x,), lambda builder, x: [_call(builder, "log", *x)])


def _select(builder: Any, mask: Parts, a: Parts, b: Parts) -> Parts:
    if _are_lone_complex(a, b):
        return split(builder, builder.select(*mask, join(builder, a), join(builder, b)))
    return [builder.select(*mask, x, y) for x, y in zip(a, b, strict=True)]


def _extreme(symbol: str) -> Callable[..., Parts]:
    return lambda builder, a, b: _select(builder, _compare(symbol)(builder, a, b), a, b)


@intrinsic
def where(_typing: Any, mask: Any, a: Any, b: Any) -> Any:
    """`a` in the lanes where `mask` holds and `b` elsewhere; both real or both complex."""
    return _function(None, (mask, a, b), _select)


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
def lane_numbers(_typing: Any, holder: Any) -> Any:
    """0, 1, 2 and so on, across a pack or an array of them."""
    numbers = Pack(REAL, pack_of(holder).width, 32)
    return numbers(holder), lambda *_: numbers.constant(*map(float, range(numbers.width)))


@intrinsic
def without(_typing: Any, mask: Any, others: Any) -> Any:
    return _function(
        MASK, (mask, others), lambda builder, a, b: [builder.and_(*a, builder.not_(*b))]
    )


@intrinsic
def any_lane(_typing: Any, mask: Any) -> Any:
    def emit(builder: Any, mask: Parts) -> Parts:
        bits = builder.bitcast(*mask, ir.IntType(getattr(mask[0].type, "count", 1)))
        return [builder.icmp_unsigned("!=", bits, bits.type(0))]

    return types.boolean(mask), _lowering(emit)
