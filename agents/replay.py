"""A ring of past transitions."""

from typing import Any

import numpy as np
import torch

from ..envs.errors import LimitError

MAX_REPLAY_BYTES = 8 * 2**30
_LUCK_SHARE = 0.9  # the rest keeps a critic's level from drifting


def check_replay_size(capacity: int, numbers_each: int) -> None:
    size_bytes = 4 * capacity * numbers_each
    if size_bytes > MAX_REPLAY_BYTES:
        raise LimitError(
            f"a replay_size of {capacity:,} takes {size_bytes / 2**30:,.1f} GiB here, past the "
            f"limit of {MAX_REPLAY_BYTES // 2**30} GiB"
        )


class Replay:
    """Each transition is one row, so a batch is one gather. `widths` splits a row into fields."""

    def __init__(
        self, capacity: int, widths: list[int], device: torch.device | str = "cpu"
    ) -> None:
        """The rows stay in main memory, and batches go to `device`."""
        self.width, self._widths, self._device = sum(widths), widths, device
        check_replay_size(capacity, self.width)
        self._rows = np.zeros((capacity, self.width), np.float32)
        self.added = 0
        self.twins = 1
        """Each this many neighbouring lanes meet the same luck, and are drawn together."""

    def __len__(self) -> int:
        return min(self.added, len(self._rows))

    def add(self, *fields: np.ndarray) -> None:
        """Store a transition for each lane; a field's first axis counts lanes."""
        lanes = len(fields[0])
        rows = np.concatenate([field.reshape(lanes, -1) for field in fields], axis=1)
        self._rows[np.arange(self.added, self.added + lanes) % len(self._rows)] = rows
        self.added += lanes

    def sample(self, count: int, rng: np.random.Generator) -> tuple[torch.Tensor, ...]:
        groups = rng.integers(len(self) // self.twins, size=(-(-count // self.twins), 1))
        rows = self._rows.take((groups * self.twins + np.arange(self.twins)).ravel(), axis=0)
        return torch.from_numpy(rows).to(self._device).split_with_sizes(self._widths, dim=1)

    def without_luck(self, errors: torch.Tensor) -> torch.Tensor:
        """A batch's errors, less most of what twins share, which no action has caused."""
        if self.twins == 1:
            return errors
        grouped = errors.view(-1, self.twins)
        return (grouped - _LUCK_SHARE * grouped.mean(dim=1, keepdim=True)).view_as(errors)

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self._rows[: len(self)], "added": self.added}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.added = state["added"]
        self._rows[: len(self)] = state["rows"]
