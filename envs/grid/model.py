"""A feeder as plain, frozen records in physical units.

A node is "bus.phase", or "ground". A leg is the pair of nodes that one phase of a winding, load
or capacitor lies between, so wye, delta and centre-tapped connections need no special cases.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Literal

GROUND = "ground"
BUILT_IN = ("ieee34", "ieee123")

Leg = tuple[str, str]
Matrix = tuple[tuple[complex, ...], ...]
LoadModel = Literal[
    "power",
    "impedance",
    "current",
    "motor",
    "exponential",
    "fixed_reactive",
    "fixed_reactance",
    "zip",
]


@dataclass(frozen=True)
class Bus:
    name: str
    base_kv: float
    """From a node to ground. In a balanced feeder it is from line to line."""
    phases: tuple[int, ...]
    x: float | None = None
    y: float | None = None


@dataclass(frozen=True)
class Source:
    """A voltage from ground to each node, behind an impedance."""

    name: str
    nodes: tuple[str, ...]
    voltage_pu: float
    angles_deg: tuple[float, ...]
    impedance_ohm: Matrix


@dataclass(frozen=True)
class Line:
    """A pi section, or a closed switch."""

    name: str
    start: tuple[str, ...]
    end: tuple[str, ...]
    impedance_ohm: Matrix
    charging_s: Matrix = ()
    """Of the whole line; half lies at each end."""
    rating_a: float | None = None
    """What each conductor may carry."""


@dataclass(frozen=True)
class OpenSwitch:
    """It carries nothing, but tells a switched-off spur from a mistake."""

    name: str
    buses: tuple[str, str]


@dataclass(frozen=True)
class Winding:
    legs: tuple[Leg, ...]
    kv: float
    """Across one leg."""
    tap: float = 1.0
    shift_deg: float = 0.0
    magnetising_pu: complex = 0j
    grounding_s: complex = 0j
    """From each end of each leg, so that an ungrounded winding has a reference."""


@dataclass(frozen=True)
class Transformer:
    name: str
    windings: tuple[Winding, ...]
    kva: float
    """Of one leg."""
    impedance_pu: tuple[complex, ...]
    """Short-circuit impedances between windings 1-2, 1-3, ..., 2-3, ..."""
    zero_sequence_pu: Matrix = field(default=(), kw_only=True)
    """With it, three legs act in symmetrical components: the zero sequence meets this admittance
    between the windings, and the negative sequence is shifted the other way."""


@dataclass(frozen=True)
class Relay:
    """What a regulator holds: the voltage across `leg`, less a line drop."""

    leg: Leg
    set_point_kv: float
    band_kv: float
    compensation_ohm: complex = 0j
    current_leg: int = 0
    """Which of the tapped winding's legs gives the current."""


@dataclass(frozen=True)
class TapPosition:
    ratio: float
    impedance_factor: complex = 1 + 0j
    """On the transformer's impedance."""
    shift_deg: float = 0.0
    """Added to that of the tapped winding."""


@dataclass(frozen=True)
class Regulator(Transformer):
    """A transformer whose `ratio` multiplies the tap of one winding."""

    winding: int = 1
    ratio: float = 1.0
    min_ratio: float = 0.9
    max_ratio: float = 1.1
    steps: int = 32
    relays: tuple[Relay, ...] = ()
    positions: tuple[TapPosition, ...] = ()
    """From `min_ratio` to `max_ratio`, where the steps are uneven or move more than the ratio."""


@dataclass(frozen=True)
class VoltageSwitch:
    leg: Leg
    on_below_kv: float
    off_above_kv: float


@dataclass(frozen=True)
class Capacitor:
    name: str
    legs: tuple[Leg, ...]
    admittance_s: tuple[complex, ...]
    """Of each leg."""
    on: bool = True
    switch: VoltageSwitch | None = None


@dataclass(frozen=True)
class Admittance:
    """Any other linear element, such as a reactor, as its nodal admittance matrix."""

    name: str
    nodes: tuple[str, ...]
    admittance_s: Matrix


