"""A file or a folder per paper: its own method, and the comparison with the optimum."""
