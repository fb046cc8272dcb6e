"""A TIFF's planes are all read, however few pages list them, or the file is refused."""

import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile

import sweep
from studies._files.formats.detect import read_file
from studies._files.measures import read_measure
from studies._files.options import ReadOptions

RANDOM = np.random.default_rng(2)
DEEP = RANDOM.integers(1, 65536, (6, 5, 7)).astype("u2")
BYTES = (DEEP >> 8).astype("u1")
COLOURS = RANDOM.integers(0, 256, (6, 5, 7, 3)).astype("u1")
INVERTING = np.tile(np.arange(255, -1, -1, dtype="u2") << 8, (3, 1))


def planes():
    return np.array([frame.grey for frame in read_file(Path("a.tif"), ReadOptions()).frames])


def warnings():
    return " ".join(read_measure(Path("a.tif"), 0, ReadOptions()).report.warnings)


@pytest.mark.parametrize("imagej", [True, False])
@pytest.mark.parametrize("truncate", [True, False])
@pytest.mark.parametrize(
    ("samples", "options", "expected"),
    [
        (DEEP, {}, DEEP),
        (DEEP, {"byteorder": ">"}, DEEP),
        (DEEP.astype("f4"), {}, DEEP),
        (BYTES, {}, BYTES),
        (BYTES, {"photometric": "miniswhite"}, 255 - BYTES),
        (BYTES, {"photometric": "palette", "colormap": INVERTING}, 255 - BYTES),
        (COLOURS, {"photometric": "rgb"}, COLOURS @ [0.299, 0.587, 0.114]),
    ],
    ids=["16 bits", "big-endian", "float", "8 bits", "white is zero", "palette", "rgb"],
)
def test_a_stack_with_one_page_or_many(samples, options, expected, imagej, truncate):
    tifffile.imwrite("a.tif", samples, imagej=imagej, truncate=truncate, **options)
    np.testing.assert_allclose(planes(), expected)


def test_several_series_with_one_page_each():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(DEEP, truncate=True)
        file.write(DEEP[::-1], truncate=True)
    np.testing.assert_array_equal(planes(), [*DEEP, *DEEP[::-1]])


def test_a_metamorph_stack():
    times = struct.pack("<6I", 1, 1, 2451545, 0, 2451545, 0) * 6
    tags = [(33628, "I", 2, (0, 0), True), (33629, "I", 36, struct.unpack("<36I", times), True)]
    tifffile.imwrite("a.tif", DEEP[0], metadata=None, extratags=tags)
    with tifffile.TiffFile("a.tif") as file:
        entry = file.pages.first.tags[33629].offset
    content = bytearray(Path("a.tif").read_bytes())
    content[entry + 2 : entry + 8] = struct.pack("<HI", 5, 6)  # the count is that of the planes
    Path("a.tif").write_bytes(content + DEEP[1:].tobytes())
    np.testing.assert_array_equal(planes(), DEEP)


@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True}]
)
def test_a_hyperstack_is_read_plane_by_plane_with_a_warning(options):
    tifffile.imwrite("a.tif", DEEP.reshape(3, 2, 5, 7), metadata={"axes": "ZCYX"}, **options)
    np.testing.assert_array_equal(planes(), DEEP)
    assert "each plane of its 3 slices by 2 channels is an item" in warnings()
    tifffile.imwrite("a.tif", COLOURS, metadata={"axes": "TYXS"}, **options)
    assert (len(planes()), warnings()) == (6, "")


def test_one_file_of_an_ome_set_says_that_it_is_a_part():
    tifffile.imwrite("whole.tif", DEEP, ome=True, metadata={"axes": "ZYX"})
    description = tifffile.tiffcomment("whole.tif")
    tifffile.imwrite("a.tif", DEEP[:2], description=description, metadata=None)
    assert "only 2 of the planes of 6 slices" in warnings()


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"truncate": True},
        {"ome": True},
        {"metadata": None},
        {"compression": "zlib", "bigtiff": True},
    ],
    ids=str,
)
def test_a_stack_that_is_cut_anywhere_loses_no_plane_in_silence(options):
    tifffile.imwrite("a.tif", DEEP, **options)
    whole = Path("a.tif").read_bytes()
    for size in range(8, len(whole), 23):
        Path("a.tif").write_bytes(whole[:size])
        try:
            found = planes()
        except sweep.InputError:
            continue
        np.testing.assert_array_equal(found, DEEP, err_msg=f"cut at {size}")
