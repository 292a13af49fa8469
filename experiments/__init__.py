"""Run, evaluate and compare agents. The command line is in `.cli`."""

from .agent_check import check_agent
from .loading import Run, load_run

__all__ = ["Run", "check_agent", "load_run"]
