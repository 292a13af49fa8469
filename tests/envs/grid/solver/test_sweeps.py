import numpy as np
import pytest

from feedergym.envs.grid.solver import sweeps
from feedergym.envs.grid.solver.machine.packs import as_packs, kernel


@kernel
def run(sweep, x):
    sweeps.run(sweep, x, x[:0])


@pytest.mark.parametrize("size", [2**16, 2**16 + 1])
def test_a_sweep_reaches_the_last_slot_of_any_size(size):
    values = np.arange(size, dtype=complex)
    rows = [(size - 1, 1, [(size - 2, 2j), (2, 3), (3, -1)]), (4, 0, [(size - 1, 1)])]
    run(sweeps._schedule(rows, 0, size), as_packs(values))
    assert values[-1] == values[4] == 1 + 2j * (size - 2) + 6 - 3
