"""Bounds from SCIP."""
