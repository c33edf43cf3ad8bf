"""Soltan: a heuristic that trades one item's order against the others' under a shared limit."""

from lotwise.runners.soltan.method import trade_off
from lotwise.runners.soltan.reproduction import METHODS, reproduce

__all__ = ["METHODS", "reproduce", "trade_off"]
