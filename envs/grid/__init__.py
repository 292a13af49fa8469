"""Feeders and their power flow."""

from .balanced.checked import balanced_equivalent
from .feeder_file import save_feeder
from .loading import load_feeder
from .model import Feeder
from .powerflow import FlowResult, PowerFlow

__all__ = [
    "Feeder",
    "FlowResult",
    "PowerFlow",
    "balanced_equivalent",
    "load_feeder",
    "save_feeder",
]
