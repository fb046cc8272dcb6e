"""The engine's overhead on two workers, storage included."""

import tempfile
import time
from pathlib import Path

from distributed import Client, LocalCluster

import sweep
from benchmarks.processes import in_new_process
from benchmarks.timing import header, row, timed

_TRIVIAL = """
import time, sweep
study = {{"grid": {{"i": range(1000), "j": range({count} // 1000)}},
         "solvers": {{"add": lambda i, j: {{"y": i + j}}}}}}
start = time.perf_counter()
y = sweep.run(study, {store!r}, cluster_file={profiles!r}, progress=False)["add"].y
found = {{"seconds": time.perf_counter() - start}}
assert y.size == {count} and (y == y.i + y.j).all()
"""


_PLANNED = """
import time, sweep
def solve(n: int, k: int, eps: float, m: int, L: float): ...
grid = {{"n": range(1, 1001), "k": range(1, 101), "eps": {{"logspace": [1, 1e-3, 10]}}}}
grid |= {{"m": {{"expr": "2 * n + k"}}, "L": {{"expr": "eps * sqrt(n) / log(k + 1.5)"}}}}
study = {{"grid": grid, "solvers": [solve], "skip": ["k > n", "L * m > 1e4 and eps < 0.5"]}}
start = time.perf_counter()
assert sweep.dry_run(study, {store!r}).left > 900_000
found = {{"seconds": time.perf_counter() - start}}
"""


def _spin(i: int) -> dict[str, int]:
    end = time.perf_counter() + 0.2
    while time.perf_counter() < end:
        pass
    return {"y": i}


def main() -> None:
    header("on two workers", "measured")
    with tempfile.TemporaryDirectory() as folder:
        (profiles := Path(folder, "cluster.yaml")).write_text("profiles: {local: {workers: 2}}")

        def trivial(count: int) -> dict[str, float]:
            names = {"store": f"{folder}/{count}.zarr", "profiles": str(profiles)}
            return in_new_process(_TRIVIAL.format(count=count, **names))

        with (
            LocalCluster(
                n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0"
            ) as cluster,
            Client(cluster) as client,
        ):
            mapped = timed(lambda: client.gather(client.map(abs, range(20_000))), 1)[0]
        ours = trivial(20_000)["seconds"]
        row("Client.map on a running cluster, per task", f"{mapped / 20:.2f} ms")
        row("20,000 trivial runs, per run, start-up included", f"{ours / 20:.2f} ms")
        row("their ratio", f"{ours / mapped:.3f}")

        study = {"grid": {"i": range(600)}, "solvers": [_spin]}
        seconds, tree = timed(
            lambda: sweep.run(study, f"{folder}/busy", cluster_file=profiles, progress=False), 1
        )
        busy = float(tree["_spin"].seconds.sum()) / (2 * seconds)
        row("600 runs of 0.2 s: time busy, start-up included", f"{busy:.0%}")

        planned = in_new_process(_PLANNED.format(store=f"{folder}/planned"))
        cost = f"{planned['seconds']:.1f} s, {planned['peak'] / 1e9:.2f} GB"
        row("planning 1,000,000 runs, with two expressions and two conditions", cost)

        tenth, million, again = trivial(100_000), trivial(1_000_000), trivial(1_000_000)
        row("1,000,000 trivial runs", f"{million['seconds']:.0f} s")
        row("relative to 100,000", f"{million['seconds'] / tenth['seconds']:.1f}")
        row("the client's peak memory", f"{max(million['peak'], again['peak']) / 1e9:.2f} GB")
        row("finding nothing left to do, and loading", f"{again['seconds']:.1f} s")
