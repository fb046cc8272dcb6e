"""Turns the arrays from a NumPy, IDX, MATLAB or Parquet file into a table or a stack of images.

    one or two axes                    a table without a header
    records, or named columns          a table with a header
    three axes                         a stack of images, (items, height, width)
    `points`, `weights`, `labels`      a table with the headings x1, x2, ..., weight, label
    `images`, `labels`                 a stack whose images have classes

Anything else raises ValueError with the reason.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from studies._files.contents import FILL_COSTS, Column, Frame, Images, Table, are_usable
from studies._files.formats.limits import ARRAY_BYTES, STRING_BYTES, check_size, unpacked_size
from sweep import ReadReport

MAX_CHANNELS = 4  # a last axis up to this long is taken for colours, and not for a width
_REAL_KINDS = "biuf"  # of NumPy's dtypes


class Variable(NamedTuple):
    """One of the named arrays of a file, before it is loaded."""

    size: int  # an estimate of its bytes once it is loaded
    load: Callable[[], Any]  # returns an array, or a sparse matrix
    error: str = ""  # why it cannot be loaded
    is_metadata: bool = False  # if so, it is passed over in looking for the file's only array


@dataclass
class ArrayConverter:
    """Converts what one file holds, be it an array, columns or variables."""

    report: ReadReport
    variable: str | None  # the one that the user has chosen
    is_cost: bool  # whether the file is a cost matrix, which alone may hold infinite values

    def array(self, array: Any) -> Images | Table:
        """Convert a single array, or a sparse matrix."""
        array = self._to_dense(array)
        if array.dtype.names and array.ndim == 1:
            return self.columns([(name, array[name]) for name in array.dtype.names])
        self._check_numbers(array)
        is_colour_image = array.ndim == 3 and array.shape[2] <= MAX_CHANNELS < array.shape[1]
        if array.ndim > 3 or is_colour_image:
            raise ValueError(
                f"its shape is {array.shape}; a stack is (items, height, width), and colours must "
                "be made grey first"
            )
        if array.ndim == 3:
            return Images(self.report, list(map(Frame, array)))
        check_size(ARRAY_BYTES * array.shape[-1])
        columns = np.atleast_2d(array).astype(np.float64, copy=False).T
        return Table(self.report, [Column(k, "", values) for k, values in enumerate(columns, 1)])

    def columns(self, named: list[tuple[str, np.ndarray]]) -> Table:
        """Convert pairs of a heading and its values."""
        if not named or not (rows := len(named[0][1])):
            raise ValueError("its columns are empty")
        columns = []
        for ordinal, (name, values) in enumerate(named, 1):
            if len(values) != rows:
                raise ValueError(f"it has {rows:,} rows, but {len(values):,} values of {name}")
            if values.ndim != 1 or values.dtype.kind == "c":
                raise ValueError(f"{name} is no plain column")
            if values.dtype.kind not in _REAL_KINDS:
                columns.append(Column(ordinal, name, _to_text(name, values)))
                continue
            error = ""
            if len(bad := np.flatnonzero(~are_usable(values, self.is_cost))):
                error = f"{self.report.path}: {name} is {values[bad[0]]} in row {bad[0] + 1}"
                if self.is_cost and np.isnan(values[bad[0]]):
                    error += FILL_COSTS
            columns.append(Column(ordinal, name, values.astype(np.float64, copy=False), error))
        return Table(self.report, columns, has_header=True)

    def variables(self, variables: Mapping[str, Variable]) -> Images | Table:
        """Convert the variable that was asked for, or `points`, or `images`, or the only one."""
        if self.variable is not None:
            if self.variable not in variables:
                raise ValueError(f"it has no {self.variable!r}, but {', '.join(variables)}")
            return self.array(*self._load(variables, self.variable))
        if "points" in variables:
            used = [name for name in ("points", "weights", "labels") if name in variables]
        elif "images" in variables and (stack := self._stack(variables)):
            return stack
        else:
            used = [name for name, variable in variables.items() if not variable.is_metadata]
            if len(used) != 1:
                raise ValueError(
                    f"it holds {', '.join(variables) or 'nothing'}; choose with sweep solve's "
                    "--variable, or save one array, `points` or `images`"
                )
        if others := [name for name in variables if name not in used]:
            self.report.warn(f"it is read from {', '.join(used)}, not {', '.join(others)}")
        first, *rest = self._load(variables, *used)
        if used[0] != "points":
            return self.array(first)
        self._check_numbers(first)
        points = first.reshape(len(first), -1)
        check_size(8 * points.size + ARRAY_BYTES * points.shape[1])
        named = [(f"x{axis}", values) for axis, values in enumerate(points.T, 1)]
        for name, values in zip(used[1:], rest, strict=True):
            named.append((name.removesuffix("s"), values.ravel()))
        return self.columns(named)

    def _stack(self, variables: Mapping[str, Variable]) -> Images | None:
        """Convert `images`, or return None if it is no stack.

        Only clustering needs the labels, so an error in them is kept as `class_error`.
        """
        (images,) = self._load(variables, "images")
        if images.ndim != 3:
            return None
        self._check_numbers(images)
        stack = Images(self.report, list(map(Frame, images)))
        if "labels" not in variables:
            return stack
        try:
            labels = self._load(variables, "labels")[0].ravel()
            if len(labels) != len(images):
                raise ValueError(f"it has {len(images):,} images, but {len(labels):,} labels")
            is_numeric = labels.dtype.kind in _REAL_KINDS
            return stack._replace(classes=labels if is_numeric else _to_text("labels", labels))
        except ValueError as error:
            return stack._replace(class_error=f"cannot read {self.report.path}: {error}")

    def _load(self, variables: Mapping[str, Variable], *names: str) -> list[np.ndarray]:
        """Load the named variables, once it is known that together they are within the limit."""
        chosen = [variables[name] for name in names]
        for variable in chosen:
            if variable.error:
                raise ValueError(variable.error)
        check_size(sum(variable.size for variable in chosen))
        return [self._to_dense(variable.load()) for variable in chosen]

    def _to_dense(self, matrix: Any) -> np.ndarray:
        """Return an array as it is, and a sparse matrix as an array if it is no cost."""
        if isinstance(matrix, np.ndarray):
            return matrix
        if self.is_cost:
            raise ValueError("a sparse matrix does not say if an absent pair is free or forbidden")
        check_size(unpacked_size(matrix.shape, matrix.dtype))
        return matrix.toarray()

    def _check_numbers(self, array: np.ndarray) -> None:
        """Raise ValueError unless an array has at least one entry, and only usable numbers."""
        if array.dtype.kind not in _REAL_KINDS or not array.ndim or not array.size:
            raise ValueError(
                f"it holds {array.dtype} of shape {array.shape}, not an array of numbers"
            )
        if not are_usable(array, self.is_cost).all():
            advice = FILL_COSTS if self.is_cost else ""
            raise ValueError(f"it holds NaN or infinite entries{advice}")


def _to_text(name: str, values: np.ndarray) -> np.ndarray:
    """Return values as Python strings, so that one long string does not widen all the others."""
    if values.dtype.kind not in "OS":
        check_size(STRING_BYTES * len(values))
        return values.astype(str, copy=False).astype(object)
    try:
        return np.array([v.decode() if isinstance(v, bytes) else str(v) for v in values], object)
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{name} holds {error.object!r:.40}, which is not UTF-8; save it as Unicode text"
        ) from None
