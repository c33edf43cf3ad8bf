"""Finding local optima, and telling when there is none."""
