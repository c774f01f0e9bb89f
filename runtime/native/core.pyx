"""The compiled part of the runtime: kernels on grids, time steppers, linear solvers and the driver."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, exp, fabs, floor, fmax, fmin, fmod, ilogb, isfinite, ldexp, log, pow, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

import os

import numpy as np

include "declarations.pxi"
include "kernels.pxi"
include "tolerance.pxi"
include "explicit.pxi"
include "solvers.pxi"
include "rosenbrock.pxi"
include "stiffness.pxi"
include "driver.pxi"
include "fixed.pxi"
include "adaptive.pxi"

os.register_at_fork(after_in_child=lambda: after_fork_in_child())
