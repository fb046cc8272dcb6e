"""Writes plans and barycenters, under the user's own names where there are any."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import sparse

from studies._parameters import Floats

Labels = Sequence[Sequence[object] | None]  # of the rows and of the columns
_NO_LABELS = None, None


def _write(path: Path, header: Sequence[object], rows: Any) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def _filled(labels: Labels, shape: tuple[int, ...]) -> list[Any]:
    return [np.array(own or range(size), object) for own, size in zip(labels, shape, strict=True)]


def save_sparse(path: Path, plan: Any, labels: Labels = _NO_LABELS) -> None:
    if path.suffix.lower() == ".csv":
        plan, (rows, columns) = plan.tocoo(), _filled(labels, plan.shape)
        entries = zip(rows[plan.row], columns[plan.col], plan.data.tolist(), strict=True)
        _write(path, ["source", "target", "mass"], entries)
    else:
        with path.open("wb") as file:
            sparse.save_npz(file, plan, compressed=False)


def save_points(path: Path, table: Floats, names: Sequence[str]) -> None:
    if path.suffix.lower() == ".csv":
        _write(path, names, table.tolist())
    else:
        save_array(path, table)


def save_array(
    path: Path, array: Floats, labels: Labels = _NO_LABELS, *, invert: bool = False
) -> None:
    if path.suffix.lower() == ".png":
        grey = np.round(255 * array / array.max()).astype(np.uint8)
        Image.fromarray(255 - grey if invert else grey).save(path)
    elif path.suffix.lower() != ".csv":
        with path.open("wb") as file:
            np.save(file, array)
    elif not any(labels):
        np.savetxt(path, np.atleast_2d(array), "%.17g", ",")
    elif array.ndim == 1:
        _write(path, ["label", "weight"], zip(labels[0] or (), array.tolist(), strict=True))
    else:
        rows, columns = _filled(labels, array.shape)
        _write(path, ["", *columns], ([k, *v.tolist()] for k, v in zip(rows, array, strict=True)))
