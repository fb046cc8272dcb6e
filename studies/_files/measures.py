"""Reads files as measures, for transport and barycenters, and as points to cluster.

A measure is masses that total 1, at some points. The points are either the cells of a grid, as for
an image or a histogram, or a cloud: the rows of a table. A stack is a file of several images, each
of which is a measure. They are called its items, and count from 0.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from studies._common.metrics import MetricName
from studies._common.parameters import Floats
from studies._files.contents import Images, Labels
from studies._files.formats.detect import read_file
from studies._files.options import ReadOptions
from studies._files.tables.roles import PointTable, Roles
from studies._problems.costs import Costs, grid_costs, point_costs
from studies._problems.images import pixel_positions, resize
from sweep import InputError, ReadReport


@dataclass
class Measure:
    """Masses at points, with the names that their file gives them. `str` describes the points."""

    report: ReadReport
    masses: Floats  # shape (n,), totalling 1
    points: Floats  # shape (n, d)
    shape: tuple[int, ...] | None = None  # of a grid, whose cells are in `ravel`'s order; else None
    labels: Sequence[Labels] = ()  # along each axis of a grid
    is_from_stack: bool = False
    names: Sequence[str] = ()  # the headings of a cloud's coordinates, which may be ""
    weight_name: str = ""  # the heading of a cloud's masses
    classes: np.ndarray | None = None  # shape (n,), of points to cluster, if the file gives them

    def __str__(self) -> str:
        if self.shape is None:
            noun = "weighted points" if np.ptp(self.masses) else "points"
            return f"{len(self.points):,} {noun} in {self.points.shape[1]}-D"
        if len(self.shape) == 1:
            return f"a histogram of {self.shape[0]:,} bins"
        return f"a grid of {' by '.join(map(str, self.shape))}"


def read_measure(path: Path, item: int | None, options: ReadOptions) -> Measure:
    """Return the measure in a file. `item` picks one from a stack, and is otherwise ignored."""
    contents = _interpret(path, options, has_masses=True)
    if (count := _count(contents)) == 1:
        return _to_measure(contents, 0, options)
    if item is None or not 0 <= item < count:
        problem = "choose one with --item" if item is None else f"there is no item {item}"
        raise InputError(f"{path} holds {count:,} images; {problem}")
    return _to_measure(contents, item, options)


def read_measures(paths: Sequence[Path], chosen: slice, options: ReadOptions) -> list[Measure]:
    """Return a slice of all the measures in some files. Files beyond its end are not read."""
    files = (_interpret(path, options, has_masses=True) for path in paths)
    items = ((contents, item) for contents in files for item in range(_count(contents)))
    sliced = itertools.islice(items, chosen.start, chosen.stop)
    measures = [_to_measure(contents, item, options) for contents, item in sliced]
    if chosen.stop is not None and len(measures) < chosen.stop - chosen.start:
        raise InputError(f"the files hold fewer than the {chosen.stop} measures that are needed")
    return measures


def read_volume(path: Path, options: ReadOptions) -> Measure:
    """Return a stack as one measure on a 3-D grid, whose first axis runs over the images."""
    contents = _interpret(path, options, has_masses=True)
    if not isinstance(contents, Images) or len(contents.frames) < 2:
        raise InputError(f"{path} is no stack of images, so it cannot be read as a volume")
    if len({frame.grey.shape for frame in contents.frames}) > 1:
        raise InputError(f"{path} holds images of different sizes, so it is no volume")
    greys = np.array([frame.grey for frame in contents.frames], np.float64)
    if options.invert:
        greys = (contents.frames[0].white or greys.max()) - greys
    weighted = [grey * frame.opacity for grey, frame in zip(greys, contents.frames, strict=True)]
    masses = normalise(np.array(weighted), path)
    points = pixel_positions(masses.shape)
    return Measure(contents.report, masses.ravel(), points, masses.shape, [None] * 3)


def read_cloud(path: Path, options: ReadOptions) -> Measure:
    """Return points to cluster: the rows of a table, or each image as one point of its pixels."""
    contents = _interpret(path, options, has_masses=False)
    if isinstance(contents, PointTable):
        points, names = contents.points, contents.names
    elif contents.class_error:
        raise InputError(contents.class_error)
    else:
        images = [frame.grey * frame.opacity / (frame.white or 1) for frame in contents.frames]
        rows = [(resize(image, options.n) if options.n else image).ravel() for image in images]
        if len(set(map(len, rows))) > 1:
            raise InputError(f"{path} holds images of different sizes; give n")
        points, names = np.array(rows), []
    masses = np.full(len(points), 1 / len(points))
    return Measure(contents.report, masses, points, names=names, classes=contents.classes)


def costs_between(a: Measure, b: Measure, metric: MetricName, matrix: bool) -> Costs:
    """Return the costs from the points of a to those of b, as a dense matrix if `matrix`."""
    if a.shape and a.shape == b.shape:
        return grid_costs(a.shape, metric, matrix)
    return point_costs(a.points, b.points, metric, matrix)


def normalise(masses: Floats, path: Path) -> Floats:
    """Return a file's masses scaled to a total of 1, or raise InputError if they cannot be."""
    if masses.min() < 0:
        raise InputError(
            f"{path} has a negative mass, {masses.min():g}; if it holds points, set layout"
        )
    if not masses.any():
        raise InputError(f"{path} has no mass (white is mass; set invert for dark on light)")
    masses = masses / masses.max()  # so that the sum cannot overflow
    return masses / masses.sum()


