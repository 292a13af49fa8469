"""The currents that loads and generators draw, by the law that `network.Branches` describes."""

from typing import Any

import numpy as np

from ..network import Branches
from .machine.memory import load
from .machine.packs import inlined, routine
from .machine.simd import (
    TINY,
    add_dot,
    add_product,
    exp,
    imag,
    inverse_sqrt,
    log,
    make_complex,
    real,
    subtract_product,
    where,
    zero_like,
)

# Columns of a law: these, then the numbers for real power and for reactive power. Limits are
# squared voltages, and like the rest are scaled to the nodes' base, which saves a product.
KIND, LOW, MINIMUM, MAXIMUM, LESS_G, LESS_B, PER_RATING, CUTOFF = range(8)
REAL_LAW, REACTIVE_LAW = 8, 17
Z, CURRENT, POWER, EXPONENTIAL, EXPONENT, BELOW, BRIDGE_Z, ABOVE, BRIDGE_CURRENT = range(9)
IMPEDANCE, ONE_MIXTURE, GENERAL = range(3)


def tabulate(branches: Branches) -> tuple[np.ndarray, np.ndarray]:
    """The distinct laws, and each branch's row among them.

    The stretch between the first two limits becomes an impedance plus a current.
    """
    law = np.pad(branches.law, [(0, 0), (0, 0), (0, 1)])
    low, minimum = branches.limits_pu[:, :1], branches.limits_pu[:, 1:2]
    at_low = law[:, :, BELOW] * low
    law[:, :, BRIDGE_Z] = (law[:, :, BRIDGE_Z] - at_low) / np.maximum(minimum - low, TINY)
    law[:, :, BRIDGE_CURRENT] = at_low - law[:, :, BRIDGE_Z] * low
    one = (law[:, 0] == law[:, 1]).all(axis=1) & (branches.cutoff_pu <= 0)
    one &= law[:, 0, EXPONENTIAL] == 0
    impedance = one & (law[:, 0, [Z, CURRENT, POWER, BELOW, ABOVE]] == [1, 0, 0, 1, 1]).all(axis=1)
    impedance &= branches.law[:, 0, BRIDGE_Z] == minimum[:, 0]
    rating = branches.rating_pu[:, None]
    law[:, :, EXPONENTIAL] *= rating ** -law[:, :, EXPONENT]
    law[:, :, [Z, BELOW, BRIDGE_Z, ABOVE]] /= rating[:, None] ** 2
    law[:, :, [CURRENT, BRIDGE_CURRENT]] /= rating[:, None]
    columns = (
        np.select([impedance, one], [IMPEDANCE, ONE_MIXTURE], GENERAL),
        (branches.limits_pu * rating) ** 2,
        -branches.stamped.real,
        -branches.stamped.imag,
        1 / rating,
        branches.cutoff_pu,
        law.reshape(-1, 18),
    )
    laws, rows = np.unique(np.column_stack(columns).astype(float), axis=0, return_inverse=True)
    return np.ascontiguousarray(laws), rows.ravel()


@inlined
def _mixture(law: np.ndarray, at: int, inverse: Any) -> Any:
    falling = add_product(load(law, at + CURRENT), inverse, load(law, at + POWER))
    return add_product(load(law, at + Z), inverse, falling)


@inlined
def _within_limits(law: np.ndarray, at: int, squared: Any, inverse: Any, factor: Any) -> Any:
    bridge = add_product(load(law, at + BRIDGE_Z), inverse, load(law, at + BRIDGE_CURRENT))
    factor = where(squared > law[MAXIMUM], load(law, at + ABOVE), factor)
    return where(squared > law[MINIMUM], factor, bridge)


@routine
def _general_factor(law: np.ndarray, at: int, squared: Any, inverse: Any) -> Any:
    factor, exponent = _mixture(law, at, inverse), law[at + EXPONENT] - 2.0
    if law[at + EXPONENTIAL] != 0.0:
        raised = inverse if exponent == -1.0 else zero_like(inverse) + 1.0
        if exponent != -1.0 and exponent != 0.0:  # OpenDSS's defaults need no logarithm
            raised = exp(log(squared) * (0.5 * exponent))
        factor = add_product(factor, law[at + EXPONENTIAL], raised)
    factor = _within_limits(law, at, squared, inverse, factor)
    if law[CUTOFF] > 0.0:
        factor = factor / (1.0 + exp(-1000.0 * (squared * inverse * law[PER_RATING] - law[CUTOFF])))
    return where(squared > law[LOW], factor, law[at + BELOW])


@inlined
def has_general(laws: np.ndarray) -> bool:
    """`tabulate` sorts the laws by kind."""
    return len(laws) > 0 and laws[len(laws) - 1, KIND] == GENERAL


@inlined
def drawn_current(law: np.ndarray, power_kva: Any, across_pu: Any, any_general: bool) -> Any:
    """What a branch draws, less what the admittance that is stamped across it does."""
    p = q = zero_like(across_pu) + law[REAL_LAW + Z]
    if law[KIND] > IMPEDANCE:
        squared = add_dot(TINY, across_pu, across_pu)
        inverse = inverse_sqrt(squared)
        if not any_general or law[KIND] < GENERAL:
            p = _within_limits(law, REAL_LAW, squared, inverse, _mixture(law, REAL_LAW, inverse))
            p = q = where(squared > law[LOW], p, law[REAL_LAW + BELOW])
        else:
            p = _general_factor(law, REAL_LAW, squared, inverse)
            q = _general_factor(law, REACTIVE_LAW, squared, inverse)
    conductance = add_product(law[LESS_G], real(power_kva), p)
    return make_complex(conductance, subtract_product(law[LESS_B], imag(power_kva), q)) * across_pu
