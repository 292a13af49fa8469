"""One power flow at a time, from Python."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SettingError
from .assemble import assemble
from .model import Feeder
from .network import Complexes
from .solver.arrays import Grid, Lanes, allocate_lanes, prepare_grid
from .solver.calls import BoundKernel
from .solver.iterate import power_balance, refactorise, solve
from .solver.simd import any_lane, imag, kernel, load, pick, real, store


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


@kernel
def _solve_alone(
    grid: Grid,
    lanes: Lanes,
    load_kva: np.ndarray,
    generation_kva: np.ndarray,
    voltages_pu: np.ndarray,
    tolerance_pu: float,
    max_iterations: int,
    load_scale: float,
    devices_moved: bool,
) -> tuple[float, bool, int, complex]:
    if devices_moved:
        refactorise(grid, lanes, 0)
    power_kva, voltage = lanes.power_kva[0], lanes.voltage_pu[0]
    for branch in range(len(load_kva)):
        store(power_kva, branch, load_kva[branch] * load_scale - generation_kva[branch])
    converged, iterations = solve(grid, lanes, 0, tolerance_pu, max_iterations)
    for node in range(len(voltages_pu)):
        pack = load(voltage, grid.pivot_of_node[node])
        voltages_pu[node] = complex(pick(real(pack), 0), pick(imag(pack), 0))
    if not any_lane(converged):
        return math.nan, False, iterations, complex(math.nan, math.nan)
    source, loss = power_balance(grid, lanes, 0)
    return pick(loss, 0), True, iterations, complex(pick(real(source), 0), pick(imag(source), 0))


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
    and the rate of descent, is below `tolerance_pu`.
    """

    def __init__(
        self, feeder: Feeder, tolerance_pu: float = 1e-6, max_iterations: int = 100
    ) -> None:
        check_precision(tolerance_pu, max_iterations)
        self.feeder = feeder
        self._precision = float(tolerance_pu), int(max_iterations)
        network = assemble(feeder)
        self._branches = branches = network.branches
        self._ratios = np.array([regulator.ratio for regulator in feeder.regulators], float)
        self._capacitors_on = np.array([capacitor.on for capacitor in feeder.capacitors], bool)
        self._own_generation_kva = np.where(branches.is_load, 0j, -branches.power_kva)
        self._generation_kva = self._own_generation_kva.copy()
        self._voltages_pu = np.zeros(network.node_count, complex)
        grid = prepare_grid(network)
        self._lanes = allocate_lanes(grid, len(self._ratios) + len(self._capacitors_on), blocks=1)
        load_kva = np.where(branches.is_load, branches.power_kva, 0j)
        self._solve = BoundKernel(
            _solve_alone, grid, self._lanes, load_kva, self._generation_kva, self._voltages_pu
        )
        self._as_published = False

    def solve(
        self,
        load_scale: float = 1.0,
        *,
        ratios: ArrayLike | None = None,
        capacitors_on: ArrayLike | None = None,
        generation_kva: ArrayLike | None = None,
    ) -> FlowResult:
        """Solve with every load scaled, and with the given settings in place of the feeder's own.

        The settings follow the order of `Feeder.regulators`, `capacitors` and `generators`.
        """
        if not math.isfinite(load_scale):
            raise SettingError(f"load_scale must be finite, not {load_scale}")
        as_published = ratios is None and capacitors_on is None and generation_kva is None
        moved = False
        if not (as_published and self._as_published):
            self._as_published = False
            self._set_generation(generation_kva)
            moved = self._set_devices(ratios, capacitors_on)
            self._as_published = as_published
        outcome = self._solve(*self._precision, float(load_scale), moved)
        return FlowResult(self._voltages_pu.copy(), *outcome)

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

    def _set_generation(self, generation_kva: ArrayLike | None) -> None:
        if generation_kva is None:
            self._generation_kva[:] = self._own_generation_kva
            return
        shape = np.zeros(len(self.feeder.generators), complex)
        # The appended zero is what a load's index of -1 finds.
        given = np.append(_one_each("generation_kva", generation_kva, shape), 0)
        generator, share = self._branches.generator, self._branches.share
        self._generation_kva[:] = np.where(
            generator < 0, self._own_generation_kva, given[generator] * share
        )
