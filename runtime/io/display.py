"""Numbers and tables for people, as text and for notebooks."""

from __future__ import annotations

import cmath
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any


def state_text(state: Mapping[str, float], digits: int = 6) -> str:
    """A uniform state, as in "u = 3, v = 1.66667"."""
    return ", ".join(f"{name} = {value:.{digits}g}" for name, value in state.items())


def labels_text(labels: Mapping[str, Any]) -> str:
    """The place of one run in a sweep, as in "a=0.5, K=map.csv"."""
    texts = {name: f"{value:.10g}" if isinstance(value, float) else value for name, value in labels.items()}
    return ", ".join(f"{name}={text}" for name, text in texts.items())


def eigenvalues_text(eigenvalues: Iterable[complex], digits: int = 6) -> str:
    """A list of eigenvalues, with each conjugate pair written once, as in "-1 +- 2i"."""
    values = list(eigenvalues)
    parts = []
    for value in values:
        real = f"{value.real + 0:.{digits}g}"  # Adding zero turns -0 into 0.
        imaginary = f"{abs(value.imag):.{digits}g}i"
        if value.imag == 0 or cmath.isnan(value):
            parts.append(real)
        elif value.conjugate() not in values:
            parts.append(f"{real} {'+' if value.imag > 0 else '-'} {imaginary}")
        elif value.imag > 0:
            parts.append(f"{real} +- {imaginary}")
    return ", ".join(parts)


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]], notes: Iterable[str] = ()) -> str:
    """A table for a notebook, with notes below. Its classes keep dollar signs from being read as mathematics."""
    head = "".join(f"<th>{escape(cell)}</th>" for cell in header)
    body = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows)
    below = "".join(f"<p>{escape(note)}</p>" for note in notes)
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}{below}</div>'
