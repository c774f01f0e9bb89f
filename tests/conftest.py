import os

import matplotlib
from hypothesis import HealthCheck, settings

matplotlib.use("agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Tests run side by side, so idle threads must sleep rather than spin.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
