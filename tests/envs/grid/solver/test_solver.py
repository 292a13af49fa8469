"""The compiled pieces, against dense linear algebra on random meshed networks."""

import numpy as np
import pytest

from feedergym.envs.grid.network import FIXED, GROUND, Branches, Network, Sources, Stamps
from feedergym.envs.grid.solver.arrays import allocate_lanes, allocate_work, prepare_grid
from feedergym.envs.grid.solver.iterate import solve
from feedergym.envs.grid.solver.linear import refactorise
from feedergym.envs.grid.solver.simd import WIDTH, kernel, pick, where

NODES, DEVICES = 30, 3


@kernel
def solve_block(grid, lanes, work, converged):
    refactorise(grid, lanes, 0)
    mask, _ = solve(grid, lanes, work, 0, WIDTH, 1e-11, 1000)
    for lane in range(WIDTH):
        converged[lane] = pick(where(mask, 1.0, 0.0), lane)


def random_network(rng):
    """A tree with a few loops, tapped links and constant-power loads."""
    links = [(rng.integers(node), node) for node in range(1, NODES)]
    links += [tuple(rng.choice(NODES, 2, replace=False)) for _ in range(4)]
    terms = [(0, 0, -1e6j, FIXED, 1)]
    for index, (a, b) in enumerate(links):
        y = 1e4 / complex(*rng.uniform(0.3, 1, 2))
        device = index // 8 if index % 8 == 7 and index // 8 < DEVICES else FIXED
        terms += [(a, a, y, FIXED, 1), (a, b, -y, device, 1), (b, a, -y, device, 1)]
        terms += [(b, b, y, device, 2)]
    law = np.zeros((NODES, 2, 8))
    law[:, :, 2] = 1
    branches = Branches(
        start=np.arange(NODES),
        end=np.full(NODES, GROUND),
        rating_pu=np.ones(NODES),
        power_kva=rng.uniform(0, 10, NODES) + 1j * rng.uniform(-3, 5, NODES),
        limits_pu=np.tile([1e-3, 1e-3, np.inf], (NODES, 1)),
        law=law,
        cutoff_pu=np.zeros(NODES),
        stamped=np.zeros(NODES, complex),
        is_load=np.ones(NODES, bool),
        generator=np.full(NODES, -1),
        share=np.ones(NODES),
    )
    sources = Sources(np.array([0]), np.array([1 + 0j]), np.array([[-1e6j]]))
    return Network(NODES, Stamps(*map(np.array, zip(*terms, strict=True))), sources, branches)


def solve_lanes(network, factors, scales):
    grid = prepare_grid(network)
    lanes = allocate_lanes(grid, DEVICES, 1)
    lanes.device_factor[0] = factors
    power = np.outer(network.branches.power_kva, scales)
    work = allocate_work(len(power))
    work.power_kva[:] = np.stack([power.real, power.imag], axis=1)
    converged = np.zeros(WIDTH)
    solve_block(grid, lanes, work, converged)
    packs = lanes.voltage_pu[0, grid.pivot_of_node]
    return packs[:, 0] + 1j * packs[:, 1], converged.astype(bool)


@pytest.mark.parametrize("seed", range(5))
def test_each_lane_satisfies_its_own_dense_equations(seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng)
    factors, scales = rng.uniform(0.95, 1.05, (DEVICES, WIDTH)), rng.uniform(0, 2, WIDTH)
    voltages, converged = solve_lanes(network, factors, scales)
    assert converged.all()
    stamps = network.stamps
    for lane, voltage in enumerate(voltages.T):
        factor = np.where(stamps.device == FIXED, 1, factors[stamps.device, lane] ** stamps.power)
        matrix = np.zeros((NODES, NODES), complex)
        np.add.at(matrix, (stamps.row, stamps.column), stamps.value * factor)
        current = matrix @ voltage
        current[0] -= -1e6j
        drawn = scales[lane] * network.branches.power_kva
        np.testing.assert_allclose(voltage * current.conj(), -drawn, atol=1e-6)


@pytest.mark.parametrize("hopeless", [1e4, np.nan])
def test_a_failing_lane_leaves_the_others_bit_for_bit(hopeless):
    network = random_network(np.random.default_rng(0))
    factors = np.ones((DEVICES, WIDTH))
    healthy, _ = solve_lanes(network, factors, np.ones(WIDTH))
    voltages, converged = solve_lanes(network, factors, [hopeless, *np.ones(WIDTH - 1)])
    assert converged.tolist() == [False] + [True] * (WIDTH - 1)
    assert not voltages[:, 0].any()
    np.testing.assert_array_equal(voltages[:, 1:], healthy[:, 1:])
