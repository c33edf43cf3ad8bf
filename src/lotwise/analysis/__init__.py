"""Questions that take one or many solves to answer."""
