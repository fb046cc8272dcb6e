"""What only a new process can show: start-up times and peak memory."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks.timing import INSTANCES, header, row, timed

_FIRST_SOLVE = """
import numpy, kernels
x = numpy.linspace(0, 1, 400)
assert kernels.prox_sinkhorn(x, x[::-1], abs(x[:, None] - x), eps=0.1).status == "ok"
"""
_LARGE = """
import json, time, kernels
from studies.transport import mnist_pair
kernels.prox_sinkhorn((small := mnist_pair(400)).p, small.q, small.C)
problem = mnist_pair(10_000, {instance})
start = time.perf_counter()
result = kernels.prox_sinkhorn(problem.p, problem.q, problem.C, rtol=1e-2)
assert result.status == "ok"
found = {{"seconds": time.perf_counter() - start, "size": problem.C.nbytes}}
"""
_PEAK = """
import json, re
found["peak"] = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(json.dumps(found))
"""


def in_new_process(code: str) -> dict[str, Any]:
    """The dict `found` that the code makes, with the process's `peak` memory in bytes (Linux)."""
    return dict(json.loads(subprocess.check_output([sys.executable, "-c", code + _PEAK])))


def main() -> None:
    commands: dict[str, list[Any]] = {
        "sweep --help": [Path(sys.executable).with_name("sweep"), "--help"],
        "a first solve, imports included": [sys.executable, "-c", _FIRST_SOLVE],
    }
    header("in a new process", "measured")
    for name, command in commands.items():
        subprocess.check_output(command)
        row(name, f"{timed(lambda: subprocess.check_output(command), 5)[0]:.2f} s")  # noqa: B023
    large = [in_new_process(_LARGE.format(instance=instance)) for instance in INSTANCES]
    row("n = 10,000 at rtol 1e-2: the slowest of five", f"{max(r['seconds'] for r in large):.1f} s")
    row("its highest peak memory / size of C", f"{max(r['peak'] / r['size'] for r in large):.2f}")
