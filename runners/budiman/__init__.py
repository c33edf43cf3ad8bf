"""Budiman et al.: two ways to find the multiplier for decaying stock in one store."""

from lotwise.runners.budiman.reproduction import METHODS, reproduce

__all__ = ["METHODS", "reproduce"]
