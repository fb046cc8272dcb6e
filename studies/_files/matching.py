"""Brings the measures from several files into agreement.

Two files may list the same coordinates, or the same bins of a histogram, in different orders. Where
their names are the same, they are put in one order. Otherwise each file keeps its own, with a
warning if that looks wrong. A barycenter also needs all its measures on one set of points.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from studies._common.parameters import Floats
from studies._files import headings
from studies._files.measures import Measure
from studies._files.report import short_names
from sweep import InputError


def match_measures(measures: list[Measure]) -> list[Measure]:
    """Reorder the measures' coordinates and bins in place, and return the measures.

    Coordinates take the order of the first measure that names them, and bins that of `measures[0]`.
    """
    first = measures[0]
    if len(dimensions := {measure.points.shape[1] for measure in measures}) > 1:
        odd = next(m for m in measures if m.points.shape[1] != first.points.shape[1])
        raise InputError(
            f"the files have points of {sorted(dimensions)} coordinates: "
            f"{first.report.path} is {first}, and {odd.report.path} is {odd}"
        )
    reference, sizes = _first_named(measures), {len(measure.masses) for measure in measures}
    name_sets = {frozenset(map(headings.canonical, measure.names)) for measure in measures}
    files = short_names(measures)
    for measure in measures:
        _match_coordinates(measure, reference, files[reference.report.path], len(name_sets) > 1)
        # An index 0 before a single row shifts its bins, which is harmless if all files have one.
        is_histogram = len(measure.shape or ()) == 1
        if is_histogram and not measure.masses[0] and len(measure.masses) - 1 in sizes:
            measure.report.warn(
                "it has one bin more than another; if its first 0 is an index, set has_index "
                "(--index)"
            )
        if measure.shape and len(measure.labels) == len(first.labels):
            _match_bins(measure, first, files[first.report.path])
    return measures


def _first_named(measures: Sequence[Measure]) -> Measure:
    """Return the first measure whose coordinates have names, or else the first of all."""
    return next((measure for measure in measures if any(measure.names)), measures[0])


def _match_coordinates(
    measure: Measure, reference: Measure, file: str, do_names_differ: bool
) -> None:
    """Put a cloud's coordinates in the reference's order, if it has the same names.

    `file` is what warnings call the reference. `do_names_differ` says whether any two of all the
    files have different sets of names.
    """
    wanted, own = (list(map(headings.canonical, each.names)) for each in (reference, measure))
    if not any(own):
        return
    if own != wanted and (order := headings.permutation(own, wanted)):
        measure.points, measure.names = measure.points[:, order], [measure.names[i] for i in order]
        measure.report.note("matched by name")
    units = dict(zip(wanted, map(headings.unit, reference.names), strict=True))
    for name in measure.names:
        unit, other = headings.unit(name), units.get(headings.canonical(name))
        if unit and other and unit != other:
            measure.report.warn(f"{name} has another unit in {file}; nothing is converted")
    has_moved_name = any(name in wanted and i != wanted.index(name) for i, name in enumerate(own))
    is_reversed = own[:2] in (["y", "x"], ["lat", "lon"])
    if (has_moved_name and sorted(own) != sorted(wanted)) or (is_reversed and do_names_differ):
        listed = ", ".join(measure.names)
        measure.report.warn(
            f"its columns {listed} keep their order, since another file's names differ"
        )


def _match_bins(measure: Measure, reference: Measure, file: str) -> None:
    """Put a grid's masses in the reference's order, along each axis that has the same labels.

    `file` is what warnings call the reference.
    """
    for axis, (wanted, own) in enumerate(zip(reference.labels, measure.labels, strict=True)):
        if not wanted or not own or wanted == own:
            continue
        if order := headings.permutation(own, wanted):
            measure.masses = measure.masses.reshape(measure.shape).take(order, axis).ravel()
            measure.report.warn(
                f"its bins are put in the order of those of {file}, by their labels"
            )
        elif not (headings.are_numbered(wanted) and headings.are_numbered(own)):
            measure.report.warn(f"its labels are not those of {file}; bins are matched by position")


def common_support(measures: Sequence[Measure]) -> tuple[Floats, Measure]:
    """Return the masses of m measures on one set of n points, shape (m, n), and a measure on it.

    That set is the grid that all share, or else the union of their points. The returned measure is
    only there to give the set's points, shape and names. Histograms may be mixed with points on a
    line, but other grids must all have one shape.
    """
    shapes = {measure.shape for measure in measures}
    is_on_a_line = None in shapes and all(len(shape) == 1 for shape in shapes if shape)
    if len(shapes) > 1 and not is_on_a_line:
        listed = " and ".join(sorted(str(shape or "points") for shape in shapes))
        raise InputError(f"the files hold {listed}; set n (--n) to resize images alike")
    if None not in shapes:
        return np.array([measure.masses for measure in measures]), measures[0]
    points, rows = np.unique(np.vstack([m.points for m in measures]), axis=0, return_inverse=True)
    owners = np.repeat(np.arange(len(measures)), [len(measure.masses) for measure in measures])
    P = np.zeros((len(measures), len(points)))
    np.add.at(P, (owners, rows.ravel()), np.concatenate([m.masses for m in measures]))
    return P, replace(_first_named(measures), masses=P.mean(axis=0), points=points, shape=None)
