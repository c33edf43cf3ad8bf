"""Pyomo to `Program`, by the vector route or the general one."""
