"""Guha and Singh: a closed form that shares one lot between warehouses."""

from lotwise.runners.guha.reproduction import METHODS, reproduce

__all__ = ["METHODS", "reproduce"]
