"""One folder per paper: its cases, item tables and printed numbers."""
