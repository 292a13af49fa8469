"""Single precision keeps the accuracy, and is not used where it would not."""

import gymnasium as gym
import numpy as np
import peers

import feedergym.envs  # noqa: F401
from feedergym.envs.grid import load_feeder
from feedergym.envs.grid.assemble import assemble
from feedergym.envs.grid.solver.arrays import prepare_grid
from feedergym.envs.grid.solver.precision import choose_precision
from feedergym.envs.voltvar.simulation.deadband import Deadband

BEHIND_A_TRANSFORMER = """
new circuit.c basekv=12.47
new transformer.t buses=[sourcebus a] conns=[delta {}] kvs=[12.47 0.48] kvas=[500 500] xhl=4
new line.l bus1=a bus2=b r1=0.01 x1=0.02 r0=0.03 x0=0.06 c1=0 c0=0
new load.l bus1=b conn=delta kv=0.48 kw=200 kvar=70
set voltagebases=[12.47 0.48]
calcvoltagebases
"""


def test_random_actions_stay_close_to_opendss():
    env = gym.make("feedergym/IEEE123-v0", tap_minutes=5)
    env.reset(seed=0), env.action_space.seed(0)
    minutes = peers.recorded_minutes(env, [env.action_space.sample() for _ in range(150)])
    theirs = peers.opendss_following(env.unwrapped.study.feeder, minutes, 1e-9, 1000)()
    ours = np.array([minute.voltages_pu for minute in minutes])
    solved = theirs.min(axis=1) > 0.5
    assert solved.sum() > 140
    assert ours[solved].min() < 0.7
    np.testing.assert_allclose(ours[solved], theirs[solved], atol=5e-6)


def test_a_zone_without_a_ground_or_a_fine_tolerance_keeps_double_precision(tmp_path):
    def precision(connection, tolerance_pu):
        (script := tmp_path / f"{connection}.dss").write_text(
            BEHIND_A_TRANSFORMER.format(connection)
        )
        network = assemble(load_feeder(script))
        return choose_precision(prepare_grid(network), network.branches.power_kva, tolerance_pu)

    assert precision("wye", 1e-6) == np.float32
    assert precision("wye", 1e-7) == precision("delta", 1e-6) == np.float64


def test_regulators_read_their_currents_as_in_double_precision():
    """Their impedances are so small that a voltage's rounding would move a relay by 4e-4 p.u."""
    readings_pu = []
    for tolerance_pu in (1e-6, 1e-9):
        env = gym.make("feedergym/IEEE123-v0", tolerance_pu=tolerance_pu).unwrapped
        env.reset(seed=0)
        relays, simulation = Deadband(env.study), env.simulation
        taps = simulation.taps + np.eye(8, dtype=int)[0]
        probed = simulation.trial(taps, relays._nodes)[0] @ relays._weights
        sensed, drop, own_drop = probed[: 3 * len(relays._owners)].reshape(-1, 3).T
        factor = env.study.constants.device_factor[relays._owners, taps[0, relays._owners]]
        readings_pu.append(sensed + factor * (drop + factor * own_drop))
    np.testing.assert_allclose(*readings_pu, atol=2e-6, rtol=0)
