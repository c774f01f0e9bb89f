"""Numbers and tables for people, as text and for notebooks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape


def state_text(state: Mapping[str, float], digits: int = 6) -> str:
    return ", ".join(f"{name} = {value:.{digits}g}" for name, value in state.items())


def eigenvalues_text(eigenvalues: Iterable[complex], digits: int = 6) -> str:
    """Each conjugate pair once."""
    values = list(eigenvalues)
    parts = []
    for value in values:
        paired = value.conjugate() in values
        if value.imag == 0 or value != value:
            parts.append(f"{value.real + 0:.{digits}g}")
        elif value.imag > 0 or not paired:
            sign = "+-" if paired else "+" if value.imag > 0 else "-"
            parts.append(f"{value.real + 0:.{digits}g} {sign} {abs(value.imag):.{digits}g}i")
    return ", ".join(parts)


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]], notes: Iterable[str] = ()) -> str:
    """The classes keep a notebook from reading dollar signs in a name as mathematics."""
    head = "".join(f"<th>{escape(cell)}</th>" for cell in header)
    body = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows)
    below = "".join(f"<p>{escape(note)}</p>" for note in notes)
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}{below}</div>'
