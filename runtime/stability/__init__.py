"""Uniform states and their linear and weakly nonlinear stability."""
