"""Reading a table of a million rows, against `np.loadtxt` on the plainest form of it."""

import os
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.timing import header, ratio, row, timed
from studies._files.measures import read_measure
from studies._files.options import ReadOptions

_FORMS: dict[str, dict[str, Any]] = {
    "x, y, weight": {"index": False},
    "with pandas' index and Windows line ends": {"lineterminator": "\r\n"},
    "with semicolons and decimal commas": {"index": False, "sep": ";", "decimal": ","},
    "with a name for each row": {},
}


def _read_afresh(path: Path) -> None:
    os.utime(path)  # or the cache would answer
    read_measure(path, None, ReadOptions())


def main() -> None:
    table = pd.DataFrame(np.random.default_rng(0).random((10**6, 3)), columns=["x", "y", "weight"])
    header("Table", "Seconds", "Over `np.loadtxt`")
    with tempfile.TemporaryDirectory() as folder:
        plain, path = Path(folder, "plain.csv"), Path(folder, "table.csv")
        table.to_csv(plain, float_format="%.6f", index=False)
        for name, options in _FORMS.items():
            own = table if options else table.rename(index="site {}".format)
            own.to_csv(path, float_format="%.6f", **options)
            numpy = partial(np.loadtxt, plain, delimiter=",", skiprows=1)
            pairs = [(timed(partial(_read_afresh, path))[0], timed(numpy)[0]) for _ in range(3)]
            row(name, f"{min(pairs)[0]:.2f}", ratio(*zip(*pairs, strict=True)))
