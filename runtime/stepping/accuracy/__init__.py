"""Runs to a given accuracy: the problem is solved at several resolutions, which vouch for one another."""