@dataclass(frozen=True)
class Load:
    """Its power at `kv` is shared evenly among its legs. The models are those of OpenDSS."""

    name: str
    legs: tuple[Leg, ...]
    kv: float
    kw: float
    kvar: float
    model: LoadModel = "power"
    limits_pu: tuple[float, float, float] | None = None
    """The model holds between the last two. Above them and below the first, it is an impedance."""
    parameters: tuple[float, ...] = ()
    """Two exponents; or Z, I and P shares of kW, then of kvar, then a cut-off voltage."""
    fixed: bool = False
    """Whether it keeps its power when the other loads are scaled."""


@dataclass(frozen=True)
class Storage:
    """A battery behind its inverter. Shares are of the capacity, and efficiencies one way."""

    capacity_kwh: float
    rated_kw: float
    inverter_kva: float | None = None
    """By default `rated_kw`."""
    reserve_share: float = 0.2
    initial_share: float = 0.5
    charge_efficiency: float = 0.95
    discharge_efficiency: float = 0.95
    standing_kw: float = 0.0
    """Lost at all times; at rest the grid supplies it."""


@dataclass(frozen=True)
class Generator(Load):
    """Delivers `kw` and `kvar`. With `pv_kw` it is a solar array, which a study can control."""

    pv_kw: float | None = None
    inverter_kva: float | None = None
    storage: Storage | None = None
    """With it the generator is a battery, which a study can control."""
    max_kw: float | None = None
    """This and the next two limit the inverter further than its kVA does."""
    max_kvar_out: float | None = None
    max_kvar_in: float | None = None


@dataclass(frozen=True)
class Comparison:
    """The largest difference from the solution that the feeder was checked against."""

    against: str
    difference_pu: float
    node: str


@dataclass(frozen=True, repr=False)
class Feeder:
    """A network, with its taps and capacitors at one setting. Change it with `replace`."""

    name: str
    buses: tuple[Bus, ...]
    sources: tuple[Source, ...]
    lines: tuple[Line, ...] = ()
    open_switches: tuple[OpenSwitch, ...] = ()
    transformers: tuple[Transformer, ...] = ()
    regulators: tuple[Regulator, ...] = ()
    capacitors: tuple[Capacitor, ...] = ()
    admittances: tuple[Admittance, ...] = ()
    loads: tuple[Load, ...] = ()
    generators: tuple[Generator, ...] = ()
    notes: tuple[str, ...] = ()
    """Credits, and whatever an import could not carry over exactly."""
    comparisons: tuple[Comparison, ...] = field(default=(), compare=False)

    @cached_property
    def base_kv(self) -> dict[str, float]:
        """Of each node, in order."""
        return {f"{bus.name}.{phase}": bus.base_kv for bus in self.buses for phase in bus.phases}

    @cached_property
    def node_names(self) -> list[str]:
        return list(self.base_kv)

    def elements(self) -> Iterator[Any]:
        for group in ELEMENT_GROUPS:
            yield from getattr(self, group)

    def __repr__(self) -> str:
        groups = [group for group in ("buses", *ELEMENT_GROUPS) if getattr(self, group)]
        counts = ", ".join(f"{len(getattr(self, group))} {group}" for group in groups)
        return f"<Feeder {self.name}: {counts}>"


ELEMENT_GROUPS = tuple(
    group.name
    for group in fields(Feeder)
    if group.name not in ("name", "buses", "notes", "comparisons")
)


def bus_of(node: str) -> str:
    return node.rpartition(".")[0]


def phase_of(node: str) -> int:
    """0 for ground."""
    return 0 if node == GROUND else int(node.rpartition(".")[2])


def label(element: Any) -> str:
    """An element as messages name it."""
    return f"{type(element).__name__.lower()} {element.name!r}"


def nodes_of(element: Any) -> tuple[str, ...]:
    """In the order of the element's admittance matrix, with repeats and ground."""
    if isinstance(element, Line):
        return element.start + element.end
    if isinstance(element, Transformer):
        return tuple(node for winding in element.windings for leg in winding.legs for node in leg)
    if isinstance(element, Capacitor | Load):
        return tuple(node for leg in element.legs for node in leg)
    return () if isinstance(element, OpenSwitch) else element.nodes


def as_matrix(values: Any) -> Matrix:
    return tuple(tuple(complex(value) for value in row) for row in values)
