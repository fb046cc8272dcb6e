"""What a file's numbers mean: a grid of masses, or points with or without weights."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from studies._files.formats import Images, read_file
from studies._files.tables import Table
from studies._geometry import pixels, resized
from studies._parameters import Decimal, Floats, Layout
from sweep import InputError

_WEIGHT = re.compile(r"(w|weights?|mass(es)?|counts?|p|prob(ability)?)( *[(\[].*)?")
_COORDINATE = re.compile(r"([xyz]|[xd]_?\d+|dim_?\d+|lat(itude)?|lon(g|gitude)?)( *[(\[].*)?")
_CLASS = re.compile(r"labels?|class|species|target|cluster")
_INDEX = re.compile(r"|id|index|#|no\.?|unnamed: 0")


class Measure(NamedTuple):
    masses: Floats  # (n,), totalling 1
    points: Floats  # (n, d)
    shape: tuple[int, ...] | None  # of a grid

    def __str__(self) -> str:
        if self.shape is None:
            kind = "weighted points" if np.ptp(self.masses) else "points"
            return f"{len(self.points):,} {kind} in {self.points.shape[1]}-D"
        if len(self.shape) == 1:
            return f"a histogram of {self.shape[0]:,} bins"
        return "a grid of {} by {}".format(*self.shape)


class _Cloud(NamedTuple):
    points: Floats
    weights: Floats | None
    classes: NDArray[Any] | None


def _contents(path: Path, layout: Layout, decimal: Decimal, *, masses: bool) -> Images | _Cloud:
    table = read_file(path, decimal)
    if isinstance(table, Images):
        return table
    values, names = table.values, table.names
    classes = next(
        (np.array(v) for k, v in table.texts.items() if not k or _CLASS.fullmatch(k)), None
    )
    for at, name in reversed(list(enumerate(names))):
        if _CLASS.fullmatch(name) or _INDEX.fullmatch(name):
            classes = values[:, at] if _CLASS.fullmatch(name) else classes
            values, names = np.delete(values, at, axis=1), names[:at] + names[at + 1 :]
    if not values.size:
        raise InputError(f"{path} has only an index or labels, and no data")
    if not names and _is_numbering(values) and layout != "grid":
        values, names = values[1:], [str(at) for at in range(values.shape[1])]
    if names and all(_COORDINATE.fullmatch(name) or _WEIGHT.fullmatch(name) for name in names):
        # Two files may list x and y in different orders.
        order = sorted(range(len(names)), key=lambda at: re.sub(r"\d+", _padded, names[at]))
        values, names = values[:, order], [names[at] for at in order]
    weights = [at for at, name in enumerate(names) if _WEIGHT.fullmatch(name)]
    if layout == "auto":
        layout = _layout(path, Table(values, names, table.texts), weights, masses=masses)
    if layout == "grid":
        return Images(values[None])
    if layout == "points":
        return _Cloud(values, None, classes)
    if values.shape[1] < 2 or not masses:
        raise InputError(f"{path}: weighted points need coordinates, and cannot be clustered")
    at = weights[0] if weights else -1
    return _Cloud(np.delete(values, at, axis=1), values[:, at], classes)


def _padded(number: re.Match[str]) -> str:
    return number[0].zfill(9)


def _is_numbering(values: Floats) -> bool:
    """Whether the first row is 0, 1, 2, ..., as pandas heads unnamed columns, and is not data."""
    rows, columns = values.shape
    if rows < 2 or columns < 2 or (values[0] != np.arange(columns)).any():
        return False
    return rows == columns + 1 > 5 or bool((values[1:] % 1 != 0).mean() > 0.9)


def _layout(path: Path, table: Table, weights: list[int], *, masses: bool) -> Layout:
    rows, columns = table.values.shape
    names = table.names
    if not masses:
        if weights:
            raise InputError(
                f"{path}: is {names[weights[0]]!r} a weight? Clustering takes none; set layout "
                "to points if it is a coordinate"
            )
        return "points"
    if len(weights) == 1:
        return "weighted" if columns > 1 else "grid"
    if names and all(map(_COORDINATE.fullmatch, names)):
        return "points"
    image_like = columns > 4 and rows <= 3 * columns  # else it may be points of many coordinates
    if columns == 2 < rows and (not names or not any(map(_COORDINATE.fullmatch, names))):
        if not names or names == ["0", "1"]:
            return "points"
    elif not table.texts and (rows == columns or (not names and (rows == 1 or image_like))):
        return "grid"
    if columns == 1:
        raise InputError(
            f"{path}: one column is ambiguous; set layout to grid for a histogram or to points "
            "for points on a line, or head it weight or x"
        )
    header = f"headed {', '.join(names)[:60]}" if names else "with no header"
    raise InputError(
        f"{path}: {rows} rows of {columns} numbers {header} are ambiguous; set layout to grid, "
        "points or weighted (weights last), or head the columns x, y, weight"
    )


def _measure(path: Path, found: Images | _Cloud, item: int, n: int | None, invert: bool) -> Measure:
    if isinstance(found, _Cloud):
        if n is not None:
            raise InputError(f"{path} holds points, and n (--n) only resizes images")
        masses = np.ones(len(found.points)) if found.weights is None else found.weights
    elif n is not None and found.white is None and 1 in found.stack.shape[1:]:
        raise InputError(f"{path} holds a histogram, and n (--n) only resizes images")
    else:
        masses = found.stack[item].astype(np.float64)
        if invert:
            masses = (found.white or masses.max()) - masses
        masses = masses * found.opacity
    if masses.min() < 0:
        raise InputError(
            f"{path} has a negative mass, {masses.min():g}; if it holds points, set layout"
        )
    if not masses.any():
        raise InputError(f"{path} has no mass (white is mass; set invert for dark on light)")
    masses = masses / masses.max()
    if isinstance(found, _Cloud):
        return Measure(masses / masses.sum(), found.points, None)
    if n is not None:
        masses = resized(masses, n)
    elif 1 in masses.shape:
        masses = masses.ravel()  # a histogram, written across or down
    return Measure(masses.ravel() / masses.sum(), pixels(masses.shape), masses.shape)


def _count(found: Images | _Cloud) -> int:
    return len(found.stack) if isinstance(found, Images) else 1


def read_measure(
    path: Path, item: int | None, n: int | None, invert: bool, layout: Layout, decimal: Decimal
) -> Measure:
    """`item` only matters in a stack of images."""
    found = _contents(path, layout, decimal, masses=True)
    if _count(found) > 1 and (item is None or not 0 <= item < _count(found)):
        asked = "choose one with --item" if item is None else f"there is no item {item}"
        raise InputError(f"{path} holds {_count(found):,} images; {asked}")
    return _measure(path, found, item if item and _count(found) > 1 else 0, n, invert)


def read_measures(
    paths: Sequence[Path], chosen: slice, n: int | None, invert: bool, layout: Layout,
    decimal: Decimal,
) -> list[Measure]:  # fmt: skip
    """A slice of all the measures that the files hold."""
    files = ((path, _contents(path, layout, decimal, masses=True)) for path in paths)
    items = ((path, found, item) for path, found in files for item in range(_count(found)))
    measures = [
        _measure(*each, n, invert) for each in itertools.islice(items, chosen.start, chosen.stop)
    ]
    if chosen.stop is not None and len(measures) < chosen.stop - chosen.start:
        raise InputError(f"the files hold fewer than the {chosen.stop} measures that are needed")
    return measures


def common_support(measures: Sequence[Measure]) -> tuple[Floats, Measure]:
    """The masses, shape (m, n), on the grid that all share or on the union of their points."""
    if len(shapes := {measure.shape for measure in measures}) > 1:
        listed = " and ".join(sorted(str(shape or "points") for shape in shapes))
        raise InputError(f"the files hold {listed}; set n (--n) to resize images alike")
    if measures[0].shape:
        return np.array([measure.masses for measure in measures]), measures[0]
    if len(dimensions := {measure.points.shape[1] for measure in measures}) > 1:
        raise InputError(f"the files have points of {sorted(dimensions)} coordinates")
    points, places = np.unique(np.vstack([m.points for m in measures]), axis=0, return_inverse=True)
    owners = np.repeat(np.arange(len(measures)), [len(measure.masses) for measure in measures])
    P = np.zeros((len(measures), len(points)))
    np.add.at(P, (owners, places.ravel()), np.concatenate([m.masses for m in measures]))
    return P, Measure(P.mean(axis=0), points, None)


def read_points(
    files: Sequence[Path], n: int | None, layout: Layout, decimal: Decimal
) -> tuple[Floats, NDArray[Any] | None]:
    """Points, shape (count, d), and their classes if every file gives them."""
    blocks, classes = [], []
    for path in files:
        found = _contents(path, layout, decimal, masses=False)
        if isinstance(found, Images):
            images = (image * found.opacity / (found.white or 1) for image in found.stack)
            blocks.append(
                np.array([(resized(image, n) if n else image).ravel() for image in images])
            )
        else:
            blocks.append(found.points)
        classes.append(found.classes)
    if len(dimensions := {block.shape[1] for block in blocks}) > 1:
        raise InputError(
            f"the files have points of {sorted(dimensions)} coordinates; give n for images"
        )
    known = [each.astype(str) for each in classes if each is not None]
    return np.vstack(blocks), np.concatenate(known) if len(known) == len(files) else None
