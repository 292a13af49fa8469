"""A pandapower net as a feeder: balanced, or in three phases if it has asymmetric elements."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...errors import FeederError, FeedergymError, import_extra
from ..checks.properties import properties_beside
from ..checks.reference import WRONG_PU, compared, differences_pu
from ..model import Feeder
from ..notes import listed, noted
from ..powerflow import PowerFlow
from ..topology import without_islands
from . import solving
from .loads import SETTLED, Powers
from .tables import rows
from .taps import complete_taps, with_regulators
from .three_phase import three_phase_feeder
from .wiring import Wiring

_ASYMMETRIC = ("asymmetric_load", "asymmetric_sgen")
_ENDLESS_MVAR = 1e6
_NIGHT_LOAD_SCALE = 0.05
_ZERO_SEQUENCE_DATA = (
    "s_sc_max_mva, rx_max, x0x_max and r0x0_max on each ext_grid, and zero-sequence values on "
    "each line and trafo"
)


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split()):.200}"


def _names(net: Any, *kinds: str) -> list[str]:
    return [f"{kind}{index}" for kind in kinds for index, _ in rows(net, kind)]


def _values(kind: str, table: Any, column: str) -> dict[str, Any]:
    return {f"{kind}{index}": value for index, value in table[column].dropna().items()}


def _property_notes(net: Any) -> Iterator[str]:
    properties = properties_beside(__file__)
    for kind in (*solving.MODELLED, "switch"):
        if (table := net.get(kind)) is not None and len(table):
            table = table[table.in_service.astype(bool)] if "in_service" in table else table
            table = table.rename(columns=str)
            yield from properties.notes(kind, table.columns, partial(_values, kind, table))
    tables = [
        kind
        for kind, table in net.items()
        if hasattr(table, "columns") and len(table) and not kind.startswith(("res_", "_"))
        if "in_service" not in table.columns
    ]
    yield from properties.notes("net", tables, lambda _: {"net": "a table"})
    options = net.get("user_pf_options") or {}
    yield from properties.notes("options", options, lambda x: {"user_pf_options": options[x]})
    for kind in ("gen", "storage", "controller", *SETTLED):
        if names := _names(net, kind):
            count = f"{len(names)} of kind {kind}"
            yield f"{count} stay as they are in a plain power flow: {listed(names)}"


def _voltages_pu(results: Any, phases: tuple[str, ...]) -> dict[str, complex]:
    voltages_pu: dict[str, complex] = {}
    for number, phase in enumerate(phases, 1):
        phasors = results[f"vm{phase}_pu"] * np.exp(1j * np.radians(results[f"va{phase}_degree"]))
        voltages_pu |= {f"{bus}.{number}": value for bus, value in phasors.dropna().items()}
    return voltages_pu


def _in_three_phases(net: Any, notes: list[str]) -> Any:
    """The net as `runpp_3ph` solves it, if it needs that and has the data."""
    if not (asymmetric := _names(net, *_ASYMMETRIC)):
        return None
    try:
        unbalanced, said = solving.solved_in_three_phases(net)
    except Exception as error:  # it has no one class of error for missing data
        notes.append(
            f"{listed(asymmetric)}: the phases are summed, and the unbalance is lost, since "
            f"runpp_3ph cannot solve the net ({_cause(error)}); it needs {_ZERO_SEQUENCE_DATA}"
        )
        return None
    notes += said
    return unbalanced


def _bears_fixed_powers(feeder: Feeder, voltages_pu: dict[str, complex]) -> bool:
    errors_pu = differences_pu(feeder, voltages_pu)
    if not errors_pu or max(errors_pu.values()) > WRONG_PU:
        return False
    return PowerFlow(without_islands(feeder), 1e-6, 1000).solve(_NIGHT_LOAD_SCALE).converged


def _with_voltages_held(feeder: Feeder, wiring: Wiring, voltages_pu: dict[str, complex]) -> Feeder:
    """A transmission grid may have no stable solution while its generators keep a fixed power."""
    names = {unit.name for unit in feeder.generators} & set(_names(wiring.net, "gen"))
    if not names or _bears_fixed_powers(feeder, voltages_pu):
        return feeder
    held = [x for x in wiring.sources(every_gen=True) if x.nodes[0] in voltages_pu]
    generators = tuple(unit for unit in feeder.generators if unit.name not in names)
    return noted(
        replace(feeder, sources=tuple(held), generators=generators),
        "its gens are sources, at the voltage and angle of a plain power flow, and so share each "
        "change of load: at fixed powers, our power flow fails at its nominal load or a light one",
    )


def _read(given: Any, name: str, as_released: bool) -> tuple[Feeder, dict[str, complex]]:
    """The feeder, and pandapower's voltages on it."""
    solving.refuse_the_unmodelled(given)
    notes = list(_property_notes(given))
    if not as_released:
        given = copy.deepcopy(given)
        notes += complete_taps(given)
        for column in {"min_q_mvar", "max_q_mvar"} & set(given.gen):  # or its result is NaN
            given.gen[column] = given.gen[column].astype(float).clip(-_ENDLESS_MVAR, _ENDLESS_MVAR)
    net, unbalanced = solving.solved(given), None
    if not as_released and (unbalanced := _in_three_phases(net, notes)) is None:
        notes += solving.solve_each_load_by_its_own_law(net)
    wiring = Wiring(net, net._ppc, net._ppc["baseMVA"])
    if unbalanced is None:
        feeder, voltages_pu = wiring.feeder(name), _voltages_pu(net.res_bus, ("",))
    else:
        feeder = three_phase_feeder(unbalanced, name)
        voltages_pu = _voltages_pu(unbalanced.res_bus_3ph, ("_a", "_b", "_c"))
    powers = Powers(net, unbalanced is not None, as_released)
    feeder = replace(feeder, loads=tuple(powers.loads()), generators=tuple(powers.generators()))
    feeder = with_regulators(noted(feeder, *notes, *powers.notes), net, as_released)
    if unbalanced is None and not as_released:
        feeder = _with_voltages_held(feeder, wiring, voltages_pu)
    return feeder, voltages_pu


def import_pandapower(net: Any, name: str = "", as_released: bool = False) -> Feeder:
    import_extra("pandapower", "pandapower")
    try:
        feeder, voltages_pu = _read(net, str(net.name or name or "pandapower net"), as_released)
    except FeedergymError:
        raise
    except Exception as error:  # it has no one class of error for a faulty net
        raise FeederError(
            f"pandapower cannot use the net's tables ({_cause(error)}): pandapower.diagnostic "
            "finds such faults, and pandapower.convert_format brings an old net up to date"
        ) from error
    return compared(feeder, voltages_pu, "pandapower")
