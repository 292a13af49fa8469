"""Packs of lanes as numba types, so that scalar-looking kernels compile to SIMD.

LLVM does not vectorise a sparse solve by itself, because it cannot rule out aliasing. A pack takes
its width and precision from the array that it is loaded from, so one kernel serves a single lane
and many. A real pack is a row of an array of shape (n, width), and a complex one of (n, 2, width).
"""

from collections.abc import Callable
from typing import Annotated, Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

from ....compiling import compiler

# numba's own annotations know neither `_nrt` nor that an intrinsic loses its first parameter.
_njit: Any = numba.njit
intrinsic: Callable[[Any], Any] = extending.intrinsic

# Kernels allocate nothing. Without reference counts, threads do not fight over shared arrays.
_BARE: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
kernel = compiler(nogil=True, forceinline=False, **_BARE)
# Only compiled code may call the other three kinds: an entry from Python takes long to compile.
routine = compiler(no_cpython_wrapper=True, forceinline=False, **_BARE)
inlined: Callable[[Any], Any] = _njit(no_cpython_wrapper=True, forceinline=True, **_BARE)
# For one that mostly calls routines: LLVM would compile them all again for it, and again above it.
pasted: Callable[[Any], Any] = _njit(inline="always", **_BARE)

REGISTER_BYTES = 64
"""Of AVX-512, and of a cache line. Other processors use several registers for a pack."""
DOUBLE_WIDTH = REGISTER_BYTES // 8
REAL, COMPLEX, MASK = "real", "complex", "mask"
_FLOATS = {32: (types.float32, ir.FloatType()), 64: (types.float64, ir.DoubleType())}

Parts = list[Any]
"""A real vector, and an imaginary one if there is any."""


Packs = Annotated[np.ndarray, "packs"]
"""Marks a field of a named tuple whose last axis counts lanes. Elsewhere a pack has one lane."""


