import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

class Condensation:
    def __init__(
        self,
        values: _Array,
        slopes: _Array,
        durations: _Array,
        rates: _Array,
        jacobians: _Array,
        by_parameter: _Array,
        scales: _Array,
        phases: _Array,
        row: _Array,
    ) -> None: ...
    def solve(self, right: _Array) -> _Array: ...
    def sign(self) -> float: ...

def runge_kutta_transfers(tableau: _Array, lengths: _Array, jacobians: _Array, scales: _Array) -> _Array: ...
def partial_products(factors: _Array, limit: float) -> _Array: ...
