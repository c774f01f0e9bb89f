"""Steady states of the discretised PDE: their branches, their stability, and the switches between them."""
