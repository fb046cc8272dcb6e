"""Whether `sweep.fit` finds laws that are known: in synthetic sweeps, and in real code."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg

import sweep
from benchmarks.timing import header, row

_TRIALS = 200
LAWS: dict[str, tuple[Callable[[Any], Any], float]] = {
    "n²": (lambda n: n**2, 2),
    "n·ln n": (lambda n: n * np.log(n), 1),
    "1e-3 + 1e-9·n³": (lambda n: 1e-3 + 1e-9 * n**3, 3),
    "n + n²/200": (lambda n: n + n**2 / 200, 2),
    "ln n": (np.log, 0),
    "n², six times that above 256": (lambda n: n**2 * np.where(n > 256, 6, 1), 2),
    "n up to 256, then n²": (lambda n: n * np.maximum(n / 256, 1), 2),
}


def sweeps(law: Callable[[Any], Any], trials: int) -> xr.Dataset:
    """Nine sizes over 2.4 decades, five instances with levels of their own, and 5% noise."""
    random, n = np.random.default_rng(0), 2.0 ** np.arange(4, 13)
    scatter = 0.3 * random.normal(size=(trials, 1, 5)) + 0.05 * random.normal(size=(trials, 9, 5))
    y = xr.DataArray(law(n)[:, None] * np.exp(scatter), dims=["trial", "n", "instance"])
    coords = {"trial": range(trials), "n": n, "instance": range(5)}
    return xr.Dataset({"y": y, "status": xr.full_like(y, "ok", object)}, coords)


def synthetic() -> None:
    header("law", "median leading", "coverage", "median width", "called a pure power")
    for name, (law, truth) in LAWS.items():
        fit = sweep.fit(sweeps(law, _TRIALS), y="y", x="n")["runs"].to_dataset()
        covered = (fit.leading_low <= truth) & (truth <= fit.leading_high)
        width = (fit.leading_high - fit.leading_low).median()
        pure = fit.law.str.match(r"[\d.e+-]+·n\^[\d.-]+$").mean()
        row(
            name,
            f"{fit.leading.median():z.3f}",
            f"{covered.mean():.1%}",
            f"{width:.2f}",
            f"{pure:.1%}",
        )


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


def known_answers() -> None:
    sides = np.geomspace(4, 4096, 11).round().astype(int)
    codes: dict[str, Any] = {
        "a stable sort": (_numbers, _sort, 4 ** np.arange(2, 12), "n·ln n"),
        "a matrix product": (_matrix, _product, sides, "n³"),
        "a Cholesky factorisation": (_matrix, _cholesky, [*sides, 8192], "n³"),
    }
    header("code", "theory", "range", "leading", "law", "settled", "as one power")
    with tempfile.TemporaryDirectory() as folder:
        (profiles := Path(folder, "cluster.yaml")).write_text("profiles: {local: {workers: 1}}")
        for name, (make, solve, n, theory) in codes.items():
            grid = {"n": n, "instance": range(5)}
            study = {"problem": make, "grid": grid, "solvers": {"s": solve}, "repeats": "auto"}
            tree = sweep.run(study, Path(folder, name), cluster_file=profiles, progress=False)
            fit = sweep.fit(tree, x="n")["s"].to_dataset().sel(x="n")
            leading = f"{fit.leading:.2f} [{fit.leading_low:.2f}, {fit.leading_high:.2f}]"
            span, settled = f"{n[0]:,} to {n[-1]:,}", "yes" if fit.settled else "no"
            row(name, theory, span, leading, fit.law.item(), settled, f"{fit.exponent:.2f}")
