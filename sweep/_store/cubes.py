"""The store's flat table as one labelled cube for each solver."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from sweep._common.columns import NUMBERS, TEXT
from sweep._common.errors import InputError
from sweep._common.values import blank_column
from sweep._store.cube_axes import CubeAxes
from sweep._store.metadata import SolverRecord, StoreMetadata
from sweep._store.table import StorePathLike, Table

_MAX_CELLS = 100_000_000


def load(store: StorePathLike) -> xr.DataTree:
    """A tree with a node for each solver label: a cube of exactly that solver's axes.

    Fixed settings are scalar coordinates. A cell with no run has the status "" and NaN outputs.
    A derived value is a coordinate along the axes that it follows. Parameters that vary together
    are coordinates along one axis, which has their key as its name.
    Array outputs have further dimensions, are padded with NaN, and are read when they are used.
    """
    table = Table(store)
    metadata = StoreMetadata.read(table)
    columns = {name: table.column(name) for name in table.names}
    table.verify_heap()
    cubes = {}
    for label, record in metadata.solvers.items():
        if len(rows := np.flatnonzero(columns["solver"] == label)):
            cubes[label] = _cube(
                table, record, {k: v[rows] for k, v in columns.items()}, metadata.metric_columns
            )
    root = xr.Dataset(attrs={k: v for k, v in table.attributes.items() if k != "coordinates"})
    return xr.DataTree(root, {label: xr.DataTree(cube) for label, cube in cubes.items()})


def _cube(
    table: Table, record: SolverRecord, columns: dict[str, NDArray[Any]], measures: dict[str, str]
) -> xr.Dataset:
    axes = CubeAxes(record.parameters, columns, len(columns["status"]))
    coords, sizes, cells = axes.coords, axes.sizes, axes.cells(list(axes.sizes))
    if (count := math.prod(sizes.values())) > max(_MAX_CELLS, 2 * len(cells)):
        raise InputError(
            f"the cube of {columns['solver'][0]!r} would have {count:,} cells for {len(cells):,} "
            "runs; read the flat table with xarray.open_zarr"
        )

    def spread(values: NDArray[Any]) -> NDArray[Any]:
        cube = blank_column(count, text=values.dtype == object)
        cube[cells] = values
        return cube.reshape(tuple(sizes.values()))

    names = [*record.scalars, *NUMBERS, *TEXT]
    variables: dict[str, Any] = {
        name: (tuple(sizes), spread(columns[name]))
        for name in names
        if name not in ("solver", "array_index") and name not in coords
    }
    for measure, name in measures.items():
        if name in columns:
            variables[name] = tuple(sizes), spread(columns[name]), {"measure": measure}
    if record.arrays:
        entries = [json.loads(text or "{}") for text in columns["array_index"]]
        lengths: dict[str, int] = {}
        for entry in entries:
            for name, (_, shape) in entry.items():
                for dim, length in zip(record.arrays[name], shape, strict=True):
                    lengths[dim] = max(lengths.get(dim, 0), length)
        rows = spread(np.arange(len(entries), dtype=np.float64))
        for name in dict.fromkeys(name for entry in entries for name in entry):
            dims = record.arrays[name]
            places = [entry.get(name) for entry in entries]
            padded = _Padded(table, rows, places, tuple(lengths[dim] for dim in dims))
            variables[name] = xr.Variable((*sizes, *dims), indexing.LazilyIndexedArray(padded))
    return xr.Dataset(variables, coords)


class _Padded(BackendArray):
    """One array output over a cube, read from the heap run by run."""

    def __init__(
        self, table: Table, rows: NDArray[Any], places: list[Any], inner: tuple[int, ...]
    ) -> None:
        self._table, self._rows, self._places, self._inner = table, rows, places, inner
        self.shape, self.dtype = (*rows.shape, *inner), np.dtype(np.float64)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[np.float64]:
        rows, within = np.asarray(self._rows[key[: self._rows.ndim]]), key[self._rows.ndim :]
        block = np.full(self._inner, np.nan)
        result = np.full((*rows.shape, *block[within].shape), np.nan)
        for cell, row in np.ndenumerate(rows):
            if not math.isnan(row) and (place := self._places[int(row)]):
                start, shape = place
                block.fill(np.nan)
                found = self._table.heap(start, math.prod(shape))
                block[tuple(map(slice, shape))] = found.reshape(shape)
                result[cell] = block[within]
        return result
