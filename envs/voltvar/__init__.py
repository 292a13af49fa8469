"""Volt-VAR control on two timescales. The task, which loads pandas, is in `.task`."""

from .env import LineFlows, VoltVarEnv, VoltVarVectorEnv
from .flat import FlatAction, FlatVectorAction
from .graph import Graph
from .kernels.layout import COST_TERMS, MINUTES_PER_HOUR
from .kernels.observations import Entry, scale_taps, span
from .profiles.records import Site
from .scenario.settings import Scenario

__all__ = [
    "COST_TERMS",
    "MINUTES_PER_HOUR",
    "Entry",
    "FlatAction",
    "FlatVectorAction",
    "Graph",
    "LineFlows",
    "Scenario",
    "Site",
    "VoltVarEnv",
    "VoltVarVectorEnv",
    "scale_taps",
    "span",
]
