from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinegen.codegen.discretise.scheme import Scheme
from kinegen.codegen.emit.stencil import Source
from kinegen.runtime.stepping import tableaus

_Array = NDArray[np.float64]
_Indices = NDArray[np.int64]
_Provider = Callable[[str], Stepper]

METHODS: tuple[str, ...]

DENSE_AXIS: int
DENSE_PADDING: int

class Rate: ...

class BoundKernel(Rate):
    def __init__(
        self,
        module: ModuleType,
        scheme: Scheme,
        source: Source,
        size: Sequence[int],
        periodic: Sequence[bool],
        parameters: Sequence[float],
        land: _Array,
        threads: int,
        l2_cache: int,
        traces: list[tuple[int, int]],
    ) -> None: ...
    def __call__(self, t: float, state: _Array) -> _Array: ...

class Operation:
    def __call__(self) -> None: ...

class MatrixTransform(Operation):
    def __init__(
        self, source: _Array, target: _Array, shape: Sequence[int], matrices: _Array, forward: bool
    ) -> None: ...

class Calls(Operation):
    def __init__(self, functions: Sequence[Callable[[], None]]) -> None: ...

class GeneratedLoop(Operation):
    def __init__(
        self, address: int, values: list[_Array], results: list[_Array], parameters: Sequence[float], threads: int
    ) -> None: ...

class Scaling(Operation):
    def __init__(
        self,
        source: _Array,
        target: _Array,
        coefficient: float,
        adds: bool,
        factors: _Array | None = None,
        origins: _Indices | None = None,
        inner: int = 1,
    ) -> None: ...

class ModalRate(Rate):
    def __init__(self, program: Any, size: Sequence[int], threads: int) -> None: ...
    def __call__(self, t: float, state: _Array) -> _Array: ...

class Workspace:
    def __init__(self, rate: Rate) -> None: ...

class Tolerance:
    def __init__(self, space: Workspace, rtol: float, rules: _Array) -> None: ...

class Solver: ...

class BandedSolver(Solver):
    def __init__(self, space: Workspace, block: int, places: _Indices, unknowns: _Indices) -> None: ...

class KrylovSolver(Solver):
    def __init__(
        self,
        space: Workspace,
        tolerance: Tolerance,
        jacobian: BoundKernel,
        entries: _Indices,
        sizes: Sequence[Sequence[int]],
        couples: bool,
    ) -> None: ...

class Stepper:
    work: float

class RungeKutta(Stepper):
    def __init__(self, rate: BoundKernel, space: Workspace, tableau: tableaus.Explicit) -> None: ...

class Exponential(Stepper):
    def __init__(self, rate: ModalRate, space: Workspace, tableau: tableaus.Exponential) -> None: ...

class Strides(RungeKutta): ...

class Chebyshev(Stepper):
    def __init__(self, rate: BoundKernel, space: Workspace, rtol: float) -> None: ...

class Rosenbrock(Stepper):
    def __init__(
        self,
        rate: BoundKernel,
        tolerance: Tolerance,
        tableau: tableaus.LinearlyImplicit,
        jacobian: BoundKernel,
        solver: Solver,
        forced: list[int],
    ) -> None: ...

class Switches:
    def __init__(
        self, watch: BoundKernel, tolerance: Tolerance, modes: _Array, table: _Indices, sloped: _Indices
    ) -> None: ...

class Driver:
    t: float
    state: _Array
    rejected_state: _Array
    absolute_tolerances: _Array
    report: dict[str, Any]
    peaks: _Array
    has_finite_rate: bool
    fault: str | None
    culprit: int
    reached: int
    switching_steps: int
    sliding_constraints: int
    chooses_method: bool
    guard: Any
    def set_switches(self, switches: Switches) -> None: ...
    def set_guard(self, guard: Any) -> None: ...
    def advance(self, times: _Array, states: _Array, singly: bool = False) -> None: ...
    def set_state(self, state: _Array, forget_peaks: bool = False) -> None: ...
    def snapshot(self) -> dict[str, _Array]: ...
    def restore(self, snapshot: Mapping[str, _Array]) -> None: ...

class FixedDriver(Driver):
    lands_exactly: bool
    def __init__(
        self,
        rate: Rate,
        space: Workspace,
        tolerance: Tolerance,
        provide: _Provider,
        method: str,
        dt: float,
        fallback: str | None,
    ) -> None: ...
    def start_safely(self) -> None: ...
    def verify(self) -> None: ...

class AdaptiveDriver(Driver):
    def __init__(
        self,
        rate: Rate,
        space: Workspace,
        tolerance: Tolerance,
        provide: _Provider,
        method: str,
        candidates: dict[str, float],
    ) -> None: ...

ENSEMBLE_LANES: int

class Observer: ...

class Ranges(Observer):
    least: _Array
    most: _Array
    integral: _Array
    def __init__(self, members: int, fields: int) -> None: ...

class Swings(Observer):
    def __init__(self, level: _Array, noise: _Array) -> None: ...
    def maxima(self) -> _Array: ...
    def returns(self) -> _Array: ...

class Stretches(Observer):
    logs: _Array
    def __init__(self, members: int, is_marked: NDArray[np.bool_]) -> None: ...

class Ensemble:
    def __init__(
        self,
        kernel: Any,
        tableau: list[list[float]],
        dense_weights: tuple[float, ...],
        rules: _Array,
        fields: int,
        rtol: float,
        longest_step: float,
    ) -> None: ...
    def advance(
        self, times: _Array, values: _Array, states: _Array, peaks: _Array, observer: Observer | None = None
    ) -> NDArray[np.bool_]: ...
