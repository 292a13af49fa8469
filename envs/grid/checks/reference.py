"""Check an imported feeder against the solution of the program that it came from."""

import warnings

import numpy as np

from ...errors import FeederError
from ..model import GROUND, Comparison, Feeder
from ..notes import noted
from ..powerflow import PowerFlow
from ..topology import galvanic_zones, live_nodes, without_islands
from ..validation import check_elements

WORTH_A_NOTE_PU, WRONG_PU = 1e-4, 1e-2


def solved_pu(feeder: Feeder) -> dict[str, complex] | None:
    result = PowerFlow(feeder, 1e-7, 1000).solve()
    voltages_pu = dict(zip(feeder.node_names, result.voltages_pu.tolist(), strict=True))
    return voltages_pu if result.converged else None


def differences_pu(feeder: Feeder, voltages_pu: dict[str, complex]) -> dict[str, float] | None:
    """At each live node. There are none if our power flow fails."""
    check_elements(feeder)
    whole = without_islands(feeder)
    if (ours := solved_pu(whole)) is None:
        return None
    live = live_nodes(whole)
    return {node: float(abs(ours[node] - v)) for node, v in voltages_pu.items() if node in live}


def largest(errors_pu: dict[str, float], against: str) -> Comparison:
    node = max(errors_pu, key=lambda node: np.nan_to_num(errors_pu[node]))
    return Comparison(against, float(f"{errors_pu[node]:.2g}"), node)


def compared(feeder: Feeder, voltages_pu: dict[str, complex] | None, program: str) -> Feeder:
    """The feeder, with a note if the two differ a little. A large difference is an error."""
    errors_pu, worst = differences_pu(feeder, voltages_pu or {}), None
    if not voltages_pu:
        note = f"{program} does not converge on it, so the import could not be checked"
    elif not errors_pu:
        note = f"{program} converges on it at its nominal load, but our power flow does not"
    else:
        worst = largest(errors_pu, program)
        if not worst.difference_pu > WORTH_A_NOTE_PU:
            return noted(feeder, comparison=worst)
        note = (
            f"our solution differs from {program}'s by {worst.difference_pu} p.u. "
            f"at node {worst.node}"
        )
        zone = galvanic_zones(feeder)
        if zone[worst.node] != zone[GROUND]:
            note += ", where nothing fixes the voltage to ground"
        if any(zone[n] == zone[GROUND] and error > WRONG_PU for n, error in errors_pu.items()):
            suspects = "".join(f"\n- {text}" for text in feeder.notes)
            raise FeederError(
                f"{note}: something near it has a setting that we cannot model. Remove it, or put "
                f"a load or a fixed impedance in its place{suspects and '. The import noted:'}"
                f"{suspects}"
            )
    warnings.warn(f"{feeder.name}: {note}", stacklevel=2)
    return noted(feeder, note, comparison=worst)
