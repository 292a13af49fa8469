"""Cheap calls of a kernel from Python, and between routines.

numba converts every array of a tuple at each call from Python, and copies them all at each call
within. For our tuples that takes longer than a power flow, and most of the time to compile. So a
kernel's first argument is converted once and pinned in memory, and only its address is passed on.
"""

import hashlib
import operator
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_getattr_generic, models, register_model, unbox

from .packs import intrinsic, kernel, type_of

_MOST_PINNED_BYTES = 2**14


class _Pinned(types.Type):
    """The address of a named tuple. Its fields read as usual, and tuples within stay pinned."""

    def __init__(self, content: Any) -> None:
        self.content = content
        digest = hashlib.sha256(str(content).encode()).hexdigest()
        super().__init__(f"{content.instance_class.__name__}_{digest[:12]}")

    def field(self, name: str) -> Any:
        kind = self.content[self.content.fields.index(name)]
        return _Pinned(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(_Pinned)
class _PinnedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Pinned) -> None:
        super().__init__(manager, kind, ir.IntType(8).as_pointer())


@infer_getattr
class _PinnedFields(AttributeTemplate):
    key = _Pinned

    def generic_resolve(self, pinned: _Pinned, name: str) -> Any:  # type: ignore[override]
        return pinned.field(name) if name in pinned.content.fields else None


def _read(builder: Any, address: Any, kind: Any) -> Any:
    """Number by number, each marked as constant so that loops need not read it again."""
    if not isinstance(kind, ir.Aggregate):
        value = builder.load(address)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    value = kind(ir.Undefined)
    for index, member in enumerate(kind.elements):
        part = _read(builder, cgutils.gep_inbounds(builder, address, 0, index), member)
        value = builder.insert_value(value, part, index)
    return value


@lower_getattr_generic(_Pinned)
def _lower_field(context: Any, builder: Any, pinned: _Pinned, address: Any, name: str) -> Any:
    whole = builder.bitcast(address, context.get_value_type(pinned.content).as_pointer())
    place = cgutils.gep_inbounds(builder, whole, 0, pinned.content.fields.index(name))
    if isinstance(pinned.field(name), _Pinned):
        return builder.bitcast(place, address.type)
    return _read(builder, place, context.get_value_type(pinned.field(name)))


@unbox(_Pinned)
def _unbox_pinned(_kind: _Pinned, address: Any, unboxing: Any) -> Any:
    return NativeValue(unboxing.pyapi.long_as_voidptr(address))


@intrinsic
def write(_typing: Any, value: Any, memory: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        assert context.get_abi_sizeof(values[0].type) <= _MOST_PINNED_BYTES
        data = context.make_array(memory)(context, builder, values[1]).data
        builder.store(values[0], builder.bitcast(data, values[0].type.as_pointer()))

    return types.void(value, memory), emit


@intrinsic
def read_like(_typing: Any, value: Any, memory: Any) -> Any:
    """What `write` has put there, which must have the type of `value`."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data = context.make_array(memory)(context, builder, values[1]).data
        return builder.load(builder.bitcast(data, values[0].type.as_pointer()))

    return value(value, memory), emit


def room_to_write() -> np.ndarray:
    return np.zeros(_MOST_PINNED_BYTES // 8)


@kernel
def _pin(value: Any, memory: np.ndarray) -> None:
    write(value, memory)


class _Entry:
    """A compiled kernel, and the memory that its first argument is pinned in."""

    def __init__(self, kernel: Any, first: Any, rest: tuple[Any, ...]) -> None:
        kind, self._memory = type_of(first), room_to_write()
        self._pin = _pin.compile((kind, typeof(self._memory)))
        self._pin(first, self._memory)
        self.pinned = first
        compiled = kernel.compile((_Pinned(kind), *map(typeof, rest)))
        self.call = partial(compiled, self._memory.ctypes.data)
        vars(self.call)["memory"] = self._memory  # a thread may be in it as Python shuts down

    def pin(self, first: Any) -> None:
        if not all(map(operator.is_, first, self.pinned)):
            self._pin(first, self._memory)
        self.pinned = first


# They hold addresses, so they are kept where no copy, pickle or checkpoint finds them.
_ENTRIES: WeakKeyDictionary[Any, _Entry] = WeakKeyDictionary()


class BoundKernel:
    """A kernel whose first argument is a named tuple, and whose arguments keep their types."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def bound(self, first: Any, rest: tuple[Any, ...]) -> Any:
        """A function of arguments like `rest`, until the next call with another `first`."""
        entry = _ENTRIES.get(self)
        if entry is None:
            entry = _ENTRIES.setdefault(self, _Entry(self._kernel, first, rest))
        elif first is not entry.pinned:
            entry.pin(first)
        return entry.call

    def __call__(self, first: Any, *rest: Any) -> Any:
        return self.bound(first, rest)(*rest)
