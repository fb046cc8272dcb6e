"""Images keep their depth, transparency, polarity and frames; other formats are read or named."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import png
import pytest
import tifffile
from PIL import Image
from scipy import io

import sweep
from studies._files.measures import read_measure
from studies._files.options import ReadOptions

RANDOM = np.random.default_rng(5)
DEEP = RANDOM.integers(1, 65536, (5, 6, 4)).astype(np.uint16)
GREY, OPACITY = DEEP[..., 0], DEEP[..., 3].astype(float)
LUMA = DEEP[..., :3] @ [0.299, 0.587, 0.114]
BYTES = (GREY >> 8).astype(np.uint8)
CLOUD = pd.DataFrame({"site": list("abc"), "x": [0, 2, 4.5], "y": [1, 3, -5], "mass": [1, 2, 5]})


def measure(name, item=None, **options):
    return read_measure(Path(name).absolute(), item, ReadOptions.pick(options))


def assert_masses(found, expected):
    np.testing.assert_allclose(found.masses.reshape(found.shape), expected / expected.sum(), 1e-6)


@pytest.mark.parametrize(
    ("samples", "options", "masses"),
    [
        (GREY, {}, GREY),
        (GREY, {"byteorder": ">"}, GREY),
        (GREY, {"compression": "zlib"}, GREY),
        (GREY, {"photometric": "miniswhite"}, 65535 - GREY),
        (BYTES, {"photometric": "miniswhite"}, 255 - BYTES),
        (BYTES > 99, {"photometric": "miniswhite"}, BYTES <= 99),
        (GREY * np.uint32(65537), {}, GREY),
        (GREY / 7, {}, GREY),
        (DEEP[..., :3], {"photometric": "rgb"}, LUMA),
        (DEEP.transpose(2, 0, 1)[:3], {"photometric": "rgb", "planarconfig": "separate"}, LUMA),
        (DEEP, {"photometric": "rgb", "extrasamples": ["unassalpha"]}, LUMA * OPACITY),
        (DEEP[..., ::3], {"photometric": "minisblack", "extrasamples": [2]}, GREY * OPACITY),
        (DEEP[..., ::3], {"photometric": "minisblack", "extrasamples": ["assocalpha"]}, GREY),
    ],
    ids=range(13),
)
def test_tiff(samples, options, masses):
    tifffile.imwrite("a.tif", samples, **options)
    assert_masses(measure("a.tif"), masses)


def test_a_deep_tiff_whose_compression_only_pillow_may_know():
    Image.fromarray(GREY).save("a.tif", compression="tiff_lzw")
    assert_masses(measure("a.tif"), GREY)


@pytest.mark.parametrize(
    ("samples", "mode", "masses"),
    [
        (DEEP[..., :1], "L", GREY),
        (DEEP[..., ::3], "LA", GREY * OPACITY),
        (DEEP[..., :3], "RGB", LUMA),
        (DEEP, "RGBA", LUMA * OPACITY),
    ],
    ids=range(4),
)
def test_png_of_16_bits(samples, mode, masses):
    png.from_array(samples.reshape(5, -1).tolist(), f"{mode};16").save("a.png")
    assert_masses(measure("a.png"), masses)


@pytest.mark.parametrize("depth", [2, 4, 8, 16])
def test_a_transparent_grey_has_no_mass(depth):
    grey = np.array([[1, 2, 3], [3, 0, 2]])
    with Path("a.png").open("wb") as file:
        png.Writer(3, 2, greyscale=True, bitdepth=depth, transparent=3).write(file, grey.tolist())
    assert_masses(measure("a.png"), grey * (grey != 3))


@pytest.mark.parametrize("name", ["a.tif", "a.gif", "a.png", "a.webp"])
def test_frames_are_items(name):
    first, *others = (Image.fromarray(each) for each in (BYTES, 255 - BYTES, BYTES[::-1]))
    first.save(name, save_all=True, append_images=others, lossless=True)
    assert_masses(measure(name, 1), 255 - BYTES)
    assert_masses(measure(name, 2), BYTES[::-1])
    with pytest.raises(sweep.InputError, match="holds 3 images; choose one"):
        measure(name)


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg", "a.bmp", "a.npy", "a.mat", "a.pq"])
def test_a_file_cut_short_is_refused_by_name(name):
    noise = RANDOM.integers(1, 255, (60, 60), np.uint8)
    writers = {
        "a.npy": np.save,
        "a.mat": lambda path, grey: io.savemat(path, {"a": grey}),
        "a.pq": lambda path, grey: pd.DataFrame(grey).rename(columns=str).to_parquet(path),
    }
    writers.get(name, lambda path, grey: Image.fromarray(grey).save(path))(name, noise)
    whole = Path(name).read_bytes()
    for size in 20, 140, len(whole) // 2:
        Path(name).write_bytes(whole[:size])
        with pytest.raises(sweep.InputError, match=name):
            measure(name)


def test_matlab_files():
    io.savemat("a.mat", {"ink": GREY, "stack": np.dstack([BYTES] * 4 + [GREY])})
    assert_masses(measure("a.mat", variable="ink"), GREY)
    assert_masses(measure("a.mat", 4, variable="stack"), GREY)
    with pytest.raises(sweep.InputError, match=r"holds ink, stack; choose with .* --variable"):
        measure("a.mat")
    with h5py.File("b.mat", "w", userblock_size=512) as file:
        file["ink"] = GREY.T
    with Path("b.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    assert_masses(measure("b.mat"), GREY)


@pytest.mark.parametrize("table", [CLOUD, CLOUD.set_index("site"), CLOUD.set_axis([7, 3, 9])])
def test_parquet(table):
    table.to_parquet("a.parquet")
    found = measure("a.parquet")
    assert found.points.tolist() == CLOUD[["x", "y"]].to_numpy().tolist()
    np.testing.assert_allclose(found.masses, CLOUD.mass / 8)


@pytest.mark.parametrize(
    ("save", "named"),
    [
        (lambda path: h5py.File(path, "w").close(), "HDF5"),
        (CLOUD.to_feather, "Feather"),
        (CLOUD.to_json, "JSON"),
        (CLOUD.to_html, "HTML"),
        (lambda path: Path(path).write_bytes(pickle.dumps(CLOUD)), "pickle"),
        (lambda path: CLOUD.to_csv(path, compression="zip"), "a workbook or an archive"),
        (lambda path: CLOUD.to_csv(path, compression="gzip"), "unpack"),
        (lambda path: Image.fromarray(BYTES).save(path, "PDF"), "PDF"),
    ],
    ids=range(8),
)
def test_other_formats_are_named(save, named):
    save("a")
    with pytest.raises(sweep.InputError, match=named):
        measure("a")


@pytest.mark.parametrize("heading", ["BMI", "PK", "GIF", "II", "MM", "RIFF", "PAR1", "P5"])
def test_text_that_begins_like_another_format(heading):
    Path("a.csv").write_text(f"{heading},weight\n1,1\n2,3\n")
    assert measure("a.csv").masses.tolist() == [0.25, 0.75]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,,1", "y is empty on line 6002"),
        ("1,nan,1", "a.csv:6002: 'nan'"),
        ("1,2", "a.csv:6002: the number of cells"),
        ("x,y,weight", "a.csv:6002: cell 1 is 'x'"),
    ],
)
@pytest.mark.slow
def test_an_error_deep_in_a_long_table(line, message):
    table = RANDOM.random((12_000, 3))
    lines = ["x,y,weight", *(",".join(map(str, row)) for row in table)]
    Path("b.csv").write_text("\n".join([*lines[:6001], "# a comment", "", *lines[6001:]]))
    assert (measure("b.csv").points == table[:, :2]).all()
    Path("a.csv").write_text("\n".join([*lines[:6001], line, *lines[6001:]]))
    with pytest.raises(sweep.InputError, match=message):
        measure("a.csv")
