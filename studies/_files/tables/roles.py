"""Gives each column of a table its role, and so reads the table as points or as a grid of masses.

A column is a coordinate, the weight (each row's mass), the label (each row's class or name), or not
used. The user's options decide first, and then the headings. A weight without coordinates makes a
histogram, which is a grid of one column. Where nothing decides, `layout` guesses by the shape.
"""

import re
from typing import NamedTuple

import numpy as np

from studies._common.parameters import Floats
from studies._files import headings
from studies._files.contents import Column, Frame, Images, Labels, Table, check_columns, to_matrix
from studies._files.headings import COORDINATE
from studies._files.options import ReadOptions
from studies._files.tables.layout import guess_layout
from studies._files.tables.trimming import TrimmedTable, abbreviate, counts_up
from sweep import InputError, ReadReport, cell_kind

_SAMPLE_CELLS = 1000  # by which a column of text is judged; more are slower, and hardly surer
_LISTED_COORDINATES = 6  # in a note

_QUANTITY = re.compile(r"[-+(\[<>~]?[.,]?\d[\d.,]*(.*)")  # a number, and then its unit: 5kg
_GEOMETRY = re.compile(r"(MULTI)?(POINT|LINESTRING|POLYGON) ?[(Z]")  # a shape in well-known text
# The headings of numbers that are unlikely to be coordinates.
_IDENTIFIER = re.compile(r"(.*[ _.])?id|.*(?-i:[a-z]I[dD])|code|key", re.I)
_DERIVED_FROM_WEIGHT = re.compile(r"(percent(age)?|pct|%|cum(ulative|sum)?([ _.].*)?)", re.I)


class PointTable(NamedTuple):
    """A table whose rows are points."""

    report: ReadReport
    points: Floats  # shape (n, d)
    names: list[str]  # the coordinates' headings, which are "" without a header
    weight: Column | None  # None for equal masses
    classes: np.ndarray | None = None  # the label of each point


