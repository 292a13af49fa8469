"""The inverters' model predictive control, (4.8) and (5.5), by successive linearisation."""

import numpy as np

from ....envs.voltvar.model import Model
from .linearised import Linearised

_ONE = np.zeros(1, np.int64)
_MOST_PASSES = 4
_SMALL_MOVE = 0.02
"""Of a rating. After no more than this, the linear voltages are as good as exact."""


class InverterPlanner:
    def __init__(self, model: Model, wear_weight: float, margin_pu: float = 0.0) -> None:
        self.linearised, self._wear_weight = Linearised(model, margin_pu), wear_weight
        self._wear_usd_per_kw = wear_weight * model.study.constants.wear_usd_per_kw
        jumps = model.study.scenario.setting("voltage_cost") == "outside_band"
        self._strict = Linearised(model, margin_pu, strict=True) if jumps else None

    def plan(
        self,
        model: Model,
        minutes: np.ndarray,
        taps: np.ndarray,
        last_kva: np.ndarray,
        battery_kw: np.ndarray | None = None,
    ) -> np.ndarray:
        """The action that begins the best plan for some minutes, with the batteries' kW given."""
        available_kw = model.available_kw(minutes)
        power = np.tile(last_kva, (len(minutes), 1))
        power.real[:, : available_kw.shape[1]] = available_kw
        if battery_kw is not None:
            power.real[:, available_kw.shape[1] :] = battery_kw
        slopes = self.linearised.slopes(model, minutes, taps, power)

        def settled(linearised: Linearised, power: np.ndarray) -> np.ndarray:
            nonlocal slopes
            for _ in range(_MOST_PASSES):
                solved = model.predict(taps=taps, minutes=minutes, power_kva=power)
                power, _ = linearised.improve(
                    model, minutes, solved, slopes, _ONE, last_kva, self._wear_weight
                )
                moved_kva = power - solved.power_kva
                slopes = linearised.shifted(model, minutes, slopes, moved_kva)
                if (abs(moved_kva[0]) < _SMALL_MOVE * model.limits.rating_kva).all():
                    break
            return power

        def costs_usd(power: np.ndarray) -> tuple[float, float]:
            solved = model.predict(taps=taps, minutes=minutes, power_kva=power, voltages=False)
            moved_kw = abs(np.diff([last_kva, *power], axis=0).view(float)).sum()
            total_usd = solved.cost_usd.sum() + self._wear_usd_per_kw * moved_kw
            return total_usd, solved["voltage_cost"].sum()

        power = settled(self.linearised, power)
        # Where the cost jumps at the band's edge, a node just past it is worth a large move.
        if self._strict is not None and (gentle_usd := costs_usd(power))[1] > 0:
            walled = settled(self._strict, power)
            power = walled if costs_usd(walled) < gentle_usd else power
        return model.action_for(power[:1], minutes[:1])[0]
