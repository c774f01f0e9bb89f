"""Pseudo-arclength continuation of any defining system."""
