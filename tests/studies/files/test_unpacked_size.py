"""A small file that would unpack to more than the limit is refused before it is unpacked."""

import gzip
import struct
import tracemalloc
import zlib
from pathlib import Path

import h5py
import numpy as np
import png
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import tifffile
from PIL import Image
from scipy import io, sparse

import sweep
from studies._files.formats import limits
from studies._files.formats.detect import read_file
from studies._files.options import ReadOptions

LIMIT = 2**21
PATH = Path("data")
LONG = "a" * 10_000
POOLS = []  # Arrow's buffers refer to their pool without keeping it alive


@pytest.fixture(autouse=True)
def _small_limits(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", LIMIT)
    monkeypatch.setattr(limits, "MAX_PIXELS", LIMIT // 16)


def assert_refused_unread(message="past the limit"):
    assert PATH.stat().st_size < LIMIT / 4
    default = pa.default_memory_pool()
    pa.set_memory_pool(pool := pa.proxy_memory_pool(default))
    POOLS.append(pool)
    tracemalloc.start()
    try:
        with pytest.raises(sweep.InputError, match=message):
            read_file(PATH, ReadOptions())
        assert tracemalloc.get_traced_memory()[1] + pool.max_memory() < 2 * LIMIT
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(default)


@pytest.mark.parametrize(
    ("column", "options"),
    [
        (lambda: np.ones(10**6), {}),
        (lambda: np.ones(10**6), {"use_dictionary": False, "compression": "zstd"}),
        (lambda: np.ones(10**6, bool), {}),
        (lambda: np.ones(10**6, "i1"), {"row_group_size": 10**5}),
        (lambda: pa.nulls(10**6, pa.float64()), {}),
        (lambda: [[1.0] * 10**6], {}),
        (lambda: [LONG] * 1000, {}),
        (lambda: [LONG] * 1000, {"use_dictionary": False, "compression": "zstd"}),
        (lambda: [LONG] * 1000, {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}),
        (lambda: pa.array([LONG.encode()] * 1000, pa.binary(len(LONG))), {}),
        (lambda: [[LONG] * 1000], {}),
        (lambda: [{"name": LONG}] * 1000, {}),
    ],
    ids=range(12),
)
def test_parquet(column, options):
    pq.write_table(pa.table({"x": column()}), PATH, **options)
    assert_refused_unread()


@pytest.mark.parametrize(
    "options", [{}, {"use_dictionary": False, "column_encoding": {"label": "DELTA_BYTE_ARRAY"}}]
)
def test_parquet_with_one_long_label_is_within_the_limit(options):
    labels = [LONG, *map(str, range(4999))]
    pq.write_table(pa.table({"x": np.arange(5000), "label": labels}), PATH, **options)
    assert read_file(PATH, ReadOptions()).columns[1].values.tolist() == labels


def save_npz(arrays):
    with PATH.open("wb") as file:
        np.savez_compressed(file, **arrays)


def save_mat(arrays):
    with PATH.open("wb") as file:
        io.savemat(file, arrays, do_compression=True)


def save_hdf5(arrays, **options):
    with h5py.File(PATH, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array.T, compression="gzip", **options)
    with PATH.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


@pytest.mark.parametrize("save", [save_npz, save_mat, save_hdf5])
@pytest.mark.parametrize(
    "arrays",
    [
        {"a": ((1000, 1000), "f8")},
        {"a": ((1000, 1000), "u1")},  # eight times as large in float64
        {"a": ((2, 50_000), "u1")},  # each column has its overhead
        {"points": ((100_000, 2), "u1"), "weights": ((100_000, 1), "u1")},
    ],
    ids=range(4),
)
def test_arrays(save, arrays):
    save({name: np.ones(*array) for name, array in arrays.items()})
    assert_refused_unread()


@pytest.mark.parametrize("save", [save_npz, save_mat, save_hdf5])
def test_only_the_variable_that_is_read_counts(save):
    save({"large": np.ones((1000, 1000)), "small": np.full((2, 2), 7)})
    assert read_file(PATH, ReadOptions(variable="small")).columns[1].values.tolist() == [7, 7]


def test_a_stack_counts_in_its_own_type():
    save_npz({"images": np.ones((100, 100, 100), "u1")})
    assert len(read_file(PATH, ReadOptions()).frames) == 100


def test_what_the_shape_of_a_variable_hides():
    cell = np.empty(1, object)
    cell[0] = np.ones(10**6)
    save_mat({"points": np.ones((1, 1)), "labels": cell})
    assert_refused_unread()
    save_mat({"a": {"field": np.ones(10**6)}})
    assert_refused_unread("a is a MATLAB struct")
    save_mat({"a": sparse.csc_array((1000, 1000))})
    assert_refused_unread()
    save_hdf5({"a": np.ones((2, 2))}, chunks=(1000, 1000), maxshape=(None, None))
    assert_refused_unread()
    save_npz({"points": np.ones(50_000, "u1"), "labels": np.full(50_000, "a")})
    assert_refused_unread()


def test_idx():
    PATH.write_bytes(gzip.compress(struct.pack(">3I", 0x802, 1000, 1000) + bytes(10**6)))
    assert_refused_unread()


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "GIF", "WEBP", "JPEG"])
def test_pixels(kind):
    Image.new("L", (1000, 1000)).save(PATH, kind, compression="tiff_lzw")
    assert_refused_unread()


def test_tiff_tiles_and_samples():
    tifffile.imwrite(PATH, np.ones((8, 8), "u2"), tile=(2048, 2048), compression="zlib")
    assert_refused_unread()
    tifffile.imwrite(PATH, np.ones((300, 300, 4)), photometric="rgb", compression="zlib")
    assert_refused_unread()


def test_a_stream_far_longer_than_its_pixels():
    stream = zlib.compress(bytes(10**7))
    with PATH.open("wb") as file:
        header = struct.pack(">2I5B", 2, 2, 16, 2, 0, 0, 0)
        png.write_chunks(file, [(b"IHDR", header), (b"IDAT", stream), (b"IEND", b"")])
    assert_refused_unread("unpacks to far more than its pixels")
    tifffile.imwrite(PATH, iter([stream]), shape=(2, 2), dtype="u2", compression="zlib")
    assert_refused_unread("unpacks to far more than its pixels")
