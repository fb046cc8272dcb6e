"""Circumstances of runs that may spoil what is concluded from them."""

import json
from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

from sweep._analysis.selection import Runs
from sweep._store.metadata import Origin, StoreMetadata
from sweep._study.samples import members

_BUSY_RATIO, _BUSY_SHARE, _BUSY_SECONDS = 1.5, 0.1, 1e-3
# Below these, over a fifth of a timing is the clock and cold caches, not the solver.
_FLOOR_ONCE, _FLOOR_REPEATED = 5e-5, 2e-6


class CautionWarning(UserWarning):
    """A figure shows runs whose circumstances may have spoilt them."""


def origins_of(tree: xr.DataTree) -> list[Origin]:
    return StoreMetadata(provenance=json.loads(tree.attrs.get("provenance", "[]"))).origins


def is_time(y: str) -> bool:
    return y.endswith("seconds")


def machines(rows: pd.DataFrame) -> set[str]:
    return set(rows.get("machine", ())) - {""}


def cautions(runs: Runs, rows: pd.DataFrame, y: str, origins: list[Origin]) -> Iterator[str]:
    for name, dim in runs.stand_ins.items():
        for other in members(dim) if "expr" not in runs.cube[name].attrs else ():
            if (
                other not in runs.named
                and other in runs.cube.coords
                and len(runs.levels(other)) > 1
            ):
                yield f"{other} varies together with {name}, and its effect is included"
    if is_time(y) and (count := len(machines(rows))) > 1:
        yield f"timings from {count} machines are pooled"
    if origins and "provenance" in rows and len(rows):
        first, *others = (origins[int(index)] for index in rows["provenance"].unique())
        if not all(map(first.matches, others)):
            yield "runs of different versions of the code are pooled"
    if is_time(y) and "seconds" in rows:
        yield from _of_timings(rows[rows["status"] == "ok"], y, runs.measure("repeats"))


def _of_timings(rows: pd.DataFrame, y: str, repeats: str | None) -> Iterator[str]:
    wall = rows["seconds"]
    if y != "cpu_seconds" and "cpu_seconds" in rows:
        waited = (wall > _BUSY_RATIO * rows["cpu_seconds"] + _BUSY_SECONDS) * 1.0
        if waited.sum() > _BUSY_SHARE * len(rows):
            yield (
                "wall time is far above CPU time in over a tenth of the runs: the machine was "
                "busy, or the solver waits (use cpu_seconds, or fewer workers)"
            )
    repeated: Any = rows[repeats] > 2 if repeats else wall < 0
    if (~repeated & (wall < _FLOOR_ONCE)).sum() > _BUSY_SHARE / 2 * len(rows):
        yield "some times are at the clock's floor, under 50 µs and taken once (set repeats: auto)"
    if (repeated & (wall < _FLOOR_REPEATED)).sum() > _BUSY_SHARE / 2 * len(rows):
        yield "some times are at the clock's floor, under 2 µs (leave out the smallest sizes)"
