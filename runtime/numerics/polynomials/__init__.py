"""The real solutions of algebraic kinetics, all of them, in exact arithmetic.

equations.py writes the kinetics as polynomials, and faces.py splits those by which unknowns vanish. Each part is then
solved by elimination (groebner.py, modular.py, univariate.py, real_roots.py) or by interval arithmetic (boxes.py).
"""
