"""A kernel's pinned addresses never travel with a copy of the object that calls it."""

import copy
import pickle

import numpy as np
import pytest

from feedergym.envs.grid import PowerFlow, load_feeder
from feedergym.envs.grid.solver.machine.calls import BoundKernel


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copied_power_flow_has_memory_of_its_own(duplicate):
    flow = PowerFlow(load_feeder("ieee34"))
    flow.solve(0.5)
    other = duplicate(flow)
    ours = flow.solve(1.0)
    flow.solve(0.1)
    theirs = other.solve(1.0)
    np.testing.assert_array_equal(ours.voltages_pu, theirs.voltages_pu)
    assert vars(flow._solve) == vars(BoundKernel(flow._solve._kernel))
