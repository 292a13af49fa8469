"""Each node's nominal voltage as a phasor, from the ratings of what feeds it.

A bus's base voltage cannot give these: it has no angle, it is one number for a delta whose legs
differ, and it is whatever the model's author listed.
"""

import numpy as np

from ..assemble import assemble
from ..model import GROUND, Feeder
from ..network import FIXED
from ..topology import components

_LEAK_KVA = 1e-6j
_PLAUSIBLE_SOURCE_PU = 0.8, 1.2
_DEAD_PU = 1e-3


def _unloaded_kv(feeder: Feeder) -> dict[str, complex]:
    """With the regulators at a ratio of one, and the capacitors off."""
    if all(bus.phases == (1,) for bus in feeder.buses):  # there are no angles to find
        held_pu = {source.nodes[0]: source.voltage_pu for source in feeder.sources}
        return {node: complex(kv * held_pu.get(node, 1)) for node, kv in feeder.base_kv.items()}
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    network = assemble(feeder)
    stamps, sources, size = network.stamps, network.sources, network.node_count
    on = (stamps.device == FIXED) | (stamps.device < len(feeder.regulators))
    matrix = sparse.csc_array((stamps.value * on, (stamps.row, stamps.column)), (size, size))
    current = np.zeros(size, complex)
    np.add.at(current, sources.node, sources.admittance @ sources.voltage_pu)
    voltages_pu = spsolve(matrix + _LEAK_KVA * sparse.eye_array(size, format="csc"), current)
    kv = np.nan_to_num(voltages_pu) * list(feeder.base_kv.values())
    return dict(zip(feeder.node_names, kv.tolist(), strict=True))


def nominal_phasors_kv(feeder: Feeder) -> dict[str, complex]:
    """A wire takes the rating, of all the windings on it, that its unloaded voltage is nearest."""
    unloaded_kv = {**_unloaded_kv(feeder), GROUND: 0j}
    conductors = (pair for line in feeder.lines for pair in zip(line.start, line.end, strict=True))
    wire = components(pair for pair in conductors if GROUND not in pair)
    lowest, highest = _PLAUSIBLE_SOURCE_PU
    levels_pu = [
        (node, source.voltage_pu if lowest < source.voltage_pu < highest else 1.0)
        for source in feeder.sources
        for node in source.nodes
    ]
    for unit in (*feeder.transformers, *feeder.regulators):
        for winding in unit.windings:
            for a, b in winding.legs:
                level_pu = abs(unloaded_kv[a] - unloaded_kv[b]) / winding.kv
                levels_pu += [(a, level_pu), (b, level_pu)] * (level_pu > _DEAD_PU)
    rated_kv: dict[str, complex] = {}
    for node, level_pu in sorted(levels_pu, key=lambda pair: abs(pair[1] - 1)):
        rated_kv.setdefault(wire.get(node, node), unloaded_kv[node] / level_pu)
    return {node: rated_kv.get(wire.get(node, node), kv) for node, kv in unloaded_kv.items()}
