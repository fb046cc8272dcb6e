"""Gives each column of a table its role, or refuses with the readings that are possible."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from studies._files import names
from studies._files.contents import Column, Reading, Table
from studies._files.margins import Margins, as_labels, counts_up
from studies._files.numbers import MISSING
from studies._parameters import Floats, Layout
from sweep import InputError

_QUANTITY = re.compile(r"[-+(\[<>~]?[.,]?\d[\d.,]*(.*)")
_GEOMETRY = re.compile(r"(MULTI)?(POINT|LINESTRING|POLYGON) ?[(Z]")
_FEW_COORDINATES = 4  # with no more columns, a table is as likely to list points
_READINGS = (
    "set layout to grid, points or weighted (weights last), name the columns with "
    "coordinate_columns and weight_column, or head them x, y, weight"
)


class Grid(NamedTuple):
    values: Floats
    labels: tuple[list[str] | None, list[str] | None]  # of its rows and its columns


class Cloud(NamedTuple):
    points: Floats
    names: list[str]  # of the coordinates; "" without a heading
    weights: Floats | None
    weight_name: str
    labels: NDArray[Any] | None


def stacked(columns: list[Column]) -> Floats:
    for column in (column for column in columns if column.fault):
        raise InputError(column.fault)
    return np.column_stack([column.values for column in columns])


class Roles:
    """Attributes: `notes` and `doubts`, as in `Table`, once `read` has been called."""

    def __init__(self, path: Path, table: Table, reading: Reading, *, has_masses: bool) -> None:
        self._path, self._table, self._reading, self._has_masses = path, table, reading, has_masses
        self.margins = margins = Margins(path, table, reading)
        self.notes, self.doubts = margins.notes, margins.doubts

    def find(self, key: str | int, option: str, *, numeric: bool = True) -> Column:
        columns = self.margins.columns
        found = [c for c in columns if c.name == str(key)]
        found = found or [c for c in columns if c.name.casefold() == str(key).casefold()]
        found = found or [c for c in columns if str(c.place) == str(key)]
        if len(found) != 1:
            listed = ", ".join(c.name or str(c.place) for c in columns[:20])
            how = "is there twice" if found else "is not there"
            raise InputError(f"{self._path}: {option} {key!r} {how}; its columns are {listed}")
        if numeric and found[0].is_text:
            raise self._not_numbers(found[0])
        return found[0]

    def _not_numbers(self, column: Column) -> InputError:
        return InputError(
            f"{self._path}: {column} holds {column.values[0]!r:.40}, which is no number; write "
            "plain numbers, or name the columns to use with coordinate_columns and weight_column"
        )

    def read(self) -> Grid | Cloud:
        reading, margins = self._reading, self.margins
        label = self._label()
        chosen = [self.find(key, "coordinate_columns") for key in reading.coordinate_columns or ()]
        weight = self._weight(chosen)
        if len({column.place for column in (*chosen, weight) if column}) < len(chosen) + bool(
            weight
        ):
            raise InputError(f"{self._path}: a column is named twice")
        if (chosen or reading.weight_column is not None) and reading.layout == "grid":
            raise InputError(f"{self._path}: a grid has no coordinate_columns or weight_column")
        texts = self._leave_out(chosen, weight)
        if not (numeric := margins.numeric):
            raise InputError(f"{self._path} has only an index or labels, and no data")
        stacked([column._replace(values=column.values[:1]) for column in numeric])
        if weight and len(numeric) == 1 and reading.layout in ("auto", "weighted"):
            return self._histogram(weight, label or next(iter(texts), None))
        layout = (
            "weighted" if weight else "points" if chosen else self._layout(bool(texts or label))
        )
        if layout == "grid":
            return self._grid(next(iter(texts), None))
        if layout == "weighted" and (len(numeric) < 2 or not self._has_masses):
            raise InputError(
                f"{self._path}: weighted points need coordinates, and cannot be clustered"
            )
        weight = weight or (self._last_column() if layout == "weighted" else None)
        coordinates = chosen or [column for column in numeric if column is not weight]
        if not chosen:
            self._doubt_coordinates(coordinates, weight)
        listed = ", ".join(map(str, coordinates[:6])) + ", ..." * (len(coordinates) > 6)
        self.notes[:0] = [f"coordinates ({listed})", *[f"{weight} is the weight"] * bool(weight)]
        weights = stacked([weight])[:, 0] if weight else None
        if label is None and not margins.has_header and texts:
            label = texts[0]
        classes = np.array(as_labels(label.values), object) if label else None
        own = [column.name for column in coordinates]
        return Cloud(stacked(coordinates), own, weights, weight.name if weight else "", classes)

    def _label(self) -> Column | None:
        reading, columns = self._reading, self.margins.columns
        taken = {
            str(key).casefold()
            for key in (*(reading.coordinate_columns or ()), reading.weight_column)
        }
        found = [
            c for c in columns if names.LABEL.fullmatch(c.name) and c.name.casefold() not in taken
        ]
        if reading.label_column is not None:
            own = self.find(reading.label_column, "label_column", numeric=False)
            found = [own, *(column for column in found if column is not own)]
        elif len(found) > 1 and not self._has_masses:
            self.doubts.append(
                f"{found[0]} gives the classes, not {found[1]}; else set label_column"
            )
        for column in found:
            self.margins.remove(column, "the label" if column is found[0] else "not used")
        if found and found[0].fault and not self._has_masses:
            raise InputError(found[0].fault)
        return next(iter(found), None)

    def _weight(self, chosen: list[Column]) -> Column | None:
        reading = self._reading
        if reading.weight_column is not None:
            if reading.layout == "points":
                raise InputError(f"{self._path}: layout points has no weight_column")
            return self.find(reading.weight_column, "weight_column")
        left = [c for c in self.margins.columns if all(c is not other for other in chosen)]
        sure = [column for column in left if names.SURE_WEIGHT.fullmatch(column.name)]
        likely = [c for c in left if names.LIKELY_WEIGHT.fullmatch(c.name) and self._has_masses]
        if reading.layout == "grid" or not (found := sure or likely):
            return None
        if reading.layout == "points" or (chosen and not self._has_masses):
            is_used = self._has_masses and not chosen and not found[0].is_text
            self.doubts += [f"{found[0]} is a coordinate, since layout is points"] * is_used
            return None
        if found[0].is_text:
            raise self._not_numbers(found[0])
        if not self._has_masses:
            raise InputError(
                f"{self._path}: is {found[0].name!r} a weight? Clustering takes none; set layout "
                "to points if it is a coordinate, or name the coordinate_columns"
            )
        last = self.margins.numeric[-1]
        is_by_place = reading.layout == "weighted" and not chosen
        if (
            is_by_place
            and not sure
            and last is not found[0]
            and not names.COORDINATE.fullmatch(last.name)
        ):
            self.doubts.append(f"the weight is {last}, the last column, and not {found[0]}")
            return last
        if len(found) > 1 and not is_by_place:
            raise InputError(
                f"{self._path}: {found[0]} or {found[1]} may be the weight; set weight_column"
            )
        self.doubts += [f"the weight is {found[0]}, and not {other}" for other in found[1:2]]
        return found[0]

    def _last_column(self) -> Column:
        if (
            names.COORDINATE.fullmatch((last := self.margins.numeric[-1]).name)
            and last.name not in "yz"
        ):
            self.doubts.append(f"{last}, the last column, is the weight; else set weight_column")
        return last

    def _leave_out(self, chosen: list[Column], weight: Column | None) -> list[Column]:
        """The columns that are no data. Returns those of text."""
        margins, texts = self.margins, []
        for column in margins.columns:
            if column is weight or any(column is other for other in chosen):
                continue
            if column.is_text:
                given = [cell for cell in column.values[:1000] if not MISSING.fullmatch(cell)]
                texts += [column] * bool(given)
                if not chosen:
                    self._doubt_text(column, given)
                margins.remove(column, "text and not used" if given else "empty")
            elif chosen or (margins.has_header and not column.name and column.place > 1):
                self.doubts += [f"{column} has no heading, and is left out"] * (not chosen)
                margins.remove(column, "not used")
        return texts

    def _doubt_text(self, column: Column, given: list[str]) -> None:
        units = [match[1].strip() for match in map(_QUANTITY.fullmatch, given) if match]
        if names.COORDINATE.fullmatch(column.name) and (units or not given):
            raise self._not_numbers(column)
        if not given and not self.margins.has_header:
            raise InputError(f"{self._path}: {column} is empty; fill it or remove it")
        if given and _GEOMETRY.match(given[0]):
            raise InputError(f"{self._path}: {column} holds shapes; save their x and y as columns")
        units = [unit for unit in units if not re.match(r"[-/:]\d", unit)]  # dates, times, ranges
        if 2 * len(units) > len(given) or names.COORDINATE.fullmatch(column.name):
            self.doubts.append(f"{column} is text, such as {given[0]!r:.40}, and is not used")

    def _histogram(self, weight: Column, label: Column | None) -> Grid | Cloud:
        """pandas leaves the values that it has counted without a heading, as it does an index."""
        index, weights = self.margins.index, stacked([weight])
        self.notes.insert(0, f"{weight} is the weight")
        is_bare = index and not (index.is_text or index.name or self._table.has_row_names)
        if not index or not is_bare:
            named = label or index
            labels = as_labels(named.values) if named else None
            steps = np.diff(names.numbers_in(labels or []))
            is_even = (steps == 1).all() if named and not named.is_text else (steps > 0).all()
            if not is_even and not self._reading.has_index:
                self.doubts.append(
                    f"its bins are taken to lie 1 apart in the order of the file, whatever {named} "
                    "says; for positions, give numbers in the coordinate_columns"
                )
            return Grid(weights, (labels, None))
        if counts_up(index.values, 0) or self._reading.has_index:
            return Grid(weights, (None, None))
        self.notes[:] = [note for note in self.notes if note != f"{index} is the index"]
        self.doubts.append(
            f"{index} has no heading, and is taken for the positions; if it only names the rows, "
            "set has_index (--index)"
        )
        return Cloud(stacked([index]), [""], weights[:, 0], weight.name, None)

    def _layout(self, has_text: bool) -> Layout:
        if self._reading.layout != "auto" or not self._has_masses:
            return "points" if self._reading.layout == "auto" else self._reading.layout
        margins = self.margins
        rows, columns = len(margins), len(margins.numeric)
        headings = [column.name for column in margins.numeric] if margins.has_header else []
        if headings and all(map(names.COORDINATE.fullmatch, headings)):
            return self._headed_points(headings)
        image_like = columns > _FEW_COORDINATES and rows <= 3 * columns
        is_named = any(map(names.COORDINATE.fullmatch, headings))
        if columns == 2 < rows and not is_named:
            if not headings or headings == ["0", "1"]:
                if any(column.values.min() >= 0 for column in margins.numeric):
                    self.doubts.append(
                        "two columns without names are read as points in the plane; set layout to "
                        "points if they are, and to weighted for positions and their masses"
                    )
                return "points"
        elif not has_text and (rows == columns or (not headings and (rows == 1 or image_like))):
            is_worded = not all(map(names.NUMBERED.fullmatch, headings))
            if is_worded or (rows > 1 and (rows > columns or rows <= _FEW_COORDINATES)):
                self.doubts.append(
                    f"{rows} rows of {columns} numbers are read as a grid; if they are points, set "
                    "layout to points or weighted, and if not, to grid"
                )
            return "grid"
        if columns == 1:
            raise self._one_column()
        header = f"headed {', '.join(headings)[:60]}" if headings else "with no header"
        raise InputError(
            f"{self._path}: {rows} rows of {columns} numbers {header} are ambiguous; {_READINGS}"
        )

    def _one_column(self) -> InputError:
        return InputError(
            f"{self._path}: one column is ambiguous; set layout to grid for a histogram or to "
            "points for points on a line, or head it weight or, in a table of your own, x"
        )

    def _headed_points(self, headings: list[str]) -> Layout:
        """R heads any vector x, and the columns of a matrix X1, X2 and so on."""
        table, rows = self._table, len(self.margins)
        if headings == ["x"] and table.has_row_names:
            raise self._one_column()
        if headings == ["x"] and table.has_quoted_header:
            self.doubts.append("x gives positions; if R has written masses so, set layout to grid")
        if len(headings) > 2 and headings == [f"X{k + 1}" for k in range(len(headings))]:
            if table.has_row_names and rows == len(headings) > _FEW_COORDINATES:
                raise InputError(
                    f"{self._path}: R writes both a matrix and points so; set layout to grid or "
                    "points"
                )
            self.doubts += ["read as points; for a matrix, set layout to grid"] * (
                rows <= 3 * len(headings)
            )
        return "points"

    def _doubt_coordinates(self, coordinates: list[Column], weight: Column | None) -> None:
        is_mixed = any(names.COORDINATE.fullmatch(column.name) for column in coordinates)
        is_mixed &= self._reading.layout != "points" and self._has_masses
        for column in coordinates if len(coordinates) > 1 and self._table.has_header else ():
            name, values = column.name, column.values
            is_counter = column.place == 1 and len(values) > 2 and counts_up(values, 0, 1)
            is_derived = weight is not None and names.DERIVED.fullmatch(name)
            is_odd = is_mixed or is_counter or is_derived or names.SERIAL.fullmatch(name)
            if is_odd and not names.COORDINATE.fullmatch(name):
                self.doubts.append(
                    f"{column} is taken for a coordinate; else set coordinate_columns"
                )

    def _grid(self, text: Column | None) -> Grid:
        margins = self.margins
        side = margins.index or text
        rows = as_labels(side.values) if side else None
        columns = [column.name for column in margins.numeric] if margins.has_header else None
        for labels, kind in (rows, "rows"), (columns, "columns"):
            try:
                steps = np.diff(np.array(labels or [], np.float64))
            except ValueError:
                continue
            if (np.abs(steps) != 1).any() or len(set(steps)) > 1:
                self.doubts.append(
                    f"its {kind} are taken to lie 1 apart, in order, whatever their numbers"
                )
        return Grid(stacked(margins.numeric), (rows, columns))
