"""Identifiers for generated code. A user's name shapes one, but its text never reaches the compiler as it is."""

from __future__ import annotations

import keyword
import re
import unicodedata

# Cython's own words, the functions of vector_math.pxd, and the variables of the templates.
_RESERVED = frozenset(
    {*keyword.kwlist, *keyword.softkwlist}
    | set(
        """
        DEF IF ELIF ELSE NULL api bint by cdef char cimport complex const cpdef cppclass ctypedef cython double enum
        exec extern float fused gil include inline int long namespace new noexcept nogil object operator packed print
        public range readonly short signed size_t sizeof struct union unsigned void volatile
        where square maximum minimum positive_part sign heaviside mod exp log power tanh sin cos drift_flux
        fitted_diffusivity fitted_slope drift_share sqrt fabs floor ceil tan asin acos atan atan2 sinh cosh asinh acosh
        absolute by_sign added_diffusivity corrected_flux resolved_flux if_missing any_missing limited_slope upwinding
        upwinding_by_diffusivity upwinding_by_drift imbalance imbalance_by_net imbalance_by_part slope_by_behind
        slope_by_ahead slope_by_ripple
        exponentiate atanh erf erfc expm1 log1p INFINITY NAN WIDTH prefetch
        i n row c begin end block lane new_cells new_faces out base weight view target time count values parameters
        state_west2 state_east2 land_west2 land_east2
        state state_west state_east cell cell_west cell_east face face_west land land_west land_east
        """.split()  # noqa: SIM905
    )
)
_LONGEST = 40


class Names:
    """Hands out distinct identifiers."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._counts: dict[str, int] = {}

    def new(self, hint: str) -> str:
        """An identifier like the hint, with a number added if that is taken."""
        stem = identifier(hint)
        name = f"{stem}_" if stem in _RESERVED else stem
        while name in self._taken:
            self._counts[stem] = self._counts.get(stem, 1) + 1
            name = f"{stem}_{self._counts[stem]}"
        self._taken.add(name)
        return name


def identifier(text: str) -> str:
    """The text in ASCII letters, digits and single underscores: `θ` gives `theta`, and `D_{u}` gives `D_u`."""
    in_ascii = "".join(c if c.isascii() else unicodedata.name(c, "_").split()[-1].lower() for c in text)
    name = "_".join(re.findall(r"[A-Za-z0-9]+", in_ascii))[:_LONGEST].rstrip("_")
    return name if name[:1].isalpha() else f"v{name}"