class Roles:
    """Interprets one table. `has_masses` is false for points to cluster, which take no weight."""

    def __init__(self, table: Table, options: ReadOptions, *, has_masses: bool) -> None:
        self._table, self._report = TrimmedTable(table, options), table.report
        self._options, self._has_masses = options, has_masses

    def interpret(self) -> PointTable | Images:
        """Return the table as points, or a grid as one image. Raise InputError if it is unclear."""
        table, options, report = self._table, self._options, self._report
        label = self._remove_labels()
        chosen = [table.find(key, "coordinate_columns") for key in options.coordinate_columns]
        weight = self._find_weight(chosen)
        named = [*chosen, weight] if weight else chosen
        if len(set(named)) < len(named):
            raise report.error("a column is named twice")
        if named and options.layout == "grid":
            raise report.error("a grid has no coordinate_columns or weight_column")
        text = self._remove_unused(named, has_chosen=bool(chosen))
        if not (numeric := table.numeric):
            raise InputError(f"{report.path} has only an index or labels, and no data")
        check_columns(numeric)
        if weight and len(numeric) == 1:
            report.notes.insert(0, f"{weight} is the weight")
            return self._histogram(weight, label or text or table.index)

        layout = options.layout
        if named:
            layout = "weighted" if weight else "points"
        elif layout == "auto" and self._has_masses:
            layout = guess_layout(table, has_text=bool(text or label))
        if layout == "grid":
            return self._grid(table.index or text)
        if layout == "weighted":
            if len(numeric) < 2 or not self._has_masses:
                raise report.error("weighted points need coordinates, and cannot be clustered")
            weight = weight or self._last_as_weight()
        return self._points(chosen, weight, label if table.has_header else label or text)

    def _remove_labels(self) -> Column | None:
        """Remove the columns that are named or headed as the label, and return the first."""
        table, options = self._table, self._options
        taken = {str(k).casefold() for k in (*options.coordinate_columns, options.weight_column)}
        free = [column for column in table.columns if column.name.casefold() not in taken]
        found = [column for column in free if headings.LABEL.fullmatch(column.name)]
        if options.label_column is not None:
            found.insert(0, table.find(options.label_column, "label_column", numeric=False))
        elif len(found) > 1 and not self._has_masses:
            self._report.warn(
                f"{found[0]} gives the classes, not {found[1]}; else set label_column"
            )
        for column in dict.fromkeys(found):
            table.remove(column, "the label" if column is found[0] else "not used")
        if not self._has_masses:
            check_columns(found[:1])
        return next(iter(found), None)

    def _find_weight(self, chosen: list[Column]) -> Column | None:
        """Return the column that is named or headed as the weight, or None.

        `chosen` are the coordinates that the user has named. Where another column could be the
        weight too, this warns or raises InputError.
        """
        table, report, layout = self._table, self._report, self._options.layout
        if self._options.weight_column is not None:
            if layout == "points":
                raise report.error("layout points has no weight_column")
            return table.find(self._options.weight_column, "weight_column")
        free = [column for column in table.columns if column not in chosen]
        found = sure = [c for c in free if headings.SURE_WEIGHT.fullmatch(c.name)]
        if not sure and self._has_masses:
            found = [c for c in free if headings.LIKELY_WEIGHT.fullmatch(c.name)]
        if layout == "grid" or not found:
            return None
        weight, *others = found
        if layout == "points" or (chosen and not self._has_masses):
            if self._has_masses and not chosen and not weight.is_text:
                report.warn(f"{weight} is a coordinate, since layout is points")
            return None
        if weight.is_text:
            raise table.text_error(weight)
        if not self._has_masses:
            raise report.error(
                f"is {weight.name!r} a weight? Clustering takes none; set layout to points if it "
                "is a coordinate, or name the coordinate_columns"
            )
        if layout == "weighted" and not chosen:  # which suggests the last column
            last = table.numeric[-1]
            if not sure and last is not weight and not COORDINATE.fullmatch(last.name):
                report.warn(f"the weight is {last}, the last column, and not {weight}")
                return last
            if others:
                report.warn(f"the weight is {weight}, and not {others[0]}")
        elif others:
            raise report.error(f"{weight} or {others[0]} may be the weight; set weight_column")
        return weight

    def _last_as_weight(self) -> Column:
        """Return the last column. Warn if it is headed as a coordinate; y or z may be a height."""
        last = self._table.numeric[-1]
        if COORDINATE.fullmatch(last.name) and last.name not in ("y", "z"):
            self._report.warn(f"{last}, the last column, is the weight; else set weight_column")
        return last

    def _remove_unused(self, named: list[Column], *, has_chosen: bool) -> Column | None:
        """Remove the columns that are no data, and return the first that holds text.

        The `named` ones stay. If the user has chosen the coordinates, no other column does.
        """
        table, first_text = self._table, None
        for column in [column for column in table.columns if column not in named]:
            if column.is_text:
                cells = [c for c in column.values[:_SAMPLE_CELLS] if cell_kind(c) != "missing"]
                if cells:
                    first_text = first_text or column
                if not has_chosen:
                    self._check_text(column, cells)
                table.remove(column, "text and not used" if cells else "empty")
            elif has_chosen:
                table.remove(column, "not used")
            elif table.has_header and not column.name and column.ordinal > 1:
                self._report.warn(f"{column} has no heading, and is left out")
                table.remove(column, "not used")
        return first_text

    def _check_text(self, column: Column, cells: list[str]) -> None:
        """Refuse or warn of a column of text, with these cells, that seems to be meant as data."""
        units = [match[1].strip() for match in map(_QUANTITY.fullmatch, cells) if match]
        is_coordinate = COORDINATE.fullmatch(column.name)
        if is_coordinate and (units or not cells):
            raise self._table.text_error(column)
        if not cells and not self._table.has_header:
            raise self._report.error(f"{column} is empty; fill it or remove it")
        if cells and _GEOMETRY.match(cells[0]):
            raise self._report.error(f"{column} holds shapes; save their x and y as columns")
        units = [unit for unit in units if not re.match(r"[-/:]\d", unit)]  # dates, times, ranges
        if 2 * len(units) > len(cells) or is_coordinate:
            self._report.warn(f"{column} is text, such as {cells[0]!r:.40}, and is not used")

    def _points(
        self, chosen: list[Column], weight: Column | None, label: Column | None
    ) -> PointTable:
        """Return the points whose coordinates are the chosen columns, or all but the weight."""
        coordinates = chosen or [column for column in self._table.numeric if column is not weight]
        if not chosen and len(coordinates) > 1 and self._table.original.has_header:
            self._warn_of_odd_coordinates(coordinates, weight)
        if weight:
            self._report.notes.insert(0, f"{weight} is the weight")
        listed = abbreviate(coordinates, _LISTED_COORDINATES)
        self._report.notes.insert(0, f"coordinates ({listed})")
        names = [column.name for column in coordinates]
        classes = np.array(label.labels(), object) if label else None
        return PointTable(self._report, to_matrix(coordinates), names, weight, classes)

    def _warn_of_odd_coordinates(self, coordinates: list[Column], weight: Column | None) -> None:
        """Warn of each column that is a coordinate only by default, if it seems not to be one."""
        unknown = [column for column in coordinates if not COORDINATE.fullmatch(column.name)]
        is_mixed = len(unknown) < len(coordinates)
        is_mixed &= self._options.layout != "points" and self._has_masses
        for column in unknown:
            is_counter = column.ordinal == 1 and self._table.rows > 2
            is_counter = is_counter and counts_up(column.values, 0, 1)
            is_derived = weight and _DERIVED_FROM_WEIGHT.fullmatch(column.name)
            if is_mixed or is_counter or is_derived or _IDENTIFIER.fullmatch(column.name):
                self._report.warn(
                    f"{column} is taken for a coordinate; else set coordinate_columns"
                )

    def _histogram(self, weight: Column, bins: Column | None) -> PointTable | Images:
        """Read a weight without coordinates. `bins` is the column that names its rows, if any.

        pandas' `value_counts` leaves the values that it has counted without a heading, as it does
        an index. So such an index is taken for positions, unless it counts from 0.
        """
        table, report, index = self._table, self._report, self._table.index
        is_stated = self._options.has_index
        if index and not (index.is_text or index.name or table.original.has_row_names):
            bins = None
            if not is_stated and not counts_up(index.values, 0):
                report.notes.remove(f"{index} is the index")
                report.warn(
                    f"{index} has no heading, and is taken for the positions; if it only names "
                    "the rows, set has_index (--index)"
                )
                return PointTable(report, to_matrix([index]), names=[""], weight=weight)
        labels = bins.labels() if bins else None
        if bins and not is_stated:
            steps = np.diff(headings.first_numbers(labels or []))
            if not (steps > 0 if bins.is_text else steps == 1).all():
                report.warn(
                    f"its bins are taken to lie 1 apart in the order of the file, whatever {bins} "
                    "says; for positions, give numbers in the coordinate_columns"
                )
        return self._as_image(labels, None)

    def _grid(self, row_names: Column | None) -> Images:
        """Read the numbers as a grid. Warn if its labels are numbers that do not lie 1 apart."""
        rows = row_names.labels() if row_names else None
        columns = self._table.column_labels()
        for labels, axis in (rows, "rows"), (columns, "columns"):
            try:
                steps = set(np.diff(np.array(labels or [], np.float64)))
            except ValueError:  # they are words
                continue
            if steps not in (set(), {1}, {-1}):
                self._report.warn(
                    f"its {axis} are taken to lie 1 apart, in order, whatever their numbers"
                )
        return self._as_image(rows, columns)

    def _as_image(self, rows: Labels, columns: Labels) -> Images:
        """Return the numeric columns as one image, with these labels along its axes."""
        frame = Frame(to_matrix(self._table.numeric))
        return Images(self._report, [frame], axis_labels=(rows, columns))
