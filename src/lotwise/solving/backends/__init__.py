"""The solvers that lotwise drives: Ipopt in this process or outside it, and SCIP."""
