"""Cython text for schemes and for plain lists of expressions."""
