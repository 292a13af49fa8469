"""Arrays, tensors and random generators as the nodes of a snapshot."""

import base64
import hashlib
import random
from typing import Any

import numpy as np
import torch
from numpy.lib.format import descr_to_dtype, dtype_to_descr

LARGE_BYTES = 2**20
# A file entry for each tensor would make a buffer of single transitions slow to write and read.
_INLINE_BYTES = 1024
GENERATORS = (np.random.Generator, np.random.RandomState, random.Random, torch.Generator)


def as_numpy(value: np.ndarray | np.generic | torch.Tensor) -> np.ndarray:
    """A view where that is possible. A tensor of a type that numpy lacks gives its bytes."""
    if not isinstance(value, torch.Tensor):
        return np.asarray(value)
    dense = value.detach().cpu().to_dense().resolve_conj()
    try:
        return dense.numpy()
    except TypeError:
        return dense.reshape(-1).contiguous().view(torch.uint8).numpy()


def _bytes_of(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def digest(array: np.ndarray) -> str:
    return f"{array.dtype}{array.shape}{hashlib.sha1(_bytes_of(array).data).hexdigest()}"


def _used_rows(array: np.ndarray) -> np.ndarray:
    """Without the rows of zeros at the end, which are most of a young replay buffer."""
    used = np.flatnonzero(_bytes_of(array).reshape(len(array), -1).any(axis=1))
    return array[: used[-1] + 1 if len(used) else 0]


def pack_numbers(array: np.ndarray, copy: bool, inline: bool = True) -> dict[str, Any]:
    node: dict[str, Any] = {"dtype": dtype_to_descr(array.dtype), "shape": array.shape}
    if array.nbytes >= LARGE_BYTES and array.ndim:
        array = _used_rows(array)
    if array.nbytes <= _INLINE_BYTES * inline:
        return node | {"data": base64.b64encode(array.tobytes()).decode()}
    if copy or not (array.flags.writeable and array.flags.c_contiguous):
        array = np.array(array, order="C")
    usual = array.dtype.kind in "biuf" and array.dtype.isnative and array.itemsize <= 8
    return node | {"data": torch.from_numpy(array if usual else _bytes_of(array))}


def unpack_numbers(node: dict[str, Any], into: np.ndarray | None = None) -> np.ndarray:
    """Fills `into` if it fits, for the sake of its views."""
    dtype, shape, data = descr_to_dtype(node["dtype"]), tuple(node["shape"]), node["data"]
    raw = base64.b64decode(data) if isinstance(data, str) else _bytes_of(data.numpy()).data
    rows = np.frombuffer(raw, dtype) if len(raw) else np.zeros(0, dtype)
    fits = into is not None and (into.shape, into.dtype) == (shape, dtype)
    if into is None or not (fits and into.flags.writeable):
        into = np.zeros(shape, dtype)
    if rows.size == into.size:
        into[...] = rows.reshape(shape)
    else:
        rows = rows.reshape(-1, *shape[1:])
        into[: len(rows)] = rows
        if _bytes_of(into[len(rows) :]).any():  # untouched pages cost no memory
            into[len(rows) :] = np.zeros((), dtype)
    return into


def pack_tensor(tensor: torch.Tensor, copy: bool) -> dict[str, Any]:
    parameter = isinstance(tensor, torch.nn.Parameter)
    node = pack_numbers(as_numpy(tensor), copy, inline=not parameter)
    return node | {
        "parameter": parameter,
        "torch_dtype": str(tensor.dtype).removeprefix("torch."),
        "size": tuple(tensor.shape),
        "layout": str(tensor.layout).removeprefix("torch."),
        "device": str(tensor.device),
        "requires_grad": tensor.is_leaf and tensor.requires_grad,
    }


def unpack_tensor(node: dict[str, Any], into: torch.Tensor | None, device: str) -> torch.Tensor:
    tensor = torch.from_numpy(unpack_numbers(node)).view(getattr(torch, node["torch_dtype"]))
    tensor = tensor.reshape(node["size"]).to(device if into is None else into.device)
    if node["layout"] != "strided":
        tensor = tensor.to_sparse(layout=getattr(torch, node["layout"]))
    if into is None:
        into = torch.nn.Parameter(tensor, False) if node["parameter"] else tensor
    elif torch.nn.parameter.is_lazy(into):
        lazy: Any = into
        lazy.materialize(tensor.shape, dtype=tensor.dtype)
        into.data.copy_(tensor)
    elif (into.shape, into.dtype, node["layout"]) != (tensor.shape, tensor.dtype, "strided"):
        into.data = tensor
    elif not torch.equal(into, tensor):  # an expanded constant cannot be written to
        with torch.inference_mode(into.is_inference()):
            into.data.copy_(tensor)
    if into.is_leaf and into.requires_grad != node["requires_grad"]:
        into.requires_grad_(node["requires_grad"])
    return into


def generator_state(generator: Any) -> dict[str, Any]:
    if isinstance(generator, np.random.Generator):
        seeds = getattr(generator.bit_generator.seed_seq, "state", None)
        return {"family": "numpy", "state": generator.bit_generator.state, "seeds": seeds}
    if isinstance(generator, np.random.RandomState):
        return {"family": "legacy", "state": generator.get_state(legacy=False)}
    if isinstance(generator, torch.Generator):
        return {"family": "torch", "state": generator.get_state(), "device": str(generator.device)}
    return {"family": "python", "state": generator.getstate()}


def _bit_generator(state: dict[str, Any], seeds: dict[str, Any] | None) -> Any:
    known: dict[str, Any] = {
        kind.__name__: kind for kind in np.random.BitGenerator.__subclasses__()
    }
    return known[state["bit_generator"]](np.random.SeedSequence(**seeds) if seeds else None)


def restored_generator(stored: dict[str, Any], into: Any) -> Any:
    family, state, seeds = stored["family"], stored["state"], stored.get("seeds")
    if family == "numpy":
        into = into or np.random.Generator(_bit_generator(state, seeds))
        into.bit_generator.state = state
        if seeds:
            own = into.bit_generator.seed_seq
            own.spawn(max(0, seeds["n_children_spawned"] - own.n_children_spawned))
    elif family == "legacy":
        into = into or np.random.RandomState(_bit_generator(state, None))
        into.set_state(state)
    elif family == "torch":
        into = into or torch.Generator(stored["device"])
        into.set_state(state)
    else:
        into = into or random.Random()
        into.setstate(state)
    return into
