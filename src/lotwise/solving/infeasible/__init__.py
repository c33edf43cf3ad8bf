"""When no plan exists: which limits conflict, and how far each would have to move."""
