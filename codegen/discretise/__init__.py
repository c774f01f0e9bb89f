"""Finite volumes: schemes, fluxes, walls and their derivatives."""
