"""Branches of uniform equilibria, and curves of their special points."""
