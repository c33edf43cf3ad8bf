"""What can be proven of a program's formulas: ranges, direction and curvature."""
