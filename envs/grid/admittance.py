"""Each linear element's admittance matrix, in siemens, over `nodes_of(element)`."""

from itertools import combinations
from typing import Any

import numpy as np

from ..errors import FeederError
from .model import Capacitor, Line, Source, Transformer, label
from .network import Complexes

_ACROSS = np.array([[1.0, -1.0], [-1.0, 1.0]])
_WORST_CONDITION = 1e13
_PHASORS = np.exp(-2j * np.pi / 3 * np.outer(np.arange(3), np.arange(3)))
SEQUENCES = np.array([np.outer(phasors, phasors.conj()) / 3 for phasors in _PHASORS])
"""Each takes the zero, positive or negative sequence out of three phases."""


def _expand(outer: np.ndarray, inner: np.ndarray) -> Complexes:
    """The Kronecker product, several times faster than numpy's on small matrices."""
    size = len(outer) * len(inner)
    return (outer[:, None, :, None] * inner[None, :, None, :]).reshape(size, size)


def _invert(impedance: Any, element: Any) -> Complexes:
    impedance = np.array(impedance, complex)
    try:
        admittance = np.linalg.inv(impedance)
        if abs(admittance).max() * abs(impedance).max() < _WORST_CONDITION:
            return admittance
    except np.linalg.LinAlgError:
        pass
    raise FeederError(f"{label(element)} has a zero or singular impedance; give it a small one")


def coupling_s(transformer: Transformer) -> Complexes:
    """The currents into one leg of each winding, for the voltages across them."""
    windings = transformer.windings
    between = np.zeros((len(windings), len(windings)), complex)
    pairs = combinations(range(len(windings)), 2)
    for (a, b), impedance_pu in zip(pairs, transformer.impedance_pu, strict=True):
        between[a, b] = between[b, a] = impedance_pu
    from_first = (between[0, 1:, None] + between[0, None, 1:] - between[1:, 1:]) / 2
    drops = np.column_stack([np.ones(len(from_first)), -np.eye(len(from_first))])
    admittance_pu = drops.T @ _invert(from_first, transformer) @ drops
    admittance_pu += np.diag([winding.magnetising_pu for winding in windings])
    turns = np.array([w.kv * w.tap * np.exp(1j * np.radians(w.shift_deg)) for w in windings])
    return admittance_pu * transformer.kva / 1000 / np.outer(turns.conj(), turns)


def winding_admittance_s(transformer: Transformer, part: Any = 1) -> Complexes:
    """Over all the legs' ends. `part` weighs each pair of windings."""
    coupling = coupling_s(transformer) * part
    if not transformer.zero_sequence_pu:
        return _expand(_expand(coupling, np.eye(len(transformer.windings[0].legs))), _ACROSS)
    turns = np.array([winding.kv * winding.tap for winding in transformer.windings])
    zero = np.array(transformer.zero_sequence_pu) * transformer.kva / 1000 / np.outer(turns, turns)
    by_sequence = zip((zero * part, coupling, coupling.T), SEQUENCES, strict=True)
    return _expand(np.sum([_expand(*pair) for pair in by_sequence], axis=0), _ACROSS)


def grounding_s(transformer: Transformer) -> Complexes:
    ends = 2 * len(transformer.windings[0].legs)
    return np.diag(np.repeat([complex(w.grounding_s) for w in transformer.windings], ends))


def admittance_s(element: Any) -> Complexes:
    """A regulator is at a ratio of one, and a capacitor is on."""
    if isinstance(element, Source):
        return _invert(element.impedance_ohm, element)
    if isinstance(element, Line):
        series = _expand(_ACROSS, _invert(element.impedance_ohm, element))
        if not element.charging_s:
            return series
        return series + _expand(np.eye(2), np.array(element.charging_s) / 2)
    if isinstance(element, Transformer):
        return winding_admittance_s(element) + grounding_s(element)
    if isinstance(element, Capacitor):
        return _expand(np.diag(np.array(element.admittance_s, complex)), _ACROSS)
    return np.array(element.admittance_s, complex)
