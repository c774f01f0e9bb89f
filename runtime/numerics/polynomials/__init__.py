"""The real solutions of algebraic kinetics, all of them, in exact arithmetic."""
