import numpy as np
import pytest
import sympy as sp

from kinegen import x, y
from kinegen.codegen.language.validate import FUNCTIONS
from kinegen.runtime.numerics.formulas import evaluate
from kinegen.runtime.numerics.intervals import bounds

EXPRESSIONS = [
    *(function(x) for function in FUNCTIONS if 1 in function.nargs and function is not sp.Piecewise),
    *(x**power for power in (2, 3, -1, -2, 0.5, -1.5)),
    *(2**x, sp.Abs(x) ** y, x * y, x - y, sp.atan2(y, x), sp.Mod(x, 0.7), sp.Max(x, y), sp.Min(x, y)),
    sp.Piecewise((x, (y > 0) & (y < 1)), (5, (y >= 2) | (y <= -2)), (-5, True)),
]


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=str)
def test_bounds_hold_every_value_and_are_tight(expression):
    random = np.random.default_rng(0)
    lows = random.uniform(-4, 4, (2, 300))
    widths = random.uniform(0, 1, (2, 300)) ** 2
    low, high = bounds(expression, dict(zip((x, y), zip(lows, lows + widths, strict=True), strict=True)), {})
    places = lows + widths * random.uniform(0, 1, (400, 2, 300))
    values = evaluate(expression, {x: places[:, 0], y: places[:, 1]})
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    defined = np.isfinite(least)
    assert (low <= least + 1e-12)[defined].all()
    assert (high >= most - 1e-12)[defined].all()
    assert np.median(high[defined] - low[defined] - 1.2 * (most - least)[defined]) <= 0
