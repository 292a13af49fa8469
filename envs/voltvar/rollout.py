"""Run an agent through a split, and keep what happened in each minute."""

from typing import Any

import numpy as np

from .env import VoltVarEnv
from .kernels.observations import span
from .simulation.lanes import Simulation
from .simulation.trace import Trace


def roll_out(env: VoltVarEnv, agent: Any, watched_nodes: np.ndarray, seed: int = 0) -> Trace:
    simulation, entries = env.simulation, env.observation_entries
    minutes = simulation.episode_minutes
    outcomes = np.zeros((minutes, len(env.study.outcome_names)))
    taps = np.zeros((minutes, simulation.taps.shape[1]), np.int16)
    outputs = slice(span(entries, "inverter_p").start, span(entries, "inverter_q").stop)
    shares = np.zeros((minutes, len(entries[outputs])), np.float32)
    stored_kwh = np.zeros((minutes, len(env.study.battery_names)), np.float32)
    watched_pu = np.zeros((minutes, len(watched_nodes)), np.float32)
    equipment = env.study.equipment
    places = np.flatnonzero(np.isin(equipment.phase_nodes, watched_nodes))

    def record(simulation: Simulation) -> None:
        minute = simulation.minute - 1
        outcomes[minute], taps[minute] = simulation.outcomes[0], simulation.taps[0]
        shares[minute] = simulation.observations[0, outputs]
        if stored_kwh.size:
            stored_kwh[minute] = simulation.stored_kwh[0]
        if len(watched_nodes):
            watched_pu[minute] = equipment.customer_pu(simulation.voltages_pu()[0])[places]

    simulation.on_minute = record
    observation, _ = env.reset(seed=seed)
    if hasattr(agent, "begin_episode"):
        agent.begin_episode(env)
    truncated = False
    while not truncated:
        observation, _, _, truncated, _ = env.step(agent.act(observation))
    real, reactive = np.split(shares * [entry.scale for entry in entries[outputs]], 2, axis=1)
    return Trace(
        env.study.outcome_names,
        outcomes,
        taps,
        (real + 1j * reactive).sum(axis=1),
        stored_kwh,
        watched_pu,
    )


class _Idle:
    """No control, noting how far each node strays."""

    def __init__(self, simulation: Simulation) -> None:
        study = simulation.study
        self._simulation = simulation
        self._action = {"taps": study.initial_taps, "inverters": study.unity_action}
        self.deviation = np.zeros(len(study.priced_nodes))

    def act(self, _observation: np.ndarray) -> dict[str, np.ndarray]:
        simulation = self._simulation
        if simulation.minute % 10 == 0:
            voltages_pu = simulation.study.equipment.customer_pu(simulation.voltages_pu()[0])
            self.deviation += (voltages_pu - 1) ** 4
        return self._action


def roll_out_idle(env: VoltVarEnv) -> tuple[Trace, int]:
    """No control, watching the node that fares worst under it, and that node."""
    idle = _Idle(env.simulation)
    roll_out(env, idle, np.zeros(0, int))
    worst = env.study.priced_nodes[[idle.deviation.argmax()]]
    return roll_out(env, idle, worst), int(worst[0])
