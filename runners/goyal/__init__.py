"""Goyal and Pandey: four steps to a price and an order for stock on display."""

from lotwise.runners.goyal.reproduction import METHODS, reproduce

__all__ = ["METHODS", "reproduce"]
