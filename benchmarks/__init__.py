"""Side-by-side timings. `make bench` runs them all; docs/performance.md has the method."""

import os

# POT would import JAX, and every measured process would hold it.
os.environ["POT_BACKEND_DISABLE_JAX"] = "1"
