"""The Volt-VAR curve of IEEE 1547-2018, at its default settings for category B."""

import numpy as np

CURVE = np.array([(0.92, 0.44), (0.98, 0.0), (1.02, 0.0), (1.08, -0.44)])
"""Voltages in p.u., and the reactive power there as a share of the inverter's rating."""


def curve(voltage_pu: np.ndarray | float) -> np.ndarray:
    return np.interp(voltage_pu, *CURVE.T)
