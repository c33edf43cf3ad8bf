"""Rewrites of a program. Each returns the new program and the way back."""
