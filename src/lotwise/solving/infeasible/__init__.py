"""When no plan is found: whether that is proven, which limits conflict, and how to end it."""
