"""Run, evaluate and compare agents. The command line is in `.cli`."""

from .agent_check import check_agent

__all__ = ["check_agent"]
