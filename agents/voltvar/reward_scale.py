"""Rewards on a scale that a critic can learn."""

from typing import Any

import numpy as np
import torch


class RewardScale:
    """Makes a feeder's rewards, all negative, fit for a critic.

    A bad tap costs a thousand times more than the losses that are left to save in the end, and
    would drown them in a squared error. So costs count in units of a cheap step of the warm-up
    (its tenth percentile), and logarithmically above `knee` such units.
    """

    def __init__(self, knee: float | None) -> None:
        self._knee = knee
        self._costs: list[float] = []
        self._knee_usd = 0.0

    @property
    def ready(self) -> bool:
        return bool(self._costs or self._knee_usd)

    def calibrate(self, rewards: np.ndarray) -> None:
        self._costs.extend(np.abs(rewards).tolist())

    def target(self, reward: torch.Tensor, value: torch.Tensor, discount: float) -> torch.Tensor:
        """The Bellman target. Scaled values are means over the horizon; unscaled ones, sums."""
        if self._knee is None:
            return reward + discount * value
        if not self._knee_usd:
            self._knee_usd = self._knee * max(float(np.quantile(self._costs, 0.1)), 1e-9)
            self._costs = []
        return (reward / self._knee_usd).asinh_().lerp_(value, discount)

    def state_dict(self) -> dict[str, Any]:
        return {"costs": list(self._costs), "knee_usd": self._knee_usd}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._costs, self._knee_usd = list(state["costs"]), state["knee_usd"]
