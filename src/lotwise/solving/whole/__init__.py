"""Whole units and packs."""
