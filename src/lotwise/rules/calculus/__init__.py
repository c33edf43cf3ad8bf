"""Integrals, derivatives, series and stock equations: as algebra, and by adaptive integration."""
