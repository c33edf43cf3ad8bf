"""Pricing the shared limits, so that each block is a small problem of its own."""
