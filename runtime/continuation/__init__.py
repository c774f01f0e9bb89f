"""Bifurcation diagrams: one arclength continuation, and the defining systems that it follows."""
