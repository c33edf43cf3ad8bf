"""The rule language of limits, costs, derived columns and formulas."""
