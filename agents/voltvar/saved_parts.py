"""A learner's networks, buffers and generators as its saved state."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch


def _save(part: Any) -> Any:
    if isinstance(part, list):
        return [_save(item) for item in part]
    if isinstance(part, np.random.Generator):
        return part.bit_generator.state
    if isinstance(part, torch.Generator):
        return part.get_state()
    return part.state_dict() if hasattr(part, "state_dict") else part


def _load(part: Any, state: Any) -> Any:
    if isinstance(part, list):
        return [_load(item, stored) for item, stored in zip(part, state, strict=True)]
    if isinstance(part, np.random.Generator):
        part.bit_generator.state = state
    elif isinstance(part, torch.Generator):
        part.set_state(state)
    elif hasattr(part, "load_state_dict"):
        part.load_state_dict(state)
    else:
        return state
    return part


def save_parts(owner: Any, names: Sequence[str]) -> dict[str, Any]:
    return {name: _save(getattr(owner, name)) for name in names}


def load_parts(owner: Any, state: dict[str, Any]) -> None:
    for name, stored in state.items():
        setattr(owner, name, _load(getattr(owner, name), stored))
