"""From a case file and an item table to a checked `Case` and its Pyomo model."""
