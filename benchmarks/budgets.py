"""By how much a sweep overruns its budget, and how soon it settles Sinkhorn, with real workers.

Each sweep is the command `sweep run` in a process of its own, on two local workers. Its time
includes starting Python and writing the report.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import sweep
from benchmarks.timing import header, row

_BUDGET = 20
_START = {"n": [8, 10, 12], "instance": {"range": 3}}
_EXPLORED = {"grid": _START, "explore": {"n": 1000, "instance": 30}}
_SINKHORN = {
    "problem": "mnist_pair",
    "grid": {"n": [49, 100, 196], "eps": [0.4, 0.2, 0.1], "instance": {"range": 3}},
    "explore": {"n": 10_000, "eps": 1e-3, "instance": 50},
    "fits": [{"y": "iterations", "x": ["n", "eps"]}],
}


def subsets(n: int, instance: int) -> dict[str, int]:
    """Count the subsets of n things that have an even size, in time 2^n."""
    return {"count": sum(subset.bit_count() % 2 == 0 for subset in range(2**n))}


def hangs(n: int, instance: int) -> dict[str, int]:
    """Return at once for a small n, and else never."""
    while n > 20:
        pass
    return {"count": n}


def main() -> None:
    """Print each sweep's budget, its wall time and why it stopped."""
    sizes = {"grid": _START | {"n": {"range": [8, 60, 4]}}}
    cases: dict[str, tuple[dict[str, Any], str, int]] = {
        "an exponential solver, on a grid": (sizes, f"{__name__}:subsets", _BUDGET),
        "the same, exploring": (_EXPLORED, f"{__name__}:subsets", _BUDGET),
        "a solver that hangs, on a grid": (sizes, f"{__name__}:hangs", _BUDGET),
        "the same, exploring ": (_EXPLORED, f"{__name__}:hangs", _BUDGET),
        "Sinkhorn on MNIST, from three by three": (_SINKHORN, "sinkhorn", 170),
    }
    header("sweep", "budget, s", "took, s", "runs", "it said")
    for name, (study, solver, budget) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            path, store = Path(folder, "study.yaml"), Path(folder, "study.zarr")
            path.write_text(json.dumps(study | {"solvers": {"s": solver}, "budget": budget}))
            command = [sys.executable, "-m", "sweep", "run", str(path), "-o", str(store), "-j", "2"]
            start = time.monotonic()
            subprocess.run(command, check=True, capture_output=True)
            seconds, attrs = time.monotonic() - start, sweep.load(store).attrs
            row(name, budget, f"{seconds:.1f}", attrs["stored"], json.loads(attrs["ending"])[0])
