"""Compiled evaluation of expressions at many points."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from kinegen.codegen.emit.pointwise import pointwise_source
from kinegen.runtime.native.small_arrays import call_pointwise

from .cache import compiled

_NONE = np.empty(0)


class Pointwise:
    """Maps values of shape (len(variables), ...) and a parameter vector to an array (len(expressions), ...)."""

    def __init__(
        self, expressions: Iterable[sp.Expr], variables: Iterable[sp.Symbol], parameters: Iterable[sp.Symbol] = ()
    ) -> None:
        expressions = list(expressions)
        variables = list(variables)
        parameters = list(parameters)
        self._outputs = len(expressions)
        self._variables = len(variables)
        self._parameters = len(parameters)
        self._module = compiled(pointwise_source(expressions, variables, parameters))

    def __call__(self, values: ArrayLike, parameters: ArrayLike = _NONE) -> NDArray[np.float64]:
        """Each expression at each point."""
        points = np.asarray(values, np.float64, "C")
        constants = np.asarray(parameters, np.float64, "C")
        if points.shape[:1] != (self._variables,) or constants.shape != (self._parameters,):
            raise ValueError(f"expected {self._variables} variables and {self._parameters} parameters")
        out = np.empty((self._outputs, *points.shape[1:]))
        if out.size:
            call_pointwise(self._module.address, points, constants, out, out.size // self._outputs)
        return out
