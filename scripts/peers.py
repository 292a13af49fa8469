"""Our feeders in other programs, for the benchmark and as references for the tests.

Each program builds its own admittances from the physical figures. Only what the built-in feeders
contain is covered.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feedergym.envs.grid import Feeder, PowerFlow
from feedergym.envs.grid.model import ELEMENT_GROUPS, GROUND, bus_of, phase_of

_LOAD_MODELS = {"power": 1, "impedance": 2, "exponential": 4, "current": 5}
_RADIANS_A_SECOND = 2 * math.pi * 60


def _terminal(nodes: Any) -> str:
    return ".".join([bus_of(nodes[0]), *(str(phase_of(node)) for node in nodes)])


def _connection(legs: Any, kv: float) -> tuple[str, str, float]:
    """The bus, connection and rating as OpenDSS wants them."""
    if legs[0][1] == GROUND:
        return _terminal([a for a, _ in legs]), "wye", kv * (math.sqrt(3) if len(legs) > 1 else 1)
    return _terminal(legs[0] if len(legs) == 1 else [a for a, _ in legs]), "delta", kv


def _triangle(matrix: np.ndarray) -> str:
    return f"[{' | '.join(' '.join(map(str, row[: i + 1])) for i, row in enumerate(matrix))}]"


def _transformer(unit: Any) -> str:
    phases, (impedance,) = len(unit.windings[0].legs), unit.impedance_pu
    first = unit.windings[0]
    ppm = -first.grounding_s.imag * 2e9 * first.kv**2 / unit.kva
    text = f"new transformer.{unit.name.replace('.', '_')} phases={phases} ppm={ppm}"
    for number, winding in enumerate(unit.windings):
        bus, connection, kv = _connection(winding.legs, winding.kv)
        tap = winding.tap * (unit.ratio if getattr(unit, "winding", None) == number else 1)
        text += f" wdg={number + 1} bus={bus} conn={connection} kv={kv} kva={unit.kva * phases}"
        text += f" %r={50 * impedance.real} tap={tap}"
    return f"{text} xhl={100 * impedance.imag}"


def opendss_commands(feeder: Feeder) -> Iterator[str]:
    (source,) = feeder.sources
    own, mutual = source.impedance_ohm[0][:2]
    z1, z0 = own - mutual, own + 2 * mutual
    yield (
        f"new circuit.peer bus1={bus_of(source.nodes[0])} pu={source.voltage_pu} "
        f"basekv={feeder.base_kv[source.nodes[0]] * math.sqrt(3)} angle={source.angles_deg[0]} "
        f"r1={z1.real} x1={z1.imag} r0={z0.real} x0={z0.imag}"
    )
    yield from map(_transformer, (*feeder.transformers, *feeder.regulators))
    for line in feeder.lines:
        ohm = np.array(line.impedance_ohm)
        nanofarad = np.array(line.charging_s or 0 * ohm).imag / _RADIANS_A_SECOND * 1e9
        yield (
            f"new line.{line.name} phases={len(ohm)} bus1={_terminal(line.start)} length=1 "
            f"bus2={_terminal(line.end)} rmatrix={_triangle(ohm.real)} "
            f"xmatrix={_triangle(ohm.imag)} cmatrix={_triangle(nanofarad)}"
        )
    for bank in feeder.capacitors:
        bus, _, kv = _connection(bank.legs, 1.0)
        kvar, head = 1000 * sum(bank.admittance_s).imag, f"new capacitor.{bank.name}"
        yield f"{head} phases={len(bank.legs)} bus1={bus} kv={kv} kvar={kvar} states=[{bank.on:d}]"
    for kind, group in (("load", feeder.loads), ("generator", feeder.generators)):
        for unit in group:
            bus, connection, kv = _connection(unit.legs, unit.kv)
            _, lowest, highest = unit.limits_pu or (0, 0.5, 2)
            yield (
                f"new {kind}.{unit.name} phases={len(unit.legs)} bus1={bus} conn={connection} "
                f"kv={kv} kw={unit.kw} kvar={unit.kvar} model={_LOAD_MODELS[unit.model]} "
                f"vminpu={lowest} vmaxpu={highest}"
            )
    yield f"set voltagebases={sorted({bus.base_kv * math.sqrt(3) for bus in feeder.buses})}"
    yield "calcvoltagebases"


def opendss_engine(commands: Any, tolerance_pu: float) -> Any:
    """Solved, and then with its controls off."""
    import opendssdirect

    engine = opendssdirect.NewContext()
    for command in (*commands, f"set tolerance={tolerance_pu} maxiterations=500", "solve"):
        engine.Text.Command(command)
    engine.Text.Command("set controlmode=off")
    return engine


def opendss_solving(commands: Any, scales: list[float], tolerance_pu: float) -> Callable[[], Any]:
    # The engine's own interface gives numpy arrays, which is its quickest way from Python.
    circuit = opendss_engine(commands, tolerance_pu).to_dss_python().ActiveCircuit
    solution = circuit.Solution

    def run() -> dict[str, float]:
        for scale in scales:
            solution.LoadMult = scale
            solution.Solve()
            voltages_pu, _ = circuit.AllBusVmagPu, circuit.Losses
        return dict(zip(circuit.AllNodeNames, voltages_pu, strict=True))

    return run


@dataclass(frozen=True)
class Minute:
    """What an environment's power flow was given, and what it found."""

    load_scale: float
    device_factor: list[float]
    """One over each regulator's ratio, and then 1 for each capacitor that is on."""
    inverter_kva: list[complex]
    voltages_pu: np.ndarray


