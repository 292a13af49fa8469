"""The compiled pieces, against dense linear algebra on random meshed networks."""

from dataclasses import replace

import numpy as np
import pytest

from feedergym.envs.grid import powerflow
from feedergym.envs.grid.load_laws import load_law
from feedergym.envs.grid.model import Load
from feedergym.envs.grid.network import FIXED, GROUND, Branches, Network, Sources, Stamps
from feedergym.envs.grid.solver.arrays import allocate_lanes, prepare_grid
from feedergym.envs.grid.solver.machine.calls import BoundKernel

NODES, DEVICES, SOURCE_Y = 30, 3, -1e6j


def random_network(rng, shift_rad=0.0):
    """A tree with a few loops, tapped links and constant-power loads."""
    links = [(rng.integers(node), node) for node in range(1, NODES)]
    links += [tuple(rng.choice(NODES, 2, replace=False)) for _ in range(4)]
    terms = [(0, 0, SOURCE_Y, FIXED, 1)]
    for index, (a, b) in enumerate(links):
        y, turn = 1e4 / complex(*rng.uniform(0.3, 1, 2)), np.exp(1j * shift_rad * (index % 3))
        device = index // 8 if index % 8 == 7 and index // 8 < DEVICES else FIXED
        terms += [(a, a, y, FIXED, 1), (a, b, -y * turn, device, 1), (b, a, -y / turn, device, 1)]
        terms += [(b, b, y, device, 2)]
    nodes = np.arange(1, NODES, 2)
    law = np.zeros((len(nodes), 2, 8))
    law[:, :, 2] = 1
    branches = Branches(
        start=nodes,
        end=np.full(len(nodes), GROUND),
        rating_pu=np.ones(len(nodes)),
        power_kva=rng.uniform(0, 20, len(nodes)) + 1j * rng.uniform(-6, 10, len(nodes)),
        limits_pu=np.tile([1e-3, 1e-3, np.inf], (len(nodes), 1)),
        law=law,
        cutoff_pu=np.zeros(len(nodes)),
        stamped=np.zeros(len(nodes), complex),
        is_load=np.ones(len(nodes), bool),
        generator=np.full(len(nodes), -1),
        share=np.ones(len(nodes)),
    )
    sources = Sources(np.array([0]), np.array([1 + 0j]), np.array([[SOURCE_Y]]))
    return Network(NODES, Stamps(*map(np.array, zip(*terms, strict=True))), sources, branches)


def solved(network, factors, tolerance_pu):
    """The voltages, the power that dense algebra then finds at each node, and the iterations."""
    grid, power_kva = prepare_grid(network), network.branches.power_kva
    lanes, voltages = allocate_lanes(grid, DEVICES, 1, width=1), np.zeros(NODES, complex)
    lanes.device_factor[0, :, 0] = factors
    problem = powerflow._Problem(grid, lanes, power_kva, 0 * power_kva)
    solve = BoundKernel(powerflow._solve_alone)
    _, converged, iterations, _ = solve(problem, tolerance_pu, 1000, 1.0, True, voltages)
    assert converged
    stamps, matrix = network.stamps, np.zeros((NODES, NODES), complex)
    factor = np.where(stamps.device == FIXED, 1, factors[stamps.device] ** stamps.power)
    np.add.at(matrix, (stamps.row, stamps.column), stamps.value * factor)
    current = matrix @ voltages
    current[0] -= SOURCE_Y
    return voltages, -voltages * current.conj(), iterations


@pytest.mark.parametrize("shift_rad", [0.0, 0.02])
@pytest.mark.parametrize("seed", range(4))
def test_the_solution_satisfies_the_dense_equations(seed, shift_rad):
    rng = np.random.default_rng(seed)
    network = random_network(rng, shift_rad)
    assert prepare_grid(network).busy.sides == (2 if shift_rad else 1)
    _, drawn_kva, _ = solved(network, rng.uniform(0.95, 1.05, DEVICES), 1e-11)
    np.testing.assert_allclose(drawn_kva[1::2], network.branches.power_kva, atol=1e-6)
    np.testing.assert_allclose(drawn_kva[::2], 0, atol=1e-6)


def test_loads_whose_law_jumps_follow_it_or_rest_at_the_jump():
    """Capacitive CVR loads give more kvar just below their upper limit than just above it."""
    resting = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        network, highest = random_network(rng), 1.05
        rated = rng.uniform(0, 20, NODES // 2) - 1j * rng.uniform(60, 160, NODES // 2)
        cvr = Load("x", (), 1, 1, 1, "exponential", (0.5, 0.95, highest), (0.8, 3.0))
        limits, law, _ = load_law(cvr)
        laws = {
            "limits_pu": np.tile(limits, (len(rated), 1)),
            "law": np.tile(law, (len(rated), 1, 1)),
        }
        network = replace(network, branches=replace(network.branches, power_kva=rated, **laws))
        voltages, drawn_kva, _ = solved(network, np.ones(DEVICES), 1e-7)
        u, drawn_kva = abs(voltages[1::2]), drawn_kva[1::2]
        within, above = rated.real * u**0.8 + 1j * rated.imag * u**3, rated * (u / highest) ** 2
        at_jump = abs(u - highest) < 1e-6
        wanted = np.where(u > highest, above, within)
        np.testing.assert_allclose(drawn_kva[~at_jump], wanted[~at_jump], rtol=1e-5)
        share = ((drawn_kva - within) / (above - within))[at_jump]
        assert (abs(share.real - 0.5) < 0.501).all()
        assert (abs(share.imag) < 0.05).all()
        resting += at_jump.sum()
    assert resting > 10
