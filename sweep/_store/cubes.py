"""Loads a store as xarray: the flat table of runs becomes one labelled cube for each solver.

A cube is a Dataset with a dimension for each parameter that varies, and a cell for each combination
of their values. Solvers have different parameters, so one cube for all would be mostly empty.
"""

import json
import math
import os
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from sweep._common.columns import NUMBERS, TEXT
from sweep._common.errors import InputError
from sweep._common.paths import is_url
from sweep._common.values import blank_column
from sweep._store.cube_axes import CubeAxes
from sweep._store.metadata import SolverRecord, StoreMetadata
from sweep._store.table import StorePathLike, Table


def load(store: StorePathLike) -> xr.DataTree:
    """Return a store as a tree with a node for each solver label: a cube of that solver's axes.

    Fixed settings are scalar coordinates. A cell with no run has the status "" and NaN outputs.
    A derived value is a coordinate along the axes that it follows. Parameters that vary together
    are coordinates along one axis, which has their key as its name. Array outputs have further
    dimensions, are padded with NaN, and are read when they are used.

    >>> import sweep
    >>> study = {"grid": {"n": [1, 2, 3]}, "solvers": {"square": lambda n: {"y": n * n}}}
    >>> _ = sweep.run(study, "squares.zarr", progress=False)
    >>> sweep.load("squares.zarr")["square"].y.sel(n=3).item()
    9.0
    """
    table = Table(store)
    metadata = StoreMetadata.read(table)
    columns = {name: table.column(name) for name in table.names}
    table.verify_heap()
    cubes = {}
    for label in metadata.solvers:
        if len(rows := np.flatnonzero(columns["solver"] == label)):
            own = {name: column[rows] for name, column in columns.items()}
            cubes[label] = xr.DataTree(_cube(table, metadata, label, own))
    attrs = {k: v for k, v in table.attributes.items() if k != "coordinates"}
    # A URL may hold a secret, and no sweep can write to one, so only a path is recorded.
    attrs |= {"stored": len(columns["solver"]), "path": "" if is_url(store) else os.fspath(store)}
    return xr.DataTree(xr.Dataset(attrs=attrs), cubes)


def _cube(
    table: Table, metadata: StoreMetadata, label: str, columns: dict[str, NDArray[Any]]
) -> xr.Dataset:
    """Return the cube of one solver, given the columns of that solver's rows."""
    record = metadata.solvers[label]
    axes = CubeAxes(record.parameters, columns, len(columns["status"]))
    coords, sizes, cells = axes.coords, axes.sizes, axes.cells(list(axes.sizes))
    if (count := math.prod(sizes.values())) > axes.max_cells:
        raise InputError(
            f"the cube of {label!r} would have {count:,} cells for {len(cells):,} "
            "runs; read the flat table with xarray.open_zarr"
        )

    def spread(values: NDArray[Any]) -> NDArray[Any]:
        """Put each row's value in its cell."""
        cube = blank_column(count, text=values.dtype == object)
        cube[cells] = values
        return cube.reshape(tuple(sizes.values()))

    names = [*record.scalars, *NUMBERS, *TEXT]
    variables: dict[str, Any] = {
        name: (tuple(sizes), spread(columns[name]))
        for name in names
        if name not in ("solver", "array_index") and name not in coords
    }
    for metric, name in metadata.metric_columns.items():
        if name in columns:
            variables[name] = tuple(sizes), spread(columns[name]), {"measure": metric}
    if record.arrays:
        rows = spread(np.arange(len(cells), dtype=np.float64))
        variables |= _array_variables(table, record, columns["array_index"], rows, list(sizes))
    return xr.Dataset(variables, coords)


def _array_variables(
    table: Table, record: SolverRecord, indexes: NDArray[Any], rows: NDArray[Any], dims: list[str]
) -> dict[str, xr.Variable]:
    """Return a lazy variable for each array output. A dimension has its greatest length."""
    entries = [json.loads(text or "{}") for text in indexes]
    lengths: dict[str, int] = {}
    for entry in entries:
        for name, (_, shape) in entry.items():
            for dim, length in zip(record.arrays[name], shape, strict=True):
                lengths[dim] = max(lengths.get(dim, 0), length)
    variables = {}
    for name in dict.fromkeys(name for entry in entries for name in entry):
        own, locations = record.arrays[name], [entry.get(name) for entry in entries]
        padded = _Padded(table, rows, locations, tuple(lengths[dim] for dim in own))
        variables[name] = xr.Variable((*dims, *own), indexing.LazilyIndexedArray(padded))
    return variables


class _Padded(BackendArray):
    """One array output over a whole cube, which xarray reads from the heap when it is used.

    Args:
        rows: For each cell of the cube, the index of its run, or NaN.
        locations: For each run, the array's offset in the heap and its shape, or None.
        inner: The shape to which each run's array is padded with NaN.
    """

    def __init__(
        self, table: Table, rows: NDArray[Any], locations: list[Any], inner: tuple[int, ...]
    ) -> None:
        self._table, self._rows, self._locations, self._inner = table, rows, locations, inner
        self.shape, self.dtype = (*rows.shape, *inner), np.dtype(np.float64)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[np.float64]:
        """Return the part that a key selects. Its first entries index the cube."""
        rows, within = np.asarray(self._rows[key[: self._rows.ndim]]), key[self._rows.ndim :]
        block = np.full(self._inner, np.nan)
        result = np.full((*rows.shape, *block[within].shape), np.nan)
        for cell, row in np.ndenumerate(rows):
            if not math.isnan(row) and (location := self._locations[int(row)]):
                start, shape = location
                block.fill(np.nan)
                found = self._table.heap(start, math.prod(shape))
                block[tuple(map(slice, shape))] = found.reshape(shape)
                result[cell] = block[within]
        return result
