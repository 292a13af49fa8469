"""How far the baselines' searches are from the optimum, on balanced IEEE 34 and the field tasks.

usage: python scripts/optimality.py
"""

from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.spatial.distance import cdist

from feedergym.agents.voltvar.baselines import Oracle
from feedergym.agents.voltvar.planning.hour_costs import HourCosts, TapPricer
from feedergym.agents.voltvar.planning.inverters import InverterPlanner
from feedergym.agents.voltvar.planning.schedules import predictive_taps, receding_horizon
from feedergym.agents.voltvar.planning.whole_period import plan_period
from feedergym.envs.voltvar.model import Model
from feedergym.envs.voltvar.scenario.study import Study
from feedergym.envs.voltvar.task import VoltVarTask


def tap_search_against_enumeration(
    study: Study, first_hour: int, hours: int
) -> tuple[float, float]:
    """The cost of a horizon from neutral taps: as searched, and over all 5,324 settings an hour."""
    costs = HourCosts(TapPricer(study, "validation", "unity"), samples=8)
    held = tuple(study.initial_taps.tolist())
    path = next(receding_horizon(study, costs, costs, hours, first_hour))
    steps = abs(np.diff([held, *path], axis=0)).sum()
    found_usd = sum(costs(hour, [taps])[0] for hour, taps in enumerate(path, first_hour))

    every = list(product(*map(range, study.position_count)))
    switching_usd = (study.constants.tap_step_usd * cdist(every, every, "cityblock")).astype("f4")
    reached_usd = switching_usd[every.index(held)] + costs(first_hour, every)
    for hour in range(first_hour + 1, first_hour + hours):
        reached_usd = (switching_usd + reached_usd).min(axis=1) + costs(hour, every)
    return found_usd + steps * study.constants.tap_step_usd, reached_usd.min()


def _sections(study: Study, taps: np.ndarray) -> list[tuple[str, str, complex, complex, float]]:
    """Start, end, impedance and charging per unit on 1 MVA, and the ratio, away from the source."""
    feeder, base_kv, sections = study.feeder, study.feeder.base_kv, []
    for line in feeder.lines:
        base_ohm = base_kv[line.start[0]] ** 2
        z, y = line.impedance_ohm[0][0] / base_ohm, line.charging_s[0][0] * base_ohm
        sections.append((line.start[0], line.end[0], z, y, 1.0))
    ratios = [0.95 + 0.01 * tap for tap in taps[: len(feeder.regulators)]]
    for unit, tap in zip((*feeder.regulators, *feeder.transformers), [*ratios, 1.0], strict=True):
        ends = [winding.legs[0][0] for winding in unit.windings]
        high, low = (w.kv / base_kv[end] for w, end in zip(unit.windings, ends, strict=True))
        z = unit.impedance_pu[0] * 1000 / unit.kva * high**2
        sections.append((ends[0], ends[1], z, 0j, tap * low / high))
    (source,) = feeder.sources
    z = source.impedance_ohm[0][0] / base_kv[source.nodes[0]] ** 2
    return [*sections, ("grid", source.nodes[0], z, 0j, 1.0)]