def recorded_minutes(env: Any, actions: list[Any]) -> list[Minute]:
    """Of a single environment whose loads share one profile."""
    simulation, minutes = env.unwrapped.simulation, []
    factors, scale = (
        simulation.study.constants.device_factor,
        simulation.study.scenario.setting("load_scale"),
    )
    for action in actions:
        load_scale = scale * float(simulation.load_pu[simulation.cursor[0]])
        env.step(action)
        devices = factors[range(len(factors)), simulation.taps[0]].tolist()
        inverter_kva, voltages_pu = simulation.inverter_kva[0].tolist(), simulation.voltages_pu()[0]
        minutes.append(Minute(load_scale, devices, inverter_kva, abs(voltages_pu)))
    return minutes


def opendss_following(
    feeder: Feeder, minutes: list[Minute], tolerance_pu: float, max_iterations: int
) -> Callable[[], Any]:
    """The same work as the environment's; it gives each minute's voltages in our order, or NaN.

    Its inverters turn into impedances below 0.5 p.u., which spares it the minutes of collapse.
    """
    circuit = opendss_engine(opendss_commands(feeder), tolerance_pu).to_dss_python().ActiveCircuit
    solution, inverters, regulators = circuit.Solution, circuit.Generators, circuit.Transformers
    solution.MaxIterations = max_iterations
    order = [circuit.AllNodeNames.index(node) for node in feeder.node_names]

    def move_devices(factors: list[float]) -> None:
        for unit, factor in zip(feeder.regulators, factors, strict=False):
            regulators.Name, regulators.Wdg = unit.name.replace(".", "_"), unit.winding + 1
            regulators.Tap = unit.windings[unit.winding].tap / factor
        for bank, on in zip(feeder.capacitors, factors[len(feeder.regulators) :], strict=True):
            circuit.Capacitors.Name, circuit.Capacitors.States = bank.name, [int(on)]

    def run() -> np.ndarray:
        held, voltages_pu = None, []
        for minute in minutes:
            if minute.device_factor != held:
                move_devices(held := minute.device_factor)
            for number, kva in enumerate(minute.inverter_kva, 1):
                inverters.idx, inverters.kW, inverters.kvar = number, kva.real, kva.imag
            solution.LoadMult = minute.load_scale
            solution.Solve()
            magnitudes_pu, _ = circuit.AllBusVmagPu, circuit.Losses
            voltages_pu.append(magnitudes_pu if solution.Converged else magnitudes_pu * math.nan)
        return np.array(voltages_pu)[:, order]

    return run


def _ends(unit: Any) -> tuple[list[str], list[float]]:
    """A balanced transformer's buses, and its rated kV with the taps in them."""
    kv = [winding.kv * winding.tap for winding in unit.windings]
    kv[1] *= getattr(unit, "ratio", 1.0)
    return [bus_of(winding.legs[0][0]) for winding in unit.windings], kv


def pandapower_net(feeder: Feeder, numba: bool = True) -> Any:
    """Of a balanced feeder, solved. Its buses come first, in order."""
    import pandapower as pp

    net = pp.create_empty_network(f_hz=60)
    bus = {b.name: pp.create_bus(net, b.base_kv) for b in feeder.buses}
    (source,) = feeder.sources
    behind = pp.create_bus(net, feeder.base_kv[source.nodes[0]])
    pp.create_ext_grid(net, behind, source.voltage_pu)
    sections = [(behind, bus[bus_of(source.nodes[0])], source.impedance_ohm[0][0], 0j)]
    for line in feeder.lines:
        ends = bus[bus_of(line.start[0])], bus[bus_of(line.end[0])]
        sections.append((*ends, line.impedance_ohm[0][0], line.charging_s[0][0]))
    for start, end, ohm, siemens in sections:
        nanofarad = siemens.imag / _RADIANS_A_SECOND * 1e9
        pp.create_line_from_parameters(net, start, end, 1, ohm.real, ohm.imag, nanofarad, 1)
    for unit in (*feeder.transformers, *feeder.regulators):
        (high, low), kv = _ends(unit)
        percent = 100 * unit.impedance_pu[0].real, 100 * abs(unit.impedance_pu[0])
        pp.create_transformer_from_parameters(
            net, bus[high], bus[low], unit.kva / 1000, *kv, *percent, 0, 0
        )
    for bank in feeder.capacitors:
        node = bank.legs[0][0]
        mvar = bank.admittance_s[0].imag * feeder.base_kv[node] ** 2 * bank.on
        pp.create_shunt(net, bus[bus_of(node)], -mvar)
    for create, group in ((pp.create_load, feeder.loads), (pp.create_sgen, feeder.generators)):
        for unit in group:
            create(net, bus[bus_of(unit.legs[0][0])], unit.kw / 1000, unit.kvar / 1000)
    # Newton's method needs a start that has the taps' steps in it: the voltages at no load.
    idle_pu = abs(
        PowerFlow(replace(feeder, loads=(), generators=(), capacitors=())).solve().voltages_pu
    )
    start = {"init_vm_pu": [*idle_pu, source.voltage_pu], "init_va_degree": "flat"}
    pp.runpp(net, tolerance_mva=1e-6, max_iteration=30, numba=numba, **start)
    return net


