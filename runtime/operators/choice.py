"""The one place that chooses a discretisation, so that nothing above it needs to know which it has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from kinegen.codegen.language.boundary import Walls
from kinegen.codegen.model import Model
from kinegen.runtime.build.machine import thread_count
from kinegen.runtime.problem.domain import Domain
from kinegen.runtime.problem.problem import Problem

from .operator import Operator
from .spectral.operator import SpectralOperator
from .stencil import StencilOperator


def operator_of(problem: Problem) -> Operator:
    """The problem's equations on its cells."""
    threads = thread_count(problem.settings.threads)
    return operator_on(problem.model, problem.domain, problem.values, problem.walls, threads)


def operator_on(model: Model, domain: Domain, values: Mapping[sp.Symbol, Any], walls: Walls, threads: int) -> Operator:
    """`operator_of` for parts that are already resolved, as those stored with a run are."""
    if domain.is_spectral:
        return SpectralOperator(model, domain, values, walls, threads)
    return StencilOperator(model, domain, values, walls, threads)
