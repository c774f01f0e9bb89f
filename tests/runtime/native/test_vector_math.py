"""The inlined elementary functions against arbitrary-precision arithmetic."""

import ctypes
import platform

import mpmath
import numpy as np
import pytest

from kinegen.runtime.build.cache import compiled

CALLS = {
    "exp": "exp(a[i])",
    "log": "log(a[i])",
    "expm1": "expm1(a[i])",
    "log1p": "log1p(a[i])",
    "tanh": "tanh(a[i])",
    "sin": "sin(a[i])",
    "cos": "cos(a[i])",
    "power": "power(a[i], b[i])",
    "fitted": "fitted_diffusivity(a[i], b[i])",
}
SOURCE = "# cython: language_level=3\nfrom vector_math cimport *\n" + "".join(
    f"cdef void map_{name}(const double *a, const double *b, double *out, Py_ssize_t n) noexcept nogil:\n"
    f"    cdef Py_ssize_t i\n    for i in range(n):\n        out[i] = {call}\n{name}_address = <size_t>map_{name}\n"
    for name, call in CALLS.items()
)
SOURCE += """
cdef void map_blocks(const double *a, const double *b, double *out, Py_ssize_t n) noexcept nogil:
    exponentiate(out, 1.0, a, n >> 3)
exponentiate_address = <size_t>map_blocks
cdef void map_scaled(const double *a, const double *b, double *out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = a[i]
    exponentiate(out, b[0], out, n >> 3)
scaled_address = <size_t>map_scaled
"""
rng = np.random.default_rng(0)
SMALL = np.geomspace(1e-300, 0.9, 400) * np.resize([1, -1], 400)
SPECIAL = np.array([0.0, -0.0, 1, -1, 0.5, -2, 3, 5e-324, 1e-310, 709.78, 709.79, -745.1, -745.2,
                    1e4, -1e4, 1e15, -1e15, 1e100, -1e100, 1e308, -1e308, np.inf, -np.inf, np.nan])  # fmt: skip


@pytest.fixture(
    autouse=True, params=["", "-mno-avx512f", "-mno-avx2"] if platform.machine() == "x86_64" else [""], ids=repr
)
def _each_instruction_set(request, monkeypatch):
    monkeypatch.setenv("CFLAGS", request.param)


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
        ("expm1", 2, [np.r_[rng.uniform(-50, 709.7, 1000), rng.uniform(-2, 2, 1000), SMALL]]),
        ("log1p", 2, [np.r_[np.exp(rng.uniform(0, 709, 500)), rng.uniform(-1, 2, 1000), SMALL]]),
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


@pytest.mark.parametrize("name", ["exp", "exponentiate", "log", "expm1", "log1p", "tanh"])
def test_overflow_underflow_infinities_and_nan(name):
    values = np.tile(SPECIAL, 8)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(apply(name, values), getattr(np, name.removesuffix("onentiate"))(values), rtol=1e-15)


@pytest.mark.parametrize("factor", [-1.0, 0.3, -7.7, 1e-200, 1e200])
def test_a_factor_in_the_exponent_costs_no_more_than_its_rounding(factor):
    x = np.r_[rng.uniform(-700, 700, 400), rng.uniform(-2, 2, 400)] / factor
    with mpmath.workprec(120):
        exact = np.array([float(mpmath.exp(mpmath.mpf(factor) * value)) for value in x])
    assert np.all(abs(apply("scaled", x, [factor]) / exact - 1) <= (2 + abs(factor * x) / 2) * np.finfo(float).eps)


@pytest.mark.parametrize("wild", [np.nan, np.inf, -800.0])
def test_an_exponential_does_not_depend_on_its_neighbours(wild):
    """Tiles hold stale numbers beside the grid's, and those differ with the threads."""
    x = np.r_[rng.uniform(-300, 300, 4000), rng.uniform(-2, 2, 4000)]
    ordinary = np.arange(x.size) % 8 != 5
    calm, disturbed = (apply("scaled", values, [-0.7]) for values in (x, np.where(ordinary, x, wild / 0.7)))
    np.testing.assert_array_equal(calm[ordinary], disturbed[ordinary])


@pytest.mark.parametrize("blocks", range(1, 8))
def test_a_row_of_any_length_is_exponentiated_in_place_up_to_the_limits(blocks):
    for centre in (0, -690, -705, -740, 690, 705):
        x = rng.uniform(-4, 4, 8 * blocks) + centre * (rng.random(8 * blocks) < 0.1)
        np.testing.assert_allclose(apply("scaled", -x, [-1.0]), np.exp(x), rtol=5e-16, atol=5e-324)


def test_the_fitted_diffusivity_is_as_exact_as_its_peclet_number():
    p = np.r_[np.exp(rng.uniform(-40, 6.5, 2000)), rng.uniform(0, 3, 2000)]
    with mpmath.workprec(120):
        exact = np.array([float(value / mpmath.expm1(value)) for value in map(mpmath.mpf, p)])
    assert np.all(abs(apply("fitted", np.ones_like(p), -p) / exact - 1) <= (3 + p / 2) * np.finfo(float).eps)
    assert list(apply("fitted", [2, 0, 0, 1], [0, 0, 3, 1e9])) == [2, 0, 0, 0]


def test_special_powers():
    bases = [0.0, 1, -1, 0.5, -2, 3, 1e-310, 1e308, np.inf, np.nan]
    a, b = np.meshgrid(bases, [0.0, 1, -1, 0.5, -2, 3, 2.5, 1e300, np.inf, -np.inf, np.nan])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(apply("power", a, b), a**b, rtol=1e-15)
