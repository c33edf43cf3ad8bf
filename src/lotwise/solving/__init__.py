"""From a program to a re-checked `Solution`."""
