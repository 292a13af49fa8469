"""A balanced equivalent that is near its three-phase feeder, or else a refusal."""

from collections import defaultdict

from ...errors import FeederError
from ..checks.reference import WORTH_A_NOTE_PU, WRONG_PU, largest, solved_pu
from ..model import BUILT_IN, Feeder, bus_of
from ..notes import noted
from ..service.terminals import customer_pu, find_terminals
from .form import one_phase_form

_THREE_PHASES = "the three-phase feeder"
_CURE = "keep its phases, with balanced=False"
_CLOSER = (
    "in the balanced equivalent, laterals keep their voltage drops and loads their laws, since the "
    f"papers' form is more than {WRONG_PU} p.u. from the three-phase feeder"
)


def _voltages_by_bus(feeder: Feeder) -> dict[str, list[float]]:
    """The customers' voltages; none if the power flow fails."""
    by_bus = defaultdict(list)
    if voltages_pu := solved_pu(feeder):
        for node, value in customer_pu(feeder, find_terminals(feeder), voltages_pu).items():
            by_bus[bus_of(node)].append(value)
    return by_bus


def _errors_pu(equivalent: Feeder, phases_pu: dict[str, list[float]]) -> dict[str, float]:
    """From the mean of each bus's phases. A lateral is excused the unbalance that it inherits."""
    means_pu = {bus: sum(values) / len(values) for bus, values in phases_pu.items()}
    whole = {bus for bus, values in phases_pu.items() if len(values) >= 3}
    unbalance_pu = max((abs(x - means_pu[bus]) for bus in whole for x in phases_pu[bus]), default=0)
    ours_pu = _voltages_by_bus(equivalent)
    return {
        f"{bus}.1": max(abs(sum(ours_pu[bus]) - mean_pu) - unbalance_pu * (bus not in whole), 0.0)
        for bus, mean_pu in means_pu.items()
    }


def _checked(feeder: Feeder, closer: bool, phases_pu: dict[str, list[float]]) -> Feeder:
    equivalent = one_phase_form(feeder, closer)
    try:
        worst = largest(_errors_pu(equivalent, phases_pu), _THREE_PHASES)
    except FeederError as error:
        raise FeederError(f"{feeder.name} has no balanced equivalent ({error}): {_CURE}") from None
    notes = [_CLOSER] * closer
    if worst.difference_pu > WORTH_A_NOTE_PU:
        notes.append(
            f"the balanced equivalent differs from the mean of the phases by up to "
            f"{worst.difference_pu} p.u., at bus {bus_of(worst.node)}"
        )
    return noted(equivalent, *notes, comparison=worst)


def balanced_equivalent(feeder: Feeder) -> Feeder:
    """One node for each bus, positive-sequence impedances, and loads of constant power.

    A lateral counts as three-phase, and a bank of one-phase units as one unit. If that is more than
    0.01 p.u. from the feeder at its nominal load, laterals keep their drops and loads their laws.
    If that is too, it is refused. The built-in feeders always keep the papers' form.
    """
    if all(bus.phases == (1,) for bus in feeder.buses):
        return feeder
    if not (phases_pu := _voltages_by_bus(feeder)):
        note = (
            "the balanced equivalent is unchecked: the feeder has no solution at its nominal load"
        )
        return noted(one_phase_form(feeder), note)
    for closer in (False, True):
        equivalent = _checked(feeder, closer, phases_pu)
        worst = equivalent.comparisons[-1]
        if worst.difference_pu <= WRONG_PU or feeder.name in BUILT_IN:
            return equivalent
    raise FeederError(
        f"the balanced equivalent of {feeder.name} would be {worst.difference_pu} p.u. from the "
        f"mean of the phases at bus {bus_of(worst.node)!r}, since its loads or regulators are too "
        f"unbalanced: {_CURE}"
    )
