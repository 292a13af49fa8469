"""One power flow at a time, from Python."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SettingError
from .assemble import assemble
from .model import Feeder
from .network import Complexes
from .solver.arrays import Grid, Lanes, allocate_lanes, prepare_grid
from .solver.iterate import MAX_ITERATIONS, solve
from .solver.linear import refactorise
from .solver.machine.calls import BoundKernel
from .solver.machine.memory import store
from .solver.machine.packs import kernel
from .solver.machine.simd import any_lane


@dataclass(frozen=True, slots=True)
class FlowResult:
    """A solution. Without convergence the voltages are zero and the powers NaN."""

    voltages_pu: Complexes
    """In the order of `Feeder.node_names`."""
    loss_kw: float
    converged: bool
    iterations: int
    source_kva: complex
    """The power that the sources deliver."""


class _Problem(NamedTuple):
    grid: Grid
    lanes: Lanes
    scaled_kva: np.ndarray
    """Per branch: the part that `load_scale` applies to."""
    steady_kva: np.ndarray


@kernel
def _solve_alone(
    problem: _Problem,
    tolerance_pu: float,
    max_iterations: int,
    load_scale: float,
    devices_moved: bool,
    voltages_pu: Complexes,
) -> tuple[float, bool, int, complex]:
    grid, lanes = problem.grid, problem.lanes
    scaled_kva, steady_kva = problem.scaled_kva, problem.steady_kva
    room, voltage = lanes.room, lanes.voltage_pu[0]
    refactorise(grid, lanes, 0, devices_moved)
    for branch in range(len(scaled_kva)):
        store(room.work.power_kva, branch, scaled_kva[branch] * load_scale + steady_kva[branch])
    converged, iterations = solve(grid, lanes, 0, 1, tolerance_pu, max_iterations)
    for node in range(len(voltages_pu)):
        pivot = grid.pivot_of_node[node]
        voltages_pu[node] = complex(voltage[pivot, 0, 0], voltage[pivot, 1, 0])
    if not any_lane(converged):
        return math.nan, False, iterations, complex(math.nan, math.nan)
    source_kva = 0j
    for node in range(len(room.source_kva)):
        source_kva += complex(room.source_kva[node, 0, 0], room.source_kva[node, 1, 0])
    return room.loss_kw[0, 0], True, iterations, source_kva


def check_precision(tolerance_pu: float, max_iterations: int) -> None:
    if not 0 < tolerance_pu < 1:
        raise SettingError(f"tolerance_pu must lie between 0 and 1, not {tolerance_pu}")
    if max_iterations < 1:
        raise SettingError(f"max_iterations must be at least 1, not {max_iterations}")


def _one_each(name: str, given: ArrayLike | None, default: np.ndarray) -> np.ndarray:
    if given is None:
        return default
    values = np.asarray(given, dtype=default.dtype)
    if values.shape != default.shape or not np.isfinite(values).all():
        raise SettingError(f"{name} must be {len(default)} finite values, not {given!r}")
    return values


class PowerFlow:
    """A feeder's power flow. Each solve starts from the last solution.

    It has converged when the error left in the complex voltages, as estimated from the last move
    and the rate of descent, is below `tolerance_pu`. The slower methods that take over close to a
    collapse, or at a jump in a load's law, count towards `max_iterations` too.
    """

    def __init__(
        self, feeder: Feeder, tolerance_pu: float = 1e-6, max_iterations: int = MAX_ITERATIONS
    ) -> None:
        check_precision(tolerance_pu, max_iterations)
        self.feeder = feeder
        self._precision = float(tolerance_pu), int(max_iterations)
        network = assemble(feeder)
        self._branches = branches = network.branches
        self._ratios = np.array([regulator.ratio for regulator in feeder.regulators], float)
        self._capacitors_on = np.array([capacitor.on for capacitor in feeder.capacitors], bool)
        elements = (*feeder.loads, *feeder.generators)
        self._element = np.repeat(np.arange(len(elements)), [len(x.legs) for x in elements])
        self._own_load_kva = np.array([complex(x.kw, x.kvar) for x in feeder.loads], complex)
        self._own_generation_kva = np.array(
            [complex(x.kw, x.kvar) for x in feeder.generators], complex
        )
        self._scaled_kva, self._steady_kva = np.zeros((2, len(branches.share)), complex)
        self._node_count = network.node_count
        grid = prepare_grid(network)
        devices = len(self._ratios) + len(self._capacitors_on)
        self._lanes = allocate_lanes(grid, devices, blocks=1, width=1)
        arrays = self._scaled_kva, self._steady_kva
        self._problem, self._solve = _Problem(grid, self._lanes, *arrays), BoundKernel(_solve_alone)
        self._as_published = False

    def solve(
        self,
        load_scale: float = 1.0,
        *,
        ratios: ArrayLike | None = None,
        capacitors_on: ArrayLike | None = None,
        generation_kva: ArrayLike | None = None,
        load_kva: ArrayLike | None = None,
    ) -> FlowResult:
        """Solve with every load scaled, and with the given settings in place of the feeder's own.

        The settings follow the order of `Feeder.regulators`, `capacitors`, `generators` and
        `loads`. A load's kW + j kvar is what it draws at its rated voltage, before `load_scale`.
        """
        if not math.isfinite(load_scale):
            raise SettingError(f"load_scale must be finite, not {load_scale}")
        own_powers = generation_kva is None and load_kva is None
        as_published = own_powers and ratios is None and capacitors_on is None
        moved = False
        if not (as_published and self._as_published):
            self._as_published = False
            self._set_powers(load_kva, generation_kva)
            moved = self._set_devices(ratios, capacitors_on)
            self._as_published = as_published
        voltages_pu = np.empty(self._node_count, complex)
        settings = *self._precision, float(load_scale), moved
        return FlowResult(voltages_pu, *self._solve(self._problem, *settings, voltages_pu))

    def _set_devices(self, ratios: ArrayLike | None, capacitors_on: ArrayLike | None) -> bool:
        """Return whether the LU must be redone."""
        ratios = _one_each("ratios", ratios, self._ratios)
        if (ratios <= 0).any():
            raise SettingError(f"ratios must be positive, not {ratios}")
        on = _one_each("capacitors_on", capacitors_on, self._capacitors_on)
        factor, held = np.concatenate([1 / ratios, on]), self._lanes.device_factor[0]
        moved = not np.array_equal(factor, held[:, 0])
        held[:] = factor[:, None]
        return moved

    def _set_powers(self, load_kva: ArrayLike | None, generation_kva: ArrayLike | None) -> None:
        loads = _one_each("load_kva", load_kva, self._own_load_kva)
        generators = _one_each("generation_kva", generation_kva, self._own_generation_kva)
        drawn_kva = np.concatenate([loads, -generators])[self._element] * self._branches.share
        self._scaled_kva[:] = np.where(self._branches.is_load, drawn_kva, 0j)
        self._steady_kva[:] = drawn_kva - self._scaled_kva
