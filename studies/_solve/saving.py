"""Saves the plans and barycenters of `sweep solve`, in the format that a path's suffix names.

A CSV file keeps the labels that the input files gave to rows and columns. NumPy and SciPy are
handed open files, since they would add a suffix to a name such as plan.NPY.
"""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import sparse

from studies._common.parameters import Floats

AxisLabels = Sequence[Sequence[str] | None]  # for each axis of an array, its labels if it has any


def _write_csv(path: Path, header: Sequence[object], rows: Any) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def _labels_or_numbers(labels: AxisLabels, shape: tuple[int, ...]) -> list[Any]:
    """Return the labels of each axis as an array. An axis without any is numbered from 0."""
    return [np.array(own or range(size), object) for own, size in zip(labels, shape, strict=True)]


def save_sparse(path: Path, plan: Any, labels: AxisLabels) -> None:
    """Save a sparse plan as .npz, or as CSV with a row for each entry."""
    if path.suffix.lower() == ".csv":
        plan, (rows, columns) = plan.tocoo(), _labels_or_numbers(labels, plan.shape)
        entries = zip(rows[plan.row], columns[plan.col], plan.data.tolist(), strict=True)
        _write_csv(path, ["source", "target", "mass"], entries)
    else:
        with path.open("wb") as file:
            sparse.save_npz(file, plan, compressed=False)


def save_points(path: Path, table: Floats, names: Sequence[str]) -> None:
    """Save a table with a row for each point, as .npy or as CSV under these headings."""
    if path.suffix.lower() == ".csv":
        _write_csv(path, names, table.tolist())
    else:
        save_array(path, table)


def save_array(path: Path, array: Floats, labels: AxisLabels = (), *, invert: bool = False) -> None:
    """Save an array as .npy, as CSV, or as a PNG in which mass is white, or black with `invert`."""
    if path.suffix.lower() == ".png":
        grey = np.round(255 * array / array.max()).astype(np.uint8)
        Image.fromarray(255 - grey if invert else grey).save(path)
    elif path.suffix.lower() != ".csv":
        with path.open("wb") as file:
            np.save(file, array)
    elif not any(labels):
        np.savetxt(path, np.atleast_2d(array), fmt="%.17g", delimiter=",")
    elif array.ndim == 1:
        _write_csv(path, ["label", "weight"], zip(labels[0] or (), array.tolist(), strict=True))
    else:
        rows, columns = _labels_or_numbers(labels, array.shape)
        lines = ([label, *row.tolist()] for label, row in zip(rows, array, strict=True))
        _write_csv(path, ["", *columns], lines)
