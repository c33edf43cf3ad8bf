"""One file per paper: its own method, and the comparison with the optimum."""
