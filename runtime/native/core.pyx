"""The compiled part of the runtime: kernels on grids, time steppers, linear solvers and the driver."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, copysign, exp, fabs, floor, fmax, fmin, fmod, ilogb, isfinite, isnan, ldexp, log, pow, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

import os

import numpy as np

include "declarations.pxi"
include "rate.pxi"
include "stencil/kernels.pxi"
include "spectral/operations.pxi"
include "spectral/rate.pxi"
include "steppers/tolerance.pxi"
include "steppers/explicit.pxi"
include "solvers/solvers.pxi"
include "steppers/rosenbrock.pxi"
include "steppers/exponential.pxi"
include "steppers/stiffness.pxi"
include "steppers/thresholds.pxi"
include "steppers/switches.pxi"
include "steppers/driver.pxi"
include "steppers/fixed.pxi"
include "steppers/adaptive.pxi"
include "ensemble/ensemble.pxi"
include "ensemble/quartic.pxi"
include "ensemble/observers.pxi"

os.register_at_fork(after_in_child=lambda: after_fork_in_child())