def _interpret(path: Path, options: ReadOptions, *, has_masses: bool) -> Images | PointTable:
    """Read a file, and give a table's columns their roles. Points to cluster have no masses."""
    contents = read_file(path, options)
    if isinstance(contents, Images):
        return contents
    return Roles(contents, options, has_masses=has_masses).interpret()


def _count(contents: Images | PointTable) -> int:
    """Return the number of measures in a file."""
    return len(contents.frames) if isinstance(contents, Images) else 1


def _to_measure(contents: Images | PointTable, item: int, options: ReadOptions) -> Measure:
    """Return one of a file's measures. A table of points has only one, so `item` is ignored."""
    if isinstance(contents, Images):
        return _grid_measure(contents, item, options)
    report, points, weight = contents.report, contents.points, contents.weight
    if options.n is not None:
        raise InputError(f"{report.path} holds points, and n (--n) only resizes images")
    if options.invert:
        report.warn("invert does nothing to points")
    masses = normalise(weight.values if weight else np.ones(len(points)), report.path)
    weight_name = weight.name if weight else ""
    return Measure(report, masses, points, names=contents.names, weight_name=weight_name)


def _grid_measure(images: Images, item: int, options: ReadOptions) -> Measure:
    """Return one image as a measure, in which brightness times opacity is mass."""
    report, frame = images.report.copy(), images.frames[item]  # each item has a report of its own
    labels, is_stack = list(images.axis_labels), len(images.frames) > 1
    if is_stack:
        report.note(f"item {item} of {len(images.frames):,}")
    grey = frame.grey.astype(np.float64)
    if options.n is not None and frame.white is None and 1 in grey.shape:
        raise InputError(f"{report.path} holds a histogram, and n (--n) only resizes images")
    if options.invert:
        grey = (frame.white or grey.max()) - grey
    masses = normalise(grey * frame.opacity, report.path)
    if options.n is not None:
        masses, labels = normalise(resize(masses, options.n), report.path), [None, None]
    elif 1 in masses.shape:  # a histogram, written across or down
        masses, labels = masses.ravel(), labels[1:] if len(masses) == 1 else labels[:1]
    points = pixel_positions(masses.shape)
    return Measure(report, masses.ravel(), points, masses.shape, labels, is_from_stack=is_stack)
