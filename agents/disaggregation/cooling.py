"""The PV that cooling hides: a load that runs whenever the sun shines looks like a smaller array.

A home that often rests at standby in the sun shows its whole array. One that never does shows only
a lower bound, and the sizes of its neighbours' arrays say how far above that the truth may lie.
"""

import numpy as np

_RESTLESS_KW = 0.35
"""A home whose quieter sunny hours are this far above standby probably hides some PV."""
_HIDDEN_SHARE = 0.25
"""The usual hidden PV, as a share of the community's cooling load."""
_TAIL = 3.0
_LEAST_SIZE_SPREAD = 0.05
_FEWEST_HOMES = 5
_QUANTILES = (np.arange(200) + 0.5) / 200


def hidden_pv_kw(
    effective_kw: np.ndarray, sunny_pv_kw: np.ndarray, unrest_kw: np.ndarray, cooling_kw: float
) -> np.ndarray:
    """Each home's expected PV under a high sun, beyond the `sunny_pv_kw` that its meter shows.

    It is zero or else of a Lomax distribution, and the true sizes are log-normal. Their spread is
    read from the larger arrays, which cooling distorts least.
    """
    if len(effective_kw) < _FEWEST_HOMES:
        return np.zeros(len(effective_kw))
    middle, large = np.quantile(np.log(effective_kw), [0.5, 0.8])
    spread = np.hypot((large - middle) / 0.84, _LEAST_SIZE_SPREAD)

    lomax = _TAIL * ((1 - _QUANTILES) ** (-1 / _TAIL) - 1)
    hidden_kw = np.r_[0, _HIDDEN_SHARE * cooling_kw * lomax][:, None]
    chance = np.clip(-np.expm1(-unrest_kw / _RESTLESS_KW), 0.02, 0.98)
    prior = np.vstack([1 - chance, np.tile(chance / len(lomax), (len(lomax), 1))])
    distance = (np.log(effective_kw * (1 + hidden_kw / sunny_pv_kw)) - middle) / spread
    posterior = prior * np.exp(-0.5 * (distance**2 - (distance**2).min(axis=0)))
    expected_kw = (posterior * hidden_kw).sum(axis=0) / posterior.sum(axis=0)
    room_kw = sunny_pv_kw * (np.exp(middle + spread) / effective_kw - 1)
    return np.minimum(expected_kw, room_kw.clip(0))
