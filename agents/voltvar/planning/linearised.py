"""The units' best powers near a solved point: voltages linear in them, and losses quadratic.

The variables are each unit's kvar and, where inverters may curtail, their kW, over their ratings.
"""

from typing import NamedTuple

import numpy as np

from ....envs.voltvar.model import BAND_PU, Conditions, Model, Prediction
from .newton import HIGH, LOW, SLOPE, WIDTH, minimise, vectorised

_ALWAYS, _OUTSIDE_BAND, _DISTANCE = range(3)
_EDGE_PU = 3e-4
"""The band's edge is rounded over this much, all of it inside the band."""
_JUMP_SLOPE = 5.0
"""Stands in for a cost that jumps at the edge: the jump, over 0.002 p.u."""
_STRICT_EDGE_PU, _STRICT_SLOPE = 2e-6, 1e4
_WEAR_WIDTH, _WALL = 2e-3, 1e4
_CAUTION = 1.25
_CIRCLE_RAD = np.radians([4, 9, 14, 19, 25, 32, 40, 50, 60, 70, 80])
_USUAL_PRICE, _LEAST_PRICE_SHARE = 40.0, 0.05
"""The dollars a MWh at which the curvature is taken, and the least share of it that counts."""


class Slopes(NamedTuple):
    voltage_pu: np.ndarray
    """By row, node and variable."""
    loss_usd: np.ndarray
    """By row and variable."""


class _Problem(NamedTuple):
    """What all of a study's minutes share. The variables' own rows follow the nodes'."""

    hessian: np.ndarray
    own_rows: np.ndarray
    limits: np.ndarray
    voltage_cost: int
    voltage_usd: float


@vectorised
def _voltage_usd(problem: _Problem, voltages_pu: np.ndarray) -> float:
    total = 0.0
    for v in voltages_pu:
        outside = max(abs(v - 1.0) - BAND_PU, 0.0)
        if problem.voltage_cost == _DISTANCE:
            total += outside
        elif problem.voltage_cost == _ALWAYS or outside > 0.0:
            total += (v * v - 1.0) ** 2
    return total * problem.voltage_usd


@vectorised
def _plan(
    problem: _Problem,
    slopes_pu: np.ndarray,
    voltages_pu: np.ndarray,
    gradient: np.ndarray,
    price_shares: np.ndarray,
    bounds: np.ndarray,
    last: np.ndarray,
    wear_usd: np.ndarray,
    x: np.ndarray,
) -> float:
    """Move `x`, a row for each minute in turn; return what the voltages then cost."""
    (minutes, size), nodes, each = x.shape, len(slopes_pu), problem.limits.shape[1]
    count = minutes * (each + (size if wear_usd.any() else 0))
    hessian = np.zeros((minutes * size, minutes * size))
    rows, z, limits = np.zeros((count, minutes * size)), np.zeros(count), np.zeros((4, count))
    for minute in range(minutes):
        top, left = minute * each, minute * size
        for row in range(each):
            for kind in range(4):
                limits[kind, top + row] = problem.limits[kind, row]
        for node in range(nodes):
            v = voltages_pu[minute, node]
            # (v^2 - 1)^2 is a square in v^2.
            gain = 2.0 * v if problem.voltage_cost == _ALWAYS else 1.0
            z[top + node] = v * v if problem.voltage_cost == _ALWAYS else v
            for i in range(size):
                rows[top + node, left + i] = gain * slopes_pu[node, i]
        for row in range(nodes, each):
            for i in range(size):
                rows[top + row, left + i] = problem.own_rows[row - nodes, i]
                z[top + row] += problem.own_rows[row - nodes, i] * x[minute, i]
        for i in range(size):
            limits[LOW, top + nodes + i] = bounds[minute, 0, i]
            limits[HIGH, top + nodes + i] = bounds[minute, 1, i]
            for j in range(size):
                hessian[left + i, left + j] = problem.hessian[i, j] * price_shares[minute]
            if count > minutes * each:
                row = minutes * each + left + i
                rows[row, left + i] = 1.0
                if minute:
                    rows[row, left - size + i] = -1.0
                z[row] = x[minute, i] - (x[minute - 1, i] if minute else last[i])
                limits[SLOPE, row], limits[WIDTH, row] = wear_usd[i], _WEAR_WIDTH
    moves = minimise(hessian, gradient.ravel(), rows, z, limits)
    x += moves.reshape(x.shape)
    voltage_usd = 0.0
    for minute in range(minutes):
        after = z[minute * each : minute * each + nodes]
        if problem.voltage_cost == _ALWAYS:
            after = np.sqrt(np.abs(after))
        voltage_usd += _voltage_usd(problem, after)
    return voltage_usd


