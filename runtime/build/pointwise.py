"""Compiled evaluation of expressions at many points."""

from __future__ import annotations

import ctypes
from collections.abc import Iterable

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from kinegen.codegen.emit.pointwise import pointwise_source

from .cache import compiled

# The inputs are passed as bytes, which spares asking NumPy for their addresses.
_Function = ctypes.PYFUNCTYPE(None, ctypes.c_char_p, ctypes.c_char_p, ctypes.c_void_p, ctypes.c_ssize_t)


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
        module = compiled(pointwise_source(expressions, variables, parameters))
        self._function = _Function(module.address)

    def __call__(self, values: ArrayLike, parameters: ArrayLike = ()) -> NDArray[np.float64]:
        """Each expression at each point."""
        points = np.asarray(values, np.float64)
        constants = np.asarray(parameters, np.float64)
        if points.shape[:1] != (self._variables,) or constants.shape != (self._parameters,):
            raise ValueError(f"expected {self._variables} variables and {self._parameters} parameters")
        out = np.empty((self._outputs, *points.shape[1:]))
        if out.size:
            target = ctypes.byref(ctypes.c_char.from_buffer(out.data))
            self._function(points.tobytes(), constants.tobytes(), target, out.size // self._outputs)
        return out
