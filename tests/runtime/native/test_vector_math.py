"""The inlined elementary functions against arbitrary-precision arithmetic."""

import ctypes

import mpmath
import numpy as np
import pytest

from kinegen.runtime.cache import compiled

CALLS = {
    "exp": "exp(a[i])",
    "log": "log(a[i])",
    "tanh": "tanh(a[i])",
    "sin": "sin(a[i])",
    "cos": "cos(a[i])",
    "power": "power(a[i], b[i])",
}
SOURCE = "# cython: language_level=3\nfrom vector_math cimport *\n" + "".join(
    f"cdef void map_{name}(const double *a, const double *b, double *out, Py_ssize_t n) noexcept nogil:\n"
    f"    cdef Py_ssize_t i\n    for i in range(n):\n        out[i] = {call}\n{name}_address = <size_t>map_{name}\n"
    for name, call in CALLS.items()
)
SOURCE += """
cdef void map_blocks(const double *a, const double *b, double *out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = a[i]
    exponentiate(out, n >> 3)
exponentiate_address = <size_t>map_blocks
"""
rng = np.random.default_rng(0)
SPECIAL = np.array([0.0, -0.0, 1, -1, 0.5, -2, 3, 5e-324, 1e-310, 709.78, 709.79, -745.1, -745.2,
                    1e4, -1e4, 1e308, -1e308, np.inf, -np.inf, np.nan])  # fmt: skip


def apply(name, a, b=None):
    a = np.ascontiguousarray(a, float)
    b, out = a if b is None else np.ascontiguousarray(b, float), np.empty_like(a)
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_ssize_t)
    function(getattr(compiled(SOURCE), f"{name}_address"))(a.ctypes.data, b.ctypes.data, out.ctypes.data, a.size)
    return out


@pytest.mark.parametrize(
    ("name", "ulp", "arguments"),
    [
        ("exp", 1.1, [np.r_[rng.uniform(-745, 709.7, 3000), rng.uniform(-2, 2, 3000)]]),
        ("exponentiate", 1.1, [np.r_[rng.uniform(-745, 709.7, 3000), rng.uniform(-2, 2, 3000)]]),
        ("log", 1.1, [np.r_[np.exp(rng.uniform(-744, 709, 2000)), rng.uniform(0.5, 2, 2000)]]),
        ("tanh", 3, [np.r_[rng.uniform(-21, 21, 2000), np.exp(rng.uniform(-40, 0, 2000))]]),
        ("sin", 2, [np.r_[rng.uniform(-7, 7, 2000), rng.uniform(-1e9, 1e9, 1000), np.pi * np.arange(1, 99)]]),
        ("cos", 2, [np.r_[rng.uniform(-7, 7, 2000), rng.uniform(-1e9, 1e9, 1000)]]),
        ("power", 2, [np.exp(rng.uniform(-30, 30, 4000)), rng.uniform(-20, 20, 4000)]),
    ],
)
def test_accuracy(name, ulp, arguments):
    with mpmath.workprec(120):
        for value, *at in zip(apply(name, *arguments), *arguments, strict=True):
            exact = getattr(mpmath, name.removesuffix("onentiate"))(*map(mpmath.mpf, at))
            assert abs(mpmath.mpf(value) - exact) <= ulp * mpmath.mpf(np.spacing(abs(float(exact)))), at


@pytest.mark.parametrize("name", ["exp", "exponentiate", "log", "tanh"])
def test_overflow_underflow_infinities_and_nan(name):
    values = np.tile(SPECIAL, 8)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(apply(name, values), getattr(np, name.removesuffix("onentiate"))(values), rtol=1e-15)


def test_special_powers():
    bases = [0.0, 1, -1, 0.5, -2, 3, 1e-310, 1e308, np.inf, np.nan]
    a, b = np.meshgrid(bases, [0.0, 1, -1, 0.5, -2, 3, 2.5, 1e300, np.inf, -np.inf, np.nan])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(apply("power", a, b), a**b, rtol=1e-15)
