"""The kinds of term in an equation, one to a file, behind the interface of term.py."""
