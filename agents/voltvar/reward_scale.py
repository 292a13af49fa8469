"""Rewards on a scale that a critic can learn."""

from typing import Any

import numpy as np
import torch


class RewardScale:
    """Makes a feeder's rewards fit for a critic.

    A bad tap costs a thousand times more than the losses that are left to save in the end, and
    would drown them in a squared error. So costs count in units of a cheap step of the warm-up
    (the tenth percentile of those that cost anything), and
    logarithmically above `knee` such units. `unit` fixes that cost instead.
    """

    def __init__(self, knee: float | None, unit: float | None = None) -> None:
        self._knee = knee
        self._costs: list[float] = []
        self._knee_usd = knee * unit if knee and unit else 0.0

    @property
    def ready(self) -> bool:
        return bool(self._costs or self._knee_usd)

    def calibrate(self, rewards: np.ndarray) -> None:
        if not self._knee_usd:
            self._costs.extend(np.abs(rewards).tolist())

    def target(self, reward: torch.Tensor, value: torch.Tensor, discount: float) -> torch.Tensor:
        """The Bellman target. Scaled values are means over the horizon; unscaled ones, sums."""
        if self._knee is None:
            return reward + discount * value
        if not self._knee_usd:
            costs = [cost for cost in self._costs if cost] or [1.0]
            self._knee_usd = self._knee * float(np.quantile(costs, 0.1))
            self._costs = []
        return (reward / self._knee_usd).asinh_().lerp_(value, discount)

    def restore_from_release(self, stored: dict[str, Any]) -> None:
        self._costs, self._knee_usd = list(stored["costs"]), stored["knee_usd"]
