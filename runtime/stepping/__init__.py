"""Time stepping: methods, tolerances, and the loop that records a run."""