@vectorised
def _plan_each(
    problem: _Problem,
    slopes_pu: np.ndarray,
    slope_rows: np.ndarray,
    voltages_pu: np.ndarray,
    gradient: np.ndarray,
    price_shares: np.ndarray,
    bounds: np.ndarray,
    last: np.ndarray,
    wear_usd: np.ndarray,
    x: np.ndarray,
) -> np.ndarray:
    """As many problems as `slope_rows`, each of the same number of rows."""
    voltage_usd, minutes = np.zeros(len(slope_rows)), len(x) // len(slope_rows)
    for one in range(len(slope_rows)):
        own = slice(one * minutes, (one + 1) * minutes)
        if voltages_pu[own].min() > 0.0:  # a failed power flow has nothing to start from
            voltage_usd[one] = _plan(
                problem, slopes_pu[slope_rows[one]], voltages_pu[own], gradient[own],
                price_shares[own], bounds[own], last, wear_usd, x[own],
            )  # fmt: skip
        else:
            voltage_usd[one] = _voltage_usd(problem, voltages_pu[own].ravel())
    return voltage_usd


class Linearised:
    """`margin_pu` keeps voltages that far inside the band. `strict` makes its edge a wall."""

    def __init__(self, model: Model, margin_pu: float = 0.0, strict: bool = False) -> None:
        study, rating_kva = model.study, model.limits.rating_kva
        self._limits, self._units = model.limits, len(rating_kva)
        self._mode = study.scenario.setting("inverter_action")
        self._curtailed = 0 if self._mode == "reactive" else len(study.inverter_names)
        self._rating_kva = np.append(rating_kva, rating_kva[: self._curtailed])
        self._wear_usd = study.constants.wear_usd_per_kw * self._rating_kva
        hessian, self.device_usd = self._curvature(model)
        own_rows, circle = np.eye(len(hessian)), []
        for unit in range(self._curtailed * (self._mode == "polar")):
            real, reactive = own_rows[self._units + unit], own_rows[unit]
            circle += [
                np.cos(a) * real + np.sin(a) * reactive for a in (*_CIRCLE_RAD, *-_CIRCLE_RAD)
            ]
        kind, usd = study.constants.voltage_cost, study.constants.voltage_usd
        edge_pu = _STRICT_EDGE_PU if strict else _EDGE_PU
        free_pu = BAND_PU - edge_pu - margin_pu
        slope = usd * (1 if kind == _DISTANCE else _STRICT_SLOPE if strict else _JUMP_SLOPE)
        voltage = 1 - free_pu, 1 + free_pu, slope, edge_pu
        limits = [(1.0, 1.0, 2 * usd, 1.0) if kind == _ALWAYS else voltage] * len(model.node_names)
        limits += [(-1.0, 1.0, _WALL, 1.0)] * (len(hessian) + len(circle))
        own_rows = np.array([*own_rows, *circle])
        self._problem = _Problem(hessian, own_rows, np.array(limits).T.copy(), kind, usd)

    def _variables(self, power_kva: np.ndarray) -> np.ndarray:
        parts = power_kva.imag, power_kva.real[..., : self._curtailed]
        return np.concatenate(parts, axis=-1) / self._rating_kva

    def _moved(self, power_kva: np.ndarray, x: np.ndarray) -> np.ndarray:
        moved, kva = power_kva.copy(), x * self._rating_kva
        moved.imag, moved.real[:, : self._curtailed] = kva[:, : self._units], kva[:, self._units :]
        return moved

    def slopes(
        self, model: Model, minutes: np.ndarray, taps: np.ndarray, power_kva: np.ndarray
    ) -> Slopes:
        found = model.sensitivities(power_kva, taps, minutes=minutes, real=self._curtailed > 0)
        voltage, loss = found.voltage_pu_per_kvar, found.loss_usd_per_kvar
        if count := self._curtailed:
            usd_per_kw = model.prices_usd_per_mwh(minutes)[:, None] / 60_000
            voltage = np.concatenate([voltage, found.voltage_pu_per_kw[..., :count]], axis=-1)
            loss = np.concatenate([loss, found.loss_usd_per_kw[:, :count] - usd_per_kw], axis=-1)
        return Slopes(np.ascontiguousarray(voltage * self._rating_kva), loss * self._rating_kva)

    def _curvature(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """How the loss's slopes change with each variable, and with a step of each capacitor.

        The network's resistances set both, so they are taken with no load. Loads that follow the
        voltage add a little, and too little curvature would make the plans overshoot.
        """
        study, size, step = model.study, len(self._rating_kva), 0.1
        loads, arrays = len(study.feeder.loads), len(study.inverter_names)
        source_pu, price = [study.feeder.sources[0].voltage_pu], [_USUAL_PRICE * _CAUTION]
        model = model.given(
            Conditions(
                np.zeros((1, loads)), np.zeros((1, arrays)), np.array(source_pu), np.array(price)
            )
        )
        power = model.power_of(study.unity_action, 0).repeat(size + 1, axis=0)
        x = self._variables(power) + step * np.eye(size + 1, size, -1)
        moved = self.slopes(
            model, np.zeros(1, int), study.initial_taps, self._moved(power, x)
        ).loss_usd
        ways = (study.position_count == 2) * (1 - 2 * study.initial_taps)
        taps = np.vstack([study.initial_taps, study.initial_taps + np.diag(ways)])
        switched = self.slopes(model, np.zeros(1, int), taps, power[0]).loss_usd
        values, vectors = np.linalg.eigh(
            (moved[1:] - moved[0] + (moved[1:] - moved[0]).T) / (2 * step)
        )
        hessian = (vectors * np.maximum(values, 1e-3 * values.max() + 1e-9)) @ vectors.T
        return hessian, (switched[1:] - switched[0]) * ways[:, None]

    def price_shares(self, model: Model, minutes: np.ndarray) -> np.ndarray:
        return np.maximum(model.prices_usd_per_mwh(minutes) / _USUAL_PRICE, _LEAST_PRICE_SHARE)

    def _bounds(self, available_kw: np.ndarray, power_kva: np.ndarray) -> np.ndarray:
        """By row, lowest and highest, and variable."""
        limits, count = self._limits, self._curtailed
        claimed_kw = power_kva.real.copy()
        claimed_kw[:, : available_kw.shape[1]] = 0.0 if self._mode == "polar" else available_kw
        room_kvar = np.sqrt(np.maximum(limits.rating_kva**2 - claimed_kw**2, 0))
        bounds = np.zeros((len(power_kva), 2, len(self._rating_kva)))
        bounds[:, 0, : self._units] = -np.minimum(room_kvar, limits.most_kvar_in)
        bounds[:, 1, : self._units] = np.minimum(room_kvar, limits.most_kvar_out)
        bounds[:, 1, self._units :] = available_kw[:, :count]
        return bounds / self._rating_kva

    def improve(
        self,
        model: Model,
        minutes: np.ndarray,
        solved: Prediction,
        slopes: Slopes,
        slope_rows: np.ndarray,
        last_kva: np.ndarray | None = None,
        wear_weight: float = 0.0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Better powers than `solved` has, and what each problem's voltages then cost.

        `slope_rows` picks each problem's voltage slopes. The problems share the rows evenly; those
        of one are minutes in turn, which start from `last_kva`.
        """
        x = self._variables(solved.power_kva)
        bounds = self._bounds(model.available_kw(minutes), solved.power_kva)
        last = x[0] if last_kva is None else self._variables(last_kva)
        voltage_usd = _plan_each(
            self._problem, slopes.voltage_pu, slope_rows, solved.voltages_pu, slopes.loss_usd,
            self.price_shares(model, minutes), bounds, last, wear_weight * self._wear_usd, x,
        )  # fmt: skip
        x = np.minimum(np.maximum(x, bounds[:, 0]), bounds[:, 1])
        return self._moved(solved.power_kva, x), voltage_usd

    def shifted(
        self, model: Model, minutes: np.ndarray, slopes: Slopes, moved_kva: np.ndarray
    ) -> Slopes:
        """The slopes after the powers have moved a little."""
        change = self._variables(moved_kva) @ self._problem.hessian
        return Slopes(
            slopes.voltage_pu, slopes.loss_usd + change * self.price_shares(model, minutes)[:, None]
        )