def zero_packs(*shape: int, dtype: Any = np.float64) -> np.ndarray:
    """Storage that starts on a cache line. The last axis is the width."""
    size, item_bytes = int(np.prod(shape)), np.dtype(dtype).itemsize
    raw = np.zeros(size + REGISTER_BYTES // item_bytes, dtype)
    skip = (-raw.ctypes.data % REGISTER_BYTES) // item_bytes
    return raw[skip : skip + size].reshape(shape)


def as_packs(values: np.ndarray) -> np.ndarray:
    """A view of complex numbers as packs of one lane."""
    return values.view(values.real.dtype).reshape(-1, 2, 1)


class _PackArrayType(types.Array):
    def __init__(self, dtype: Any, ndim: int, layout: Any, width: int) -> None:
        self.width = width
        super().__init__(dtype, ndim, layout, name=f"packs({dtype}, {ndim}d, {layout}, {width})")

    def copy(self, dtype: Any = None, ndim: Any = None, layout: Any = None, **_: Any) -> Any:  # type: ignore[override]
        ndim = self.ndim if ndim is None else ndim
        return _PackArrayType(dtype or self.dtype, ndim, layout or self.layout, self.width)

    @property
    def key(self) -> Any:
        return *super().key, self.width

    @property
    def mangling_args(self) -> Any:
        return f"packs{self.width}", super().mangling_args[1]

    def can_convert_to(self, _context: Any, _other: Any) -> None:
        """Or numba would reuse a routine that was compiled for one lane."""


register_model(_PackArrayType)(models.ArrayModel)


def type_of(value: Any, annotation: Any = None) -> Any:
    """As `numba.typeof`, but the `Packs` of a named tuple get their width."""
    if isinstance(value, tuple):
        kinds = tuple(map(type_of, value, type(value).__annotations__.values()))
        return types.NamedTuple(kinds, type(value))
    kind = numba.typeof(value)
    if annotation == Packs and value.shape[-1] > 1:
        return _PackArrayType(kind.dtype, kind.ndim, kind.layout, value.shape[-1])
    return kind


def is_lone(part: Any) -> bool:
    return not isinstance(part.type, ir.VectorType)


def _pair_of(kind: Any) -> Any:
    whole = isinstance(kind, ir.VectorType)
    return ir.LiteralStructType([kind, kind]) if whole else ir.VectorType(kind, 2)


class Pack(types.Type):
    """The numba type of some lanes' real numbers, complex numbers or truth values."""

    def __init__(self, kind: str, width: int, bits: int) -> None:
        self.kind, self.width, self.bits = kind, width, 64 if kind == MASK else bits
        super().__init__(f"{kind}{self.bits}x{width}")

    @property
    def vector(self) -> Any:
        return self._of(_FLOATS[self.bits][1])

    def _of(self, element: Any) -> Any:
        """A lone lane is a plain scalar: LLVM can fail on vectors of one."""
        return element if self.width == 1 else ir.VectorType(element, self.width)

    def constant(self, *values: float) -> Any:
        """One value for all lanes, or one for each."""
        return self.vector(
            values[0] if self.width == 1 else list(values) * (self.width // len(values))
        )

    @property
    def storage(self) -> Any:
        """A lone complex number has both parts in one register."""
        if self.kind != COMPLEX:
            return self.vector if self.kind == REAL else self._of(ir.IntType(1))
        return _pair_of(self.vector)


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        super().__init__(manager, pack, pack.storage)


def pack_of(holder: Any) -> Pack:
    """The type of a pack, or of those in an array."""
    if isinstance(holder, Pack):
        return holder
    width = getattr(holder, "width", 1)
    return Pack(COMPLEX if holder.ndim == 3 else REAL, width, holder.dtype.bitwidth)


def pack_in(part: Any) -> Pack:
    """The type of a real pack that is held so."""
    element, width = getattr(part.type, "element", part.type), getattr(part.type, "count", 1)
    return Pack(REAL, width, 64 if element == ir.DoubleType() else 32)


def common_pack(*operands: Any) -> Pack:
    """Packs meet in the higher precision, and a scalar takes that of the packs."""
    packs = [x for x in operands if isinstance(x, Pack)]
    (width,) = {pack.width for pack in packs}
    bits = max((pack.bits for pack in packs if pack.kind != MASK), default=64)
    whole = any(isinstance(x, types.Complex) for x in operands) or COMPLEX in {
        x.kind for x in packs
    }
    return Pack(COMPLEX if whole else REAL, width, bits)


def shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def convert(builder: Any, vector: Any, kind: Any) -> Any:
    if vector.type == kind:
        return vector
    return (
        builder.fpext if getattr(kind, "element", kind) == ir.DoubleType() else builder.fptrunc
    )(vector, kind)


def split(builder: Any, value: Any) -> Parts:
    """The parts of a complex pack."""
    if isinstance(value.type, ir.VectorType):
        return [builder.extract_element(value, ir.IntType(32)(part)) for part in (0, 1)]
    return [builder.extract_value(value, part) for part in (0, 1)]


def join(builder: Any, parts: Parts) -> Any:
    if len(parts) == 1:
        return parts[0]
    pair = _pair_of(parts[0].type)(ir.Undefined)
    for index, part in enumerate(parts):
        if is_lone(part):
            pair = builder.insert_element(pair, part, ir.IntType(32)(index))
        else:
            pair = builder.insert_value(pair, part, index)
    return pair


def parts_of(context: Any, builder: Any, kind: Any, value: Any, like: Pack) -> Parts:
    """A pack or scalar in the width and precision of `like`."""
    if isinstance(kind, Pack):
        if kind.kind == MASK:
            return [value]
        parts = split(builder, value) if kind.kind == COMPLEX else [value]
        return [convert(builder, part, like.vector) for part in parts]
    if isinstance(kind, types.Complex):
        scalars = [builder.extract_value(value, part) for part in (0, 1)]
        return [parts_of(context, builder, kind.underlying_float, x, like)[0] for x in scalars]
    scalar = context.cast(builder, value, kind, _FLOATS[like.bits][0])
    if like.width == 1:
        return [scalar]
    first = builder.insert_element(like.vector(ir.Undefined), scalar, ir.IntType(32)(0))
    return [shuffle(builder, first, first, [0] * like.width)]
