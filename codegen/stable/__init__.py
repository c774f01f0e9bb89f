"""Rewrite expressions into equal ones that floating point evaluates well, and leave all others as they are."""
