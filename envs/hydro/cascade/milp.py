"""The scheduling problem of Section 7.3 of Kabir (2022), as a program for HiGHS.

Days are put in groups that share their flows, and a group's hours in price blocks that share
their dispatch. In each block a powerhouse commits a number of units and spreads them over its
operating points. Junctions balance over each group, and reservoirs at the end of each step.
"""

import math
from itertools import pairwise

import highspy
import numpy as np
from scipy import sparse

from ...errors import DataError, LimitError
from ..water_year import AF_PER_CFS_DAY, slot_of
from .ledger import Ledger, Year
from .model import Cascade
from .turbines import ENERGY

_Status = highspy.HighsModelStatus
_USD = 1e-3  # the objective is in thousands of dollars, which keeps its terms near one


def hour_worth(prices: np.ndarray) -> np.ndarray:
    """What a MWh earns at half load with its reserves sold: a ranking of hours."""
    return prices[..., ENERGY] + 0.5 * prices[..., ENERGY + 1 :].sum(axis=-1)


def split_by_rank(values: np.ndarray, groups: np.ndarray, parts: np.ndarray | int) -> np.ndarray:
    """Cut each group into equal parts, from its highest values down, and number all parts."""
    order = np.lexsort((-values, groups))
    sizes = np.bincount(groups)
    counts = np.minimum(parts, sizes)
    rank = np.empty(len(values), int)
    rank[order] = np.arange(len(values)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return (np.cumsum(counts) - counts)[groups] + rank * counts[groups] // sizes[groups]


def _means(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.stack([np.bincount(labels, v) for v in values.T], 1) / np.bincount(labels)[:, None]


def _index_arrays(*shapes: tuple[int, ...]) -> tuple[list[np.ndarray], int]:
    ends = np.cumsum([0, *(math.prod(shape) for shape in shapes)], dtype=np.int32)
    ranges = [np.arange(a, b, dtype=np.int32) for a, b in pairwise(ends)]
    return [part.reshape(shape) for part, shape in zip(ranges, shapes, strict=True)], int(ends[-1])


class Program:
    """`group` and `step` label each day from 0; `blocks` counts the price blocks of a group.

    When `strict`, the end-of-year storage and whatever the cascade marks as hard must be met.
    Otherwise they are priced like the rest, and a solution always exists.
    """

    def __init__(
        self,
        cascade: Cascade,
        year: Year,
        storage_af: np.ndarray,
        *,
        group: np.ndarray,
        step: np.ndarray,
        blocks: np.ndarray | int,
        strict: bool,
    ) -> None:
        self.cascade, self.year, self.start_af = cascade, year, storage_af
        self.group, self.step = group, step
        hourly_group = np.repeat(group, year.prices.shape[1])
        self.block = split_by_rank(hour_worth(year.prices).ravel(), hourly_group, blocks)
        self.block_hours = np.bincount(self.block)
        self.block_group = np.zeros(len(self.block_hours), int)
        self.block_group[self.block] = hourly_group
        self.block_prices = _means(self.block, year.prices.reshape(len(self.block), -1))
        self._point_cfs, self._margin_usd = self._operating_points()
        self._group_days, self._step_days = np.bincount(group), np.bincount(step)

        plants, pools = len(cascade.powerhouses), len(cascade.reservoirs)
        flows = (len(self._group_days), len(cascade.links))
        levels = (len(self._step_days), pools)
        commitments = (len(self.block_hours), plants)
        # A flow or a storage is its own column, which keeps to the minimum, less a shortfall.
        columns, width = _index_arrays(
            self._margin_usd.shape, commitments, flows, levels, flows, levels
        )
        self._mix, self._units, self._flow, self._level, self._no_flow, self._no_level = columns
        rows, height = _index_arrays(
            commitments, (flows[0], plants), (flows[0], len(cascade.junctions)), levels
        )
        self._unit_rows, self._turbine_rows, self._junction_rows, self._pool_rows = rows
        self._solution, self._cost = np.zeros(width), np.zeros(width)
        self._lower, self._upper = np.zeros(width), np.zeros(width)
        self._set_limits(strict)
        self._highs = self._load(self._matrix(height, width))
        self.set_inflows(year.inflow_cfs)
        self.set_heads(np.tile(storage_af, (len(step) + 1, 1)), np.zeros((len(step), plants)))

    def _operating_points(self) -> tuple[np.ndarray, np.ndarray]:
        """A unit's flow, and its margin an hour, by ([block,] powerhouse, point)."""
        fleet, prices = self.cascade.fleet, self.block_prices
        self._offers_mw = fleet.offers_mw(prices)
        return fleet.flow_cfs, fleet.margin_usd(self._offers_mw, prices)

    def _matrix(self, height: int, width: int) -> sparse.csc_array:
        cascade, pools = self.cascade, len(self.cascade.reservoirs)
        time_share = (
            self.block_hours / np.bincount(self.block_group, self.block_hours)[self.block_group]
        )
        entries: list[tuple] = [
            (self._unit_rows[..., None], self._mix, 1.0),
            (self._unit_rows, self._units, -1.0),
            (
                self._turbine_rows[self.block_group][..., None],
                self._mix,
                time_share[:, None, None] * self._point_cfs,
            ),
        ]
        link, node = np.nonzero(cascade.incidence)
        sign, stored = cascade.incidence[link, node], node < pools
        for flow, level, way in ((self._flow, self._level, 1), (self._no_flow, self._no_level, -1)):
            entries += [
                (self._turbine_rows, flow[:, : len(cascade.powerhouses)], -way),
                (
                    self._junction_rows[:, node[~stored] - pools],
                    flow[:, link[~stored]],
                    -way * sign[~stored],
                ),
                (
                    self._pool_rows[self.step][:, node[stored]],
                    flow[self.group][:, link[stored]],
                    -way * sign[stored] * AF_PER_CFS_DAY,
                ),
                (self._pool_rows, level, way),
                (self._pool_rows[1:], level[:-1], -way),
            ]
        flat = [[part.ravel() for part in np.broadcast_arrays(*entry)] for entry in entries]
        row, column, value = (np.concatenate(parts) for parts in zip(*flat, strict=True))
        return sparse.coo_array((value, (row, column)), shape=(height, width)).tocsc()

    def _set_limits(self, strict: bool) -> None:
        cascade, slots = self.cascade, slot_of(self.year.dates)
        lower, upper, cost = self._lower, self._upper, self._cost
        least_cfs = np.zeros(self._flow.shape)
        np.maximum.at(least_cfs, self.group, cascade.min_cfs[slots])
        least_af = cascade.min_af[slots[np.cumsum(self._step_days) - 1]]
        least_af[-1] = np.maximum(least_af[-1], cascade.end_af)
        upper[self._mix], upper[self._units] = cascade.fleet.units[:, None], cascade.fleet.units
        lower[self._flow], upper[self._flow] = least_cfs, cascade.max_cfs
        lower[self._level], upper[self._level] = least_af, cascade.max_af
        upper[self._no_flow], upper[self._no_level] = least_cfs, least_af - cascade.dead_af
        cost[self._no_flow] = -cascade.flow_usd_per_af * AF_PER_CFS_DAY * self._group_days[:, None]
        cost[self._no_level] = -cascade.level_usd_per_af_day * self._step_days[:, None]
        cost[self._no_level[-1]] = -cascade.end_usd_per_af
        self._hard = np.zeros(len(cost), bool)
        if strict:
            self._hard[self._no_flow] = [link.hard for link in cascade.links]
            self._hard[self._no_level] = [reservoir.hard for reservoir in cascade.reservoirs]
            self._hard[self._no_level[-1]] = True

    def _load(self, matrix: sparse.csc_array) -> highspy.Highs:
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.sense_ = highspy.ObjSense.kMaximize
        model.col_cost_ = self._cost * _USD
        model.col_lower_, model.col_upper_ = self._lower, np.where(self._hard, 0, self._upper)
        model.row_lower_ = model.row_upper_ = np.zeros(matrix.shape[0])
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.passModel(model)
        return highs

    def price_the_end(self) -> None:
        """Let the end-of-year storage be missed at its price, as the environment does."""
        cascade, columns = self.cascade, self._no_level[-1]
        hard = np.array([reservoir.hard for reservoir in cascade.reservoirs])
        lowest = np.where(hard, cascade.min_af[slot_of(self.year.dates)[-1]], cascade.dead_af)
        most = self._lower[self._level[-1]] - lowest
        self._highs.changeColsBounds(len(columns), columns, 0 * most, most)

    def set_inflows(self, inflow_cfs: np.ndarray) -> None:
        """Change the inflows. The next solve starts from the last solution."""
        self.year = Year(self.year.dates, inflow_cfs, self.year.prices)
        pools = len(self.cascade.reservoirs)
        stored = (
            _means(self.step, inflow_cfs)[:, :pools] * self._step_days[:, None] * AF_PER_CFS_DAY
        )
        stored[0] += self.start_af
        rows = np.append(self._junction_rows, self._pool_rows)
        values = np.append(_means(self.group, inflow_cfs)[:, pools:], stored)
        for row, value in zip(rows.tolist(), values.tolist(), strict=True):
            self._highs.changeRowBounds(row, value, value)
        # A reservoir spills no more than an action can ask for, or than a flood brings.
        cascade, flood_cfs = self.cascade, np.zeros(len(self._flow))
        np.maximum.at(flood_cfs, self.group, inflow_cfs.sum(axis=1))
        for *_, spillway in cascade.outlets[:pools]:
            columns = np.ascontiguousarray(self._flow[:, spillway])
            lower = self._lower[columns]
            upper = np.maximum(flood_cfs, lower).clip(min=cascade.most_asked_cfs[spillway])
            self._highs.changeColsBounds(len(columns), columns, lower, upper)
        # A diversion with nothing upstream loses each day's peak, which a group's mean would hide.
        for node in set(range(pools, len(cascade.nodes))) - set(cascade.targets.tolist()):
            *works, spillway = cascade.outlets[node]
            least = cascade.min_cfs[slot_of(self.year.dates), spillway]
            lost = np.maximum(inflow_cfs[:, node] - cascade.max_cfs[works].sum(), least)
            columns = np.ascontiguousarray(self._flow[:, spillway])
            lower = np.maximum(_means(self.group, lost[:, None])[:, 0], self._lower[columns])
            self._highs.changeColsBounds(len(columns), columns, lower, self._upper[columns])

    def set_heads(self, storage_af: np.ndarray, margin_usd: np.ndarray) -> None:
        """Make head linear about a trajectory of storage and of daily margins at full head."""
        cascade, cost = self.cascade, self._cost.copy()
        mean_af = (storage_af[:-1] + storage_af[1:]) / 2
        heads = _means(self.group, cascade.head_share(mean_af))[self.block_group]
        cost[self._mix] = self._margin_usd * (self.block_hours[:, None] * heads)[..., None]
        nudge = 0.02 * cascade.max_af
        high, low = np.minimum(mean_af + nudge, cascade.max_af), np.maximum(mean_af - nudge, 0)
        gain = margin_usd * (cascade.head_share(high) - cascade.head_share(low))
        takes = cascade.incidence[: len(cascade.powerhouses), : len(cascade.reservoirs)] < 0
        usd_per_af = _means(self.step, gain @ takes / (high - low)) * self._step_days[:, None]
        cost[self._level] += usd_per_af
        cost[self._no_level] -= usd_per_af
        offset = -np.sum(usd_per_af * storage_af[np.cumsum(self._step_days)])
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost * _USD)
        self._highs.changeObjectiveOffset(offset * _USD)

    def _run(self) -> _Status:
        self._highs.run()
        if self._highs.getModelStatus() not in (_Status.kOptimal, _Status.kInfeasible):
            self._highs.clearSolver()  # Rounding errors build up over many warm starts.
            self._highs.run()
        return self._highs.getModelStatus()

    def _keep(self) -> float:
        self._solution = np.array(self._highs.getSolution().col_value)
        return self._highs.getInfo().objective_function_value / _USD

    def relax(self) -> float:
        """Solve with fractional commitment, and return the objective in dollars."""
        status = self._run()
        if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
            raise DataError(f"{self.cascade.name} cannot be scheduled: {self._conflicts()}")
        if status != _Status.kOptimal:
            reason = self._highs.modelStatusToString(status).lower()
            raise DataError(f"HiGHS found no schedule for {self.cascade.name}: {reason}")
        return self._keep()

    def commit(self, gap: float, seconds: float) -> float:
        """Make the relaxed solution's commitment whole, and return the gap that is left.

        The relaxation is tight, so rounding usually meets `gap`. If not, HiGHS branches from there.
        """
        highs, columns = self._highs, self._units.ravel()
        bound = self._keep()
        relaxed = self._solution[columns]
        lower, upper = np.floor(relaxed + 1e-6), np.ceil(relaxed - 1e-6)
        # Fix the nearest first, in rounds, so that the others can make up for them.
        for reach in (0.1, 0.2, 0.3, 0.4, 0.5):
            units = self._solution[columns]
            near = np.abs(units - np.round(units)) <= reach
            fixed = near & ((np.abs(units - np.round(units)) > 1e-6) | (reach == 0.5))
            lower[fixed] = upper[fixed] = np.round(units[fixed])
            highs.changeColsBounds(len(columns), columns, lower, upper)
            if self._run() != _Status.kOptimal:
                best = -np.inf
                break
            best = self._keep()
        if bound - best > gap * abs(bound):
            best, bound = self._branch(best, bound, gap, seconds)
        return max(bound - best, 0.0) / max(abs(bound), 1.0)

    def _branch(self, best: float, bound: float, gap: float, seconds: float) -> tuple[float, float]:
        highs, columns = self._highs, self._units.ravel()
        highs.changeColsBounds(len(columns), columns, self._lower[columns], self._upper[columns])
        highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
        if best > -np.inf:
            start = highspy.HighsSolution()
            start.col_value = self._solution.tolist()
            highs.setSolution(start)
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("time_limit", max(seconds, 0.0))
        highs.run()
        info = highs.getInfo()
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            return self._keep(), min(bound, info.mip_dual_bound / _USD)
        if best > -np.inf:
            return best, bound
        if highs.getModelStatus() == _Status.kInfeasible:
            hard = ", ".join(p.name for p in self.cascade.powerhouses if p.hard)
            raise DataError(f"whole units cannot meet the hard minimum flow of {hard}")
        raise LimitError("no commitment of whole units was found in time. Raise time_limit_s.")

    def _conflicts(self) -> str:
        """Let the hard constraints give way as little as they can, and name those that do."""
        weight = np.zeros(len(self._cost))
        weight[self._no_level] = 1.0
        weight[self._no_flow] = 2 * AF_PER_CFS_DAY * self._group_days[:, None]
        every = np.arange(len(weight), dtype=np.int32)
        self._highs.changeColsBounds(len(every), every, self._lower, self._upper)
        self._highs.changeColsCost(len(every), every, -weight * self._hard)
        self._run()
        self._keep()
        short, cascade = self._solution * self._hard, self.cascade
        flows, levels = short[self._no_flow][self.group], short[self._no_level][self.step]
        found = [
            f"the end-of-year storage of {pool.name} (end_af) is out of reach "
            f"by {af:,.0f} acre-feet"
            for pool, af in zip(cascade.reservoirs, levels[-1], strict=True)
            if af > 1e-6
        ]
        for kind, names, daily, unit in (
            ("minimum flow", [link.name for link in cascade.links], flows, "cfs"),
            ("minimum level", [pool.name for pool in cascade.reservoirs], levels[:-1], "acre-feet"),
        ):
            found += [
                f"the hard {kind} of {name} falls short by up to {days.max():,.1f} {unit}, "
                f"first on {self.year.dates[np.argmax(days > 1e-6)]}"
                for name, days in zip(names, daily.T, strict=True)
                if days.max(initial=0) > 1e-6
            ]
        return "; ".join(found)

    def flow_cfs(self) -> np.ndarray:
        """By (day, link)."""
        flow = self._solution[self._flow] - self._solution[self._no_flow]
        return np.maximum(flow, 0)[self.group]

    def storage_af(self) -> np.ndarray:
        """By (day, reservoir), with the start; linear within a step."""
        ends = self._solution[self._level] - self._solution[self._no_level]
        days = np.cumsum([0, *self._step_days])
        paths = np.vstack([self.start_af, ends]).T
        return np.stack([np.interp(np.arange(days[-1] + 1), days, path) for path in paths], 1)

    def margin_usd(self) -> np.ndarray:
        """By (day, powerhouse), at full head."""
        hourly = (self._solution[self._mix] * self._margin_usd).sum(axis=-1)[self.block]
        return hourly.reshape(len(self.group), -1, hourly.shape[-1]).sum(axis=1)

    def fines_usd(self) -> float:
        return float(-self._cost @ self._solution)

    def units_on(self) -> np.ndarray:
        """By (block, powerhouse)."""
        return self._solution[self._units]

    def ledger(self) -> Ledger:
        """The solution hour by hour, at the true heads of its own storages."""
        storage = self.storage_af()
        heads = self.cascade.head_share((storage[:-1] + storage[1:]) / 2)
        sold = np.einsum("bpk,bpkj->bpj", self._solution[self._mix], self._offers_mw)
        hourly = sold[self.block.reshape(len(heads), -1)] * heads[:, None, :, None]
        return Ledger(self.cascade, self.year, self.flow_cfs(), storage, hourly)
