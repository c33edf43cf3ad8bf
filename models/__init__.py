"""One declarative Pyomo file per paper."""
