"""The two passes together."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from .cancellation import without_cancellation
from .singularities import without_singularities


def stable_rates(rates: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    """Each field's rate, with no removable singularity, and no terms that cancel as a field vanishes."""
    fields = frozenset(rates)
    return {u: without_cancellation(without_singularities(rate, fields), fields) for u, rate in rates.items()}
