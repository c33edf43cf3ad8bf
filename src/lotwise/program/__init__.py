"""From a Pyomo model to a numeric program that is evaluated over whole columns."""
