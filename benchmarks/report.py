"""The size of a report's view, and the time to write it, to open it in Chromium and to redraw it.

The pages have no fits and no figures, whose cost depends on what a study asks for.
"""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from playwright.sync_api import Page, sync_playwright

from sweep._analysis.report.counts import tree_counts
from sweep._analysis.report.page import _write_page
from sweep._analysis.report.summary import AnalysisSummary
from sweep._study.schema import Selection

_FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
_DRAWN = "#view[aria-busy=false]"
# The values of n and of eps, and the instances, for each of two solvers.
_SHAPES = (10, 5, 10), (10, 5, 500), (10, 5, 10_000), (10_000, 5, 10), (100_000, 5, 1)


def synthetic_runs(sizes: int, accuracies: int, instances: int) -> xr.DataTree:
    """Return two solvers' runs with four noisy outputs. The slowest of them have timed out."""
    axes = {"n": np.geomspace(10, 1e4, sizes), "eps": np.geomspace(1e-3, 0.1, accuracies)}
    grid, random = (
        xr.Dataset(coords=axes | {"instance": range(instances)}),
        np.random.default_rng(0),
    )
    cubes = {}
    for label, power in ("quadratic", 2), ("linear", 1):
        law = 1e-7 * grid.n**power / grid.eps * xr.ones_like(grid.instance)
        names = "seconds", "iterations", "gap", "memory"
        cube = xr.Dataset({name: law * random.lognormal(0, 0.2, law.shape) for name in names})
        cube["status"] = xr.where(cube.seconds < 1000, "ok", "timeout").astype(object)
        cubes[label] = cube.assign(seconds=cube.seconds.clip(max=1000))
    return xr.DataTree.from_dict(cubes)


def _open_and_redraw(page: Page, path: Path) -> tuple[float, float]:
    """Return the seconds until the view is drawn, and then until it is divided by a baseline."""
    start = time.perf_counter()
    page.goto(f"{path.as_uri()}#explore")
    page.wait_for_selector(_DRAWN)
    opened = time.perf_counter()
    page.get_by_label("divide by").select_option(label="the baseline linear")
    page.wait_for_selector(_DRAWN)
    return opened - start, time.perf_counter() - opened


def main() -> None:
    """Print a line for each shape of sweep."""
    print("| runs | values of n | instances | size | writing | opening | redrawing |")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_FLAGS)
        for number, (sizes, accuracies, instances) in enumerate(_SHAPES):
            tree, start = synthetic_runs(sizes, accuracies, instances), time.perf_counter()
            nothing = AnalysisSummary({"claims": [], "fits": []}, {}, [], tree, Selection())
            path = _write_page(Path(folder, f"{number}.html"), nothing, counts=tree_counts(tree))
            writing = time.perf_counter() - start
            with browser.new_page() as page:
                opening, redrawing = _open_and_redraw(page, path)
            print(
                f"| {2 * sizes * accuracies * instances:,} | {sizes:,} | {instances:,} "
                f"| {path.stat().st_size / 1e6:.1f} MB | {writing:.1f} s | {opening:.1f} s "
                f"| {redrawing:.1f} s |",
                flush=True,
            )