def solve_socp(study: Study, taps: np.ndarray, load_pu: float, pv_pu: float) -> float:
    """(4.8) to (4.15): the relaxed branch flow model's cost of a minute."""
    feeder, sections = study.feeder, _sections(study, taps)
    squared: dict[str, Any] = {node: cp.Variable() for node in feeder.node_names} | {"grid": 1.0}
    real, reactive = dict.fromkeys(squared, 0.0), dict.fromkeys(squared, 0.0)  # what leaves a node
    for load in feeder.loads:
        scale = load_pu * study.scenario.setting("load_scale") / 1000
        real[load.legs[0][0]] += load.kw * scale
        reactive[load.legs[0][0]] += load.kvar * scale
    for bank, on in zip(feeder.capacitors, taps[len(feeder.regulators) :], strict=True):
        node = bank.legs[0][0]
        reactive[node] -= on * bank.admittance_s[0].imag * feeder.base_kv[node] ** 2 * squared[node]
    rules, lost_mw, outputs = [], 0, cp.Variable((len(feeder.generators), 2))
    for index, array in enumerate(feeder.generators):
        output, rating = outputs[index], array.pv_kw / 1000
        available = min(pv_pu, 1) * rating
        rules += [cp.norm(output) <= rating, output[0] >= 0, output[0] <= available]
        real[array.legs[0][0]] -= output[0]
        reactive[array.legs[0][0]] -= output[1]
        lost_mw += available - output[0]
    for start, end, z, y, ratio in sections:
        p, q, current = cp.Variable(), cp.Variable(), cp.Variable(nonneg=True)
        drop = 2 * (z.real * p + z.imag * q) - abs(z) ** 2 * current
        rules += [squared[end] == ratio**2 * (squared[start] - drop)]
        rules += [cp.quad_over_lin(cp.hstack([p, q]), squared[start]) <= current]
        real[start] += p
        real[end] -= p - z.real * current
        reactive[start] += q - y.imag / 2 * squared[start]
        reactive[end] -= q - z.imag * current + y.imag / 2 * squared[end]
        lost_mw += z.real * current
    rules += [leaving[node] == 0 for leaving in (real, reactive) for node in feeder.node_names]
    deviation = cp.sum_squares(cp.hstack([squared[node] - 1 for node in feeder.node_names]))
    problem = cp.Problem(cp.Minimize(40 / 60 * lost_mw + deviation), rules)
    return problem.solve(cp.CLARABEL)


def inverter_search_against_socp(study: Study, minute: int) -> tuple[float, float]:
    """A validation minute's cost under the slow controller's taps: as searched, and the bound."""
    taps = predictive_taps(study, "validation", 4)[minute // 60]
    load_pu, pv_pu = (series[minute] for series in study.series("validation"))
    model, now = Model(study, "validation"), np.array([minute])
    at_rest = np.zeros(len(study.inverter_names), complex)
    action = InverterPlanner(model, wear_weight=0.0).plan(model, now, taps, at_rest)
    found_usd = model.predict(action, taps, minutes=now).cost_usd[0]
    return found_usd, solve_socp(study, taps, load_pu, pv_pu)


class _LongSearch(Oracle):
    """From six starts, and at last on every minute."""

    def _plan_taps(self) -> np.ndarray:
        stages = (6, 2), (12, 1), (60, 1)
        return plan_period(Model(self._study, "validation"), None, stages, raised=(-3, 0, 3))[0]


def oracle_against_itself(preset: str) -> list[float]:
    """The cost of two validation days: as usual, under other rounding, and searched at length."""
    costs = []
    for kind, tolerance_pu in (Oracle, 1e-6), (Oracle, 3e-7), (_LongSearch, 1e-6):
        task = VoltVarTask(preset=preset, scored_days=2, tolerance_pu=tolerance_pu)
        agent = kind(horizon_minutes=1, wear_weight=0.1)
        agent.setup(task, 0)
        costs.append(task.metrics_of(agent, "validation")["total_cost"])
    return costs


def main() -> None:
    for preset in ("ieee123_field", "ieee34_field"):
        usual, rounded, long = oracle_against_itself(preset)
        print(
            f"{preset}: {usual / long - 1:.3%} over a long search; "
            f"rounding moves it {rounded / usual - 1:.3%}"
        )
    study = VoltVarTask(preset="ieee34", balanced=True).study
    starts, minutes = range(0, 164, 14), range(0, 10080, 101)
    for title, pairs in (
        (
            "4-hour horizons over enumeration",
            [tap_search_against_enumeration(study, h, 4) for h in starts],
        ),
        (
            "minutes over the SOCP's bound",
            [inverter_search_against_socp(study, m) for m in minutes],
        ),
    ):
        found, best = np.array(pairs).T
        print(f"{len(pairs)} {title}: {found.sum() / best.sum() - 1:.3%} in all, ", end="")
        print(f"{(found / best).max() - 1:.3%} at worst")


if __name__ == "__main__":
    main()
