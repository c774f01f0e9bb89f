"""Compiled code that all models share, and the headers that generated kernels include."""
