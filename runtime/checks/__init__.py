"""Compiled kernels against the equations and the analysis that were derived from the same spec."""
