"""What a sweep measures of a program, beside hyperfine and GNU time, which must be installed."""

import json
import statistics
import subprocess
import tempfile
from pathlib import Path

import sweep
from benchmarks.timing import header, row

_ROUNDS, _RUNS = 5, 200
_TOUCH = """
#include <stdlib.h>
int main(int argc, char **argv) {
    long size = atol(argv[1]) * 1000000;
    volatile char *memory = malloc(size);
    for (long i = 0; i < size; i += 4096) memory[i] = 1;
}
"""


def start_true(instance: int) -> dict[str, int]:
    """Run `true` as a Python solver would."""
    subprocess.run(["true"], check=True)
    return {}


def start_touch(program: str, mb: int, instance: int) -> dict[str, int]:
    """Run the program that touches `mb` megabytes, as a Python solver would."""
    subprocess.run([program, str(mb)], check=True)
    return {}


def _overhead(folder: Path) -> None:
    """Print the median time of `true`, in rounds that alternate between the tools."""
    solvers = {"command": sweep.command("true {instance}"), "python": f"{__name__}:start_true"}
    study = {"grid": {"instance": {"range": _RUNS}}, "solvers": solvers}
    times: dict[str, list[float]] = {"hyperfine": [], "command": [], "python": []}
    for index in range(_ROUNDS):
        export = folder / "hyperfine.json"
        options = "-N", "--warmup", "5", "--runs", str(_RUNS), "--export-json", str(export)
        subprocess.run(["hyperfine", *options, "true"], check=True, capture_output=True)
        times["hyperfine"].append(json.loads(export.read_text())["results"][0]["median"])
        results = sweep.run(study, folder / f"{index}.zarr", workers=1, progress=False)
        for label in solvers:
            times[label].append(float(results[label].seconds.median()))
    header("`true`, timed by", "ms", "over hyperfine, ms")
    for label, own in times.items():
        excess = statistics.median(a - b for a, b in zip(own, times["hyperfine"], strict=True))
        row(label, f"{1000 * statistics.median(own):.2f}", f"{1000 * excess:+.2f}")


def _memory(folder: Path) -> None:
    """Print the peak memory and the CPU time of a program that touches some megabytes."""
    program, sizes = folder / "touch", [1, 5, 50, 500]
    subprocess.run(["cc", "-xc", "-", "-o", program], input=_TOUCH, text=True, check=True)
    solvers = {
        "command": sweep.command("{program} {mb} {instance}"),
        "python": f"{__name__}:start_touch",
    }
    grid = {"program": str(program), "mb": sizes, "instance": {"range": 5}}
    results = sweep.run(
        {"grid": grid, "solvers": solvers}, folder / "m.zarr", workers=1, progress=False
    )
    header("MB touched", "GNU time: MB, CPU s", "a command", "from Python")
    for mb in sizes:
        command = ["/usr/bin/time", "-f", "%M %U %S", str(program), str(mb)]
        printed = [subprocess.run(command, check=True, capture_output=True) for _ in range(5)]
        kilobytes, user, system = map(
            statistics.median,
            zip(*(map(float, each.stderr.split()) for each in printed), strict=True),
        )
        ours = [results[label].dataset.sel(mb=mb) for label in solvers]
        cells = [
            f"{each.peak_memory.median() / 1e6:.1f}, {each.cpu_seconds.median():.3f}"
            for each in ours
        ]
        row(mb, f"{kilobytes * 1024 / 1e6:.1f}, {user + system:.2f}", *cells)


def main() -> None:
    """Print both tables."""
    with tempfile.TemporaryDirectory() as folder:
        _overhead(Path(folder))
        print()
        _memory(Path(folder))
