"""Whether the intervals of `sweep.fit` and `sweep.predict` cover laws that are made up."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import sweep
from benchmarks.timing import header, row

_TRIALS = 200
_RANDOM_POWERS = np.random.default_rng(1).uniform(0.3, 3.5, _TRIALS)
LAWS: dict[str, tuple[Callable[[Any], Any], Any]] = {
    "n²": (lambda n: n**2, 2),
    "n·ln n": (lambda n: n * np.log(n), 1),
    "1e-3 + 1e-9·n³": (lambda n: 1e-3 + 1e-9 * n**3, 3),
    "n + n²/200": (lambda n: n + n**2 / 200, 2),
    "ln n": (np.log, 0),
    "n², six times that above 256": (lambda n: n**2 * np.where(n > 256, 6, 1), 2),
    "n up to 256, then n²": (lambda n: n * np.maximum(n / 256, 1), 2),
    "n^a, for a random a": (lambda n: n ** _RANDOM_POWERS[:, None], _RANDOM_POWERS),
    "n² − 50n, from n = 64": (lambda n: (4 * n) ** 2 - 200 * n, 2),
}


def sweeps(law: Callable[[Any], Any]) -> xr.Dataset:
    """Return sweeps over eleven sizes, with five instances at levels of their own and 5% noise."""
    random, n = np.random.default_rng(0), 2.0 ** np.arange(4, 15)
    levels, noise = random.normal(size=(_TRIALS, 1, 5)), random.normal(size=(_TRIALS, len(n), 5))
    values = law(n)[..., None] * np.exp(0.3 * levels + 0.05 * noise)
    y = xr.DataArray(values, dims=["trial", "n", "instance"])
    coords = {"trial": range(_TRIALS), "n": n, "instance": range(5)}
    return xr.Dataset({"y": y, "status": xr.full_like(y, "ok", object)}, coords)


def main() -> None:
    """Fit nine sizes of each law, and predict the eleventh."""
    header(
        "law",
        "right power",
        "coverage",
        "median width",
        "prediction's miss",
        "its coverage",
        "tight for n²",
    )
    for name, (law, truth) in LAWS.items():
        runs = sweeps(law)
        seen, last = runs.isel(n=slice(-2)), runs.isel(n=-1)
        fit = sweep.fit(seen, y="y", x="n")["runs"].to_dataset().sel(x="n")
        ahead = sweep.predict(seen, y="y", at={"n": last.n.item()})["runs"].to_dataset().squeeze()
        measured = np.exp(np.log(last.y).mean("instance"))
        verdicts = sweep.check(seen, y="y", claim="n**2")["runs"].verdict
        row(
            name,
            f"{(abs(fit.leading - truth) <= 0.03).mean():.1%}",
            f"{((fit.leading_low <= truth) & (truth <= fit.leading_high)).mean():.1%}",
            f"{(fit.leading_high - fit.leading_low).median():.2f}",
            f"{abs(ahead.value / measured - 1).median():.1%}",
            f"{((ahead.low <= measured) & (measured <= ahead.high)).mean():.1%}",
            f"{(verdicts == 'tight').mean():.1%}",
        )
