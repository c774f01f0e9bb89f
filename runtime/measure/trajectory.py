"""A compiled driver that hands back whole states, for measurements that steer a run themselves."""

from __future__ import annotations

import numpy as np

from kinegen.codegen.errors import KinegenError
from kinegen.runtime.native.core import FixedDriver
from kinegen.runtime.numerics.arrays import Array
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.stepping import faults
from kinegen.runtime.stepping.drivers import driver_for
from kinegen.runtime.stepping.methods import Stepping


class Trajectory:
    """A run from `state`, whose faults are raised as errors. `until`, if given, is a time that must be within reach."""

    def __init__(self, operator: Operator, stepping: Stepping, state: Array, until: float | None = None) -> None:
        faults.check_start(operator, state)
        self.operator = operator
        self.stepping = stepping
        self.driver = driver_for(operator, stepping)
        self.driver.set_state(state)
        self._start_size = float(abs(state).max()) or 1.0
        self._pace = None if until is None else faults.Pace(operator, self.driver, until)
        if isinstance(self.driver, FixedDriver):
            self.driver.start_safely()
            self._raise_fault(None)

    def through(self, times: Array) -> Array:
        """Advance through the times, and give the state at each."""
        states = np.empty((len(times), self.operator.size))
        done = 0
        pace = self._pace or faults.Pace(self.operator, self.driver, times[-1])
        while done < len(times):
            self.driver.advance(times[done:], states[done:])
            done += self.driver.reached
            self._raise_fault(pace if done < len(times) else None)
        return states

    def _raise_fault(self, pace: faults.Pace | None) -> None:
        if self.driver.fault:
            raise KinegenError(faults.explain(self.driver, self.operator, self.stepping, self._start_size))
        if pace and (message := pace.reason_to_give_up(self.driver)):
            raise KinegenError(message)
