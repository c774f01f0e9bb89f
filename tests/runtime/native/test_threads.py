import os
import subprocess
import sys

import pytest

ON_ONE_CORE = """
import os
import kinegen as kg

kg.simulate  # OpenMP is loaded while it can see every core, so its threads will spin as they wait.
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
for method in ("rk", "imex"):
    settings = {"grid": kg.Grid([(0, 900)] * 2, 280), "until": 10, "every": 5, "method": method, "rtol": 1e-4}
    one, two = (kg.simulate("leslie_gower", "spirals", threads=n, **settings) for n in (1, 2))
    assert one.equals(two), method
"""


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="cannot choose cores")
@pytest.mark.slow
def test_threads_that_crowd_each_other_and_rest_give_the_same_result():
    environment = {name: value for name, value in os.environ.items() if "OMP_" not in name}
    subprocess.run([sys.executable, "-c", ON_ONE_CORE], env=environment, check=True)
