"""The bitbandit agent, for MicroPython boards and for CPython. See docs/agent.md."""

from .agent import Agent
from .policy import Decision

__all__ = ["Agent", "Decision"]
