"""The kinds of term in an equation."""
