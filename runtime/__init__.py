"""Compile, step, analyse, continue and store."""
