"""A power flow fails only where there is no solution, and finds the stable one."""

import math
from dataclasses import replace

import numpy as np
import peers
import pytest

from feedergym.envs.grid import Feeder, PowerFlow, load_feeder
from feedergym.envs.grid.model import Bus, Load, Source

KV, OHM = 10.0, 6 + 8j


def one_bus(kva):
    source = Source("grid", ("a.1",), 1.0, (0.0,), ((OHM,),))
    load = Load("load", (("a.1", "ground"),), KV, kva.real, kva.imag)
    return Feeder("one", (Bus("a", KV, (1,)),), (source,), loads=(load,))


@pytest.mark.parametrize("angle_deg", [-60, 0, 30, 90, 150, 200])
def test_a_constant_power_is_solved_up_to_the_nose_and_no_further(angle_deg):
    kva = 1000 * np.exp(1j * math.radians(angle_deg))
    drop = OHM * kva.conjugate() / KV**2 / 1000
    nose, flow = 1 / (2 * (abs(drop) + drop.real)), PowerFlow(one_bus(kva))
    # In this order, some starts lie nearer to the unstable solution than to the stable one.
    for share in (0.5, 0.999, 0.2, 0.9999, 0.99, 1.001, 0.99, 3.0, 0.999):
        result, half = flow.solve(share * nose), 0.5 - share * nose * drop.real
        assert result.converged == (share < 1)
        if share < 1:
            upper_pu = math.sqrt(half + math.sqrt(half**2 - abs(share * nose * drop) ** 2))
            assert abs(result.voltages_pu[0]) == pytest.approx(upper_pu, abs=1e-5)


@pytest.mark.parametrize(("name", "scale"), [("ieee123", 5), ("ieee123", 12), ("ieee34", 10)])
def test_loads_that_turn_into_impedances_always_have_a_solution(name, scale):
    feeder = load_feeder(name)
    # OpenDSS itself diverges unless it has the heavy loads from the start.
    loads = tuple(replace(x, kw=x.kw * scale, kvar=x.kvar * scale) for x in feeder.loads)
    theirs = peers.opendss_solving(
        peers.opendss_commands(replace(feeder, loads=loads)), [1], 1e-9
    )()
    ours = abs(PowerFlow(feeder).solve(scale).voltages_pu)
    np.testing.assert_allclose(ours, [theirs[node] for node in feeder.node_names], atol=1e-5)


def test_the_limit_on_iterations_covers_every_method():
    feeder = load_feeder("ieee123")
    for most in (2, 30, 60):
        result = PowerFlow(feeder, max_iterations=most).solve(12.0)
        assert not result.converged
        assert result.iterations <= most
