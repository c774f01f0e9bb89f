"""Checksums of all that decides a sweep's results, which are the same in every process.

Stored files hold them, so what goes into one may not change within a format.
"""

from __future__ import annotations

import dataclasses
import dis
import hashlib
import json
from argparse import Namespace
from collections.abc import Iterator, Mapping
from functools import partial
from numbers import Real
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.language.operators import Noise
from kinegen.codegen.model import Model
from kinegen.codegen.serialise import stored_members

from .job import Job

CODE = "functions"  # The part whose change `same_measure=True` can vouch for.


def identity_of(job: Job) -> dict[str, str]:
    """A checksum for each part of the job, under the words that name that part in a message."""
    problem = job.problem
    measures = job.measures
    describe = _Description()
    settings = {**vars(problem.settings), "boundary": problem.boundary}
    varied = job.change(0).parameters
    stop = settings.pop("stop")
    is_code = callable(stop) and not isinstance(stop, sp.Basic)
    del settings["threads"]
    parts = {
        "equations": list(job.model.equations.items()),
        "fixed parameters": {symbol: value for symbol, value in problem.parameters.items() if symbol not in varied},
        "initial values": problem.initial,
        "varied values": [[axis.labels, axis.changes] for axis in job.axes],
        "grid": problem.grid,
        "run settings": {name: value for name, value in settings.items() if value is not None},
        "stop rule": CODE if is_code else stop,
        "measures": [measures.named, list(measures.functions), measures.transient, measures.chooses_times],
        CODE: [*measures.functions.values(), stop if is_code else None],
    }
    return {name: _checksum(json.dumps(describe(part)).encode()) for name, part in parts.items()}


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


class _Description:
    """Anything as JSON data, without what differs between processes: addresses, line numbers, sympy's counters."""

    def __init__(self) -> None:
        self._draws: dict[sp.Basic, int] = {}
        self._within: list[int] = []  # The containers being described, one of which may hold itself.

    def __call__(self, value: Any) -> Any:
        if value is None or isinstance(value, (bool, str)):
            return value
        if isinstance(value, sp.Basic):
            for draw in sorted(value.atoms(Noise), key=lambda noise: noise.dummy_index):
                self._draws.setdefault(draw, len(self._draws))
            return self._expression(value)
        if isinstance(value, Real):
            return repr(float(value))
        if id(value) in self._within:
            return "itself"
        self._within.append(id(value))
        try:
            return self._container(value)
        finally:
            self._within.pop()

    def _expression(self, node: sp.Basic) -> Any:
        """A tree of class names. Each `noise()` is known by the order in which it was first met."""
        if node in self._draws:
            return ["noise", self._draws[node]]
        if node.is_Symbol:
            return [type(node).__name__, node.name, node.is_nonnegative]
        if node.is_Number:
            return repr(float(node))
        parts = [self._expression(part) for part in node.args]
        return [type(node).__name__, sorted(parts, key=repr) if node.is_Add or node.is_Mul else parts]

    def _container(self, value: Any) -> Any:
        """Arrays, collections and records, by their content."""
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            return [value.shape, _checksum(value.astype("<f8").tobytes())]
        if isinstance(value, (np.ndarray, np.generic, sp.MatrixBase)):
            return self(value.tolist())
        if hasattr(type(value), "dims") and hasattr(type(value), "coords"):
            if hasattr(value, "data_vars"):
                return self(dict(value.variables))
            return self([value.values, dict(value.coords.variables)])
        if isinstance(value, Mapping):
            return sorted(([self(key), self(item)] for key, item in value.items()), key=repr)
        if isinstance(value, (list, tuple)):
            return [self(item) for item in value]
        if isinstance(value, (set, frozenset)):
            return sorted(map(self, value), key=repr)
        if isinstance(value, Model):
            return self([value.equations, value.parameters, value.scenarios])
        if isinstance(value, (slice, range, complex, bytes)):
            return repr(value)
        if dataclasses.is_dataclass(value) and not isinstance(value, type) and not callable(value):
            return [type(value).__name__, self(list(stored_members(value).values()))]
        return self._code(value)

    def _code(self, value: Any) -> Any:
        """Functions by their bytecode and the values that they use; anything unknown by its name alone."""
        if isinstance(value, CodeType):
            return [value.co_code.hex(), value.co_names, self(value.co_consts)]
        if isinstance(value, FunctionType):
            return self([value.__code__, value.__defaults__, value.__kwdefaults__, list(_surroundings(value))])
        if isinstance(value, partial):
            return self([value.func, value.args, value.keywords])
        if isinstance(value, MethodType):
            return self([value.__func__, getattr(value.__self__, "__dict__", None)])
        if not isinstance(value, (type, ModuleType)):
            if isinstance(type(value).__call__, FunctionType):
                return self([type(value).__call__, getattr(value, "__dict__", None)])
            if isinstance(value, (SimpleNamespace, Namespace)) or type(value).__module__ == "__main__":
                return [type(value).__name__, self(getattr(value, "__dict__", None))]
            if hasattr(type(value), "__array__"):
                return self(np.asarray(value))
        return str(getattr(value, "__name__", type(value).__name__))


def _surroundings(function: FunctionType) -> Iterator[Any]:
    """What a function takes from outside itself. Functions from other modules count by their names alone."""
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:
            yield None
    if (function.__module__ or "").partition(".")[0] == "kinegen":
        return
    for name in sorted(set(_names(function.__code__)) & function.__globals__.keys()):
        found = function.__globals__[name]
        is_foreign = isinstance(found, FunctionType) and found.__module__ != function.__module__
        yield found.__qualname__ if is_foreign else found


def _names(code: CodeType) -> Iterator[str]:
    """The globals that the code reads, as opposed to attributes that happen to share a global's name."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