def pandapower_solving(feeder: Feeder, scales: list[float]) -> Callable[[], Any]:
    import pandapower as pp

    net = pandapower_net(feeder)

    def run() -> np.ndarray:
        for scale in scales:
            net.load["scaling"] = scale
            pp.runpp(
                net, tolerance_mva=1e-6, recycle={"bus_pq": True, "trafo": False, "gen": False}
            )
        return net.res_bus.vm_pu.to_numpy()[:-1]

    return run


def power_grid_model_solving(
    feeder: Feeder, scales: list[float], tolerance_pu: float
) -> Callable[[], Any]:
    """Of a balanced feeder, as one batch, by its quickest method."""
    import power_grid_model as pgm

    ids = iter(range(10**6))

    def table(component: str, rows: list[dict[str, Any]]) -> np.ndarray:
        array = pgm.initialize_array("input", component, len(rows))
        for name in rows[0]:
            array[name] = [row[name] for row in rows]
        array["id"] = [next(ids) for _ in rows]
        return array

    def branch(
        start: str, end: str, ohm: complex, siemens: complex, ratio: float
    ) -> dict[str, Any]:
        ends = {"from_node": node[start], "to_node": node[end], "from_status": 1, "to_status": 1}
        return {
            **ends,
            "r1": ohm.real,
            "x1": ohm.imag,
            "g1": 0,
            "b1": siemens.imag,
            "k": ratio,
            "theta": 0,
        }

    def at(element_node: str, **values: Any) -> dict[str, Any]:
        return {"node": node[bus_of(element_node)], "status": 1, **values}

    node = {bus.name: index for index, bus in enumerate(feeder.buses)}
    base_kv, (source,) = {bus.name: bus.base_kv for bus in feeder.buses}, feeder.sources
    branches = [
        branch(bus_of(x.start[0]), bus_of(x.end[0]), x.impedance_ohm[0][0], x.charging_s[0][0], 1)
        for x in feeder.lines
    ]
    for unit in (*feeder.transformers, *feeder.regulators):
        (high, low), kv = _ends(unit)
        ohm = unit.impedance_pu[0] * kv[1] ** 2 * 1000 / unit.kva
        branches.append(branch(high, low, ohm, 0j, kv[0] / kv[1] * base_kv[low] / base_kv[high]))
    ohm = source.impedance_ohm[0][0]
    strength = {
        "sk": (feeder.base_kv[source.nodes[0]] * 1000) ** 2 / abs(ohm),
        "rx_ratio": ohm.real / ohm.imag,
    }
    rows = {
        "node": [{"u_rated": 1000 * kv} for kv in base_kv.values()],
        "generic_branch": branches,
        "source": [at(source.nodes[0], u_ref=source.voltage_pu, **strength)],
        "shunt": [
            at(c.legs[0][0], g1=0, b1=c.admittance_s[0].imag * c.on) for c in feeder.capacitors
        ],
        "sym_load": [
            at(x.legs[0][0], type=0, p_specified=1000 * x.kw, q_specified=1000 * x.kvar)
            for x in feeder.loads
        ],
    }
    data = {component: table(component, some) for component, some in rows.items()}
    model = pgm.PowerGridModel(data, system_frequency=60)
    update = {
        name: np.outer(scales, data["sym_load"][name]) for name in ("p_specified", "q_specified")
    }
    return lambda: model.calculate_power_flow(
        update_data={"sym_load": update},
        error_tolerance=tolerance_pu,
        calculation_method="iterative_current",
        output_component_types={"node": ["u_pu"], "source": ["p"]},
    )["node"]["u_pu"][-1]


def copies(feeder: Feeder, count: int) -> Feeder:
    """Several of a feeder in one, each with its own source."""

    def renamed(value: Any, prefix: str) -> Any:
        if isinstance(value, tuple):
            return tuple(renamed(item, prefix) for item in value)
        if isinstance(value, str):
            return prefix + value if value in feeder.base_kv else value
        if not hasattr(value, "__dataclass_fields__"):
            return value
        changes = {key: renamed(item, prefix) for key, item in vars(value).items()}
        return replace(
            value, **changes | ({"name": prefix + value.name} if "name" in changes else {})
        )

    groups = {
        group: tuple(
            x for copy in range(count) for x in renamed(getattr(feeder, group), f"{copy}_")
        )
        for group in ("buses", *ELEMENT_GROUPS)
    }
    return replace(feeder, **groups)
