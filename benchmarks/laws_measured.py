"""Whether `sweep.fit` and `sweep.check` find known laws in real timings."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg

import sweep
from benchmarks.timing import header, row

_SAT_LIMIT = 3600  # the seconds after which Lingeling's runs were stopped


def _numbers(n: int, instance: int) -> np.ndarray:
    return np.random.default_rng([n, instance]).random(n)


def _matrix(n: int, instance: int) -> np.ndarray:
    """Positive definite, and in the order that LAPACK takes without a copy."""
    matrix = np.random.default_rng([n, instance]).random((n, n))
    return np.asfortranarray(matrix + matrix.T + 2 * n * np.eye(n))


def _sort(numbers: np.ndarray) -> dict[str, float]:
    numbers.sort(kind="stable")
    return {"y": numbers[0]}


def _product(matrix: np.ndarray) -> dict[str, float]:
    return {"y": (matrix @ matrix)[0, 0]}


def _cholesky(matrix: np.ndarray) -> dict[str, float]:
    return {"y": linalg.lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)[0][0, 0]}


def _transform(numbers: np.ndarray) -> dict[str, float]:
    return {"y": np.fft.rfft(numbers)[0].real}


def _exponent(fit: xr.Dataset) -> str:
    """Return a fit's leading exponent with its interval, and a "?" if it is not settled."""
    text = f"{fit.leading:.2f} [{fit.leading_low:.2f}, {fit.leading_high:.2f}]"
    return text if fit.settled else f"? {text}"


def timings() -> None:
    """Time four routines of NumPy and LAPACK on one worker, and judge their textbook laws."""
    sides, lengths = np.geomspace(4, 4096, 11).round().astype(int), 4 ** np.arange(2, 12)
    codes: dict[str, Any] = {
        "a stable sort": (_numbers, _sort, lengths, "n * log(n)"),
        "an FFT": (_numbers, _transform, lengths, "n * log(n)"),
        "a matrix product": (_matrix, _product, sides, "n**3"),
        "a Cholesky factorisation": (_matrix, _cholesky, sides, "n**3"),
    }
    header("code", "range", "theory", "verdict", "growth", "exponent", "as one power")
    with tempfile.TemporaryDirectory() as folder:
        for name, (make, solve, n, theory) in codes.items():
            grid = {"n": n, "instance": range(5)}
            study = {"problem": make, "grid": grid, "solvers": {"s": solve}, "repeats": "auto"}
            tree = sweep.run(study, Path(folder, name), workers=1, progress=False)
            fit = sweep.fit(tree, x="n")["s"].to_dataset().sel(x="n")
            verdict = sweep.check(tree, claim=theory)["s"].verdict.item()
            found = fit.growth.item(), _exponent(fit), f"{fit.exponent:.2f}"
            row(name, f"{n[0]:,} to {n[-1]:,}", theory, verdict, *found)


def _sat_runs(path: Path) -> xr.Dataset:
    """Return a file of ESA's, which has a line for each instance: its name, size and times."""
    table = pd.read_csv(path, comment="#", header=None, skipinitialspace=True)
    seconds = xr.DataArray(table.iloc[:, 2:].to_numpy(), dims=["instance", "seed"])
    status = xr.where(np.isinf(seconds), "timeout", "ok").astype(object)
    coords = {"instance": table.index, "seed": range(seconds.shape[1]), "n": ("instance", table[1])}
    return xr.Dataset({"seconds": seconds.clip(max=_SAT_LIMIT), "status": status}, coords)


def sat_solvers(folder: Path | None) -> None:
    """Fit the medians that Pushak, Mu and Hoos published with their tool ESA."""
    if folder is None:
        print("This needs --measurements, a folder with ESA's example files.")
        return
    header("solver", "up to n", "published", "growth", "exponent", "as one power")
    for name, largest, published in [
        ("walksat", 500, "3.19 [2.78, 3.68]"),
        ("lingeling", 757_881, "2.09 [1.87, 2.65]"),
        ("lingeling", None, "-"),
    ]:
        runs, where = _sat_runs(folder / f"esa-{name}.csv"), {"n": slice(0, largest)}
        fit = sweep.fit(runs, x="n", where=where, median=True)["runs"].to_dataset().squeeze()
        found = fit.growth.item(), _exponent(fit), f"{fit.exponent:.2f}"
        row(name, f"{fit.hard_end:,.0f}", published, *found)
