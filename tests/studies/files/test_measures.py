"""Files as people save them: the right value, or a message that names the cause."""

import gzip
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import sweep
from studies._files.measures import read_measure
from studies._files.options import ReadOptions
from studies.clustering import file_points

GRID = np.array([[1.5, 0, 1200.25], [3, 4.5, 0.125], [0, 7, 2]])
CLEAN = "1.5,0,1200.25\n3,4.5,0.125\n0,7,2\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def measure(name, content=None, item=None, **options):
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_measure(Path(name).absolute(), item, ReadOptions.pick(options))


def assert_grid(found, expected, atol=1e-15):
    np.testing.assert_allclose(
        found.masses.reshape(found.shape), expected / expected.sum(), atol=atol
    )


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        ("Größe\n" + GERMAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace("\n", ",\n,,,\n"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "   "),
        CLEAN.replace("0.125", "1.25e-1").replace("1200.25", '"1,200.25"'),
        "sep=;\n" + GERMAN.replace("1200", "1.200"),
        GERMAN.replace(";", " "),
        '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
        "Image 7, taken in May\n\na,b,c\n" + CLEAN,
        "# a comment, 1, 2\n" + CLEAN,
        pd.DataFrame(GRID).to_csv(),
    ],
    ids=range(15),
)
def test_every_way_of_saving_a_grid_reads_alike(content):
    assert_grid(measure("mes données.csv", content), GRID)


@pytest.mark.parametrize(
    ("content", "weights"),
    [
        ("0,1\n2,3\n4,-5\n", [1, 1, 1]),
        ("x,y\n0,1\n2,3\n4,-5\n", [1, 1, 1]),
        ("Weight;X;Y\n0,5;0;1\n1;2;3\n1,5;4;−5\n", [1, 2, 3]),
        ("id,x,y,mass,name\n1,0,1,1,a\n2,2,3,2,b\n3,4,-5,3,c\n", [1, 2, 3]),
    ],
)
def test_point_clouds(content, weights):
    found = measure("a.csv", content)
    assert found.points.tolist() == [[0, 1], [2, 3], [4, -5]]
    np.testing.assert_allclose(found.masses, np.divide(weights, sum(weights)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2,3\n4,5,6\n7,8,9\n1,1,1\n", "4 rows of 3 numbers with no header are ambiguous"),
        ("1;1,234\n2,500;3\n", "a.csv:1: '1,234' is ambiguous"),
        ("1;1,5\n2.5;3\n", "differ in decimal mark"),
        ("0,05\n0,15\n1,5\n", "a.csv:1: '05' looks like what follows a decimal comma"),
        ("0,5\n0,25\n0,25\n", "a.csv:1: '0,5' is ambiguous, one decimal or two whole"),
        ("weight\n1,5\n2,5\n3,2\n", "a.csv:2: '1,5' is ambiguous"),
        ("1,5\n2,125\n13,2\n", "a.csv:1: '1,5' is ambiguous"),
        ("weight\n1\n2\n\n3\n", "a.csv:4: an empty row in a single column"),
        ('weight\n""\n2\n3\n', "a.csv:2: .* is a missing value"),
        ("weight,\n1,\n,\n3,\n4,\n", "a.csv:3: an empty row"),
        ("weight\n1\n\n2\n", "a.csv:3: an empty row"),
        ("#DIV/0!\n2\n3\n", "a.csv:1: '#DIV/0!' is a missing value"),
        ("1,2,3,4,5\n" * 20, "20 rows of 5 numbers with no header are ambiguous"),
        ("1\n2\n3\n", "one column is ambiguous; set layout to grid for a histogram"),
        (CLEAN.replace("1.5", "1.S"), "a.csv:1: cell 1 is '1.S'"),
        (CLEAN.replace("4.5", ""), "a.csv:2: cell 2 is ''"),
        (CLEAN.replace("4.5", "nan"), "a.csv:2: 'nan' is not a finite number"),
        (CLEAN.replace(",7,2", ",7"), "a.csv:3: the number of cells is 2, and in most rows 3"),
        (CLEAN.replace("7", "-7"), "negative mass"),
        (CLEAN.replace("1.5", "#DIV/0!"), "a.csv:1: cell 1 is '#DIV/0!'"),
        ("x,y,weight\n1,2,\n3,4,\n5,6,\n", "more columns than the 2 with values"),
        ("0,0\n0,0\n", "has no mass"),
        ("", "holds no numbers"),
        ("name,weight\nA\0,1\nB,2\n", "byte 13 is NUL"),
        ('name,x,y\n"A\nB",1,2\nC,3,4\nD,5,6\n', "a line break within quotes"),
        (b"\x89PNG\r\n\x1a\n", "a.csv"),
        (struct.pack(">4I", 0x803, 10**6, 1000, 1000), "past the limit"),
        (struct.pack(">4I", 0x803, 2, 3, 3), "ends after 0 of 18 bytes"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(content, message):
    with pytest.raises(sweep.InputError, match=message):
        measure("a.csv", content)


@pytest.mark.parametrize(
    "start", ["name,weight\nA,about 5\n", "name,weight\nA,unknown\n", "A,5kg\n", "k,kg\nA,１．５\n"]
)
def test_a_mistyped_first_row_does_not_pass_for_a_header(start):
    found = measure("a.csv", start + "B,1\nC,2\nD,4\n", layout="grid")
    assert "is taken for headings or units, not data" in found.report.warnings[0]


def test_options_settle_what_is_unclear():
    found = measure("a.csv", "1;1,234;1\n2,500;3;3\n", layout="weighted", decimal="comma")
    assert found.points.tolist() == [[1, 1.234], [2.5, 3]]
    assert found.masses.tolist() == [0.25, 0.75]
    assert measure(
        "b.csv", 'Bins\n""\nweight\n\n0,5\n\n1,5\n', decimal="comma"
    ).masses.tolist() == [
        0.25,
        0.75,
    ]
    assert len(measure("d.csv", "# x y\n1,2\n3,4\n5,6\n").points) == 3
    assert measure("c.csv", "0,5\n0,6\n0,7\n", decimal="point").points[2].tolist() == [0, 7]


PICTURE = np.arange(24, dtype=np.uint8).reshape(4, 6) * 10


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "LA", "P"])
def test_images_of_every_mode(mode):
    Image.fromarray(PICTURE).convert(mode).save("a.png")
    assert_grid(measure("a.png"), PICTURE)
    assert_grid(measure("a.png", invert=True), 255 - PICTURE)


def test_deep_transparent_coloured_and_turned_images():
    deep = PICTURE.astype(np.uint16) * 277
    Image.fromarray(deep).save("deep.png")
    assert_grid(measure("deep.png"), deep)
    Image.fromarray(np.dstack([0 * PICTURE, PICTURE])).save("ink.png")
    assert_grid(measure("ink.png", invert=True), PICTURE)
    Image.fromarray(255 * np.eye(3, dtype=np.uint8)[None]).save("colours.png")
    np.testing.assert_allclose(measure("colours.png").masses, [0.299, 0.587, 0.114])
    exif = Image.Exif()
    exif[0x0112] = 6  # to be shown turned clockwise
    Image.fromarray(PICTURE).save("turned.jpg", quality=100, exif=exif)
    assert_grid(measure("turned.jpg"), np.rot90(PICTURE, -1), atol=1e-3)


def test_resizing_keeps_proportions():
    Image.fromarray(np.full((100, 400), 200, np.uint8)).save("wide.png")
    image = measure("wide.png", n=64).masses.reshape(8, 8)
    assert image[[0, 1, 6, 7]].sum() == 0
    np.testing.assert_allclose(image, image[::-1, ::-1], atol=1e-7)


def test_arrays_and_idx_files():
    stack = np.stack([PICTURE, 255 - PICTURE])
    idx = struct.pack(">4I", 0x803, *stack.shape) + stack.tobytes()
    np.save("a.npy", GRID), np.save("stack.npy", stack), np.savez("a.npz", anything=GRID)
    np.savez("cloud.npz", points=GRID, weights=[1, 1, 2])
    assert_grid(measure("a.npy"), GRID), assert_grid(measure("a.npz"), GRID)
    assert measure("cloud.npz").masses.tolist() == [0.25, 0.25, 0.5]
    for name, content in ("stack.npy", None), ("t-idx3-ubyte", idx), ("t.gz", gzip.compress(idx)):
        assert_grid(measure(name, content, item=1), stack[1])
    np.save("histogram.npy", GRID[0])
    with pytest.raises(sweep.InputError, match="holds a histogram"):
        measure("histogram.npy", n=9)
    np.save("pickled.npy", np.array([{}]))
    with pytest.raises(sweep.InputError, match=r"cannot read .*pickled"):
        measure("pickled.npy")


def test_a_table_to_cluster_keeps_its_classes(write):
    path = write("iris.csv", "length,width,species\n1,2,a\n3,4,b\n")
    found = file_points([path])
    assert (found.points.tolist(), found.classes.tolist()) == ([[1, 2], [3, 4]], ["a", "b"])


@pytest.mark.slow
def test_studies_on_files(run, dots):
    grid = {"source": dots[0], "target": "dots é"}
    cube = run({"problem": "file_pair", "grid": grid, "solvers": ["exact"]}, "a")["exact"]
    assert cube.cost.sel(target=list(dots)).values.tolist() == [0, 10]
    cube = run({"problem": "file_measures", "grid": {"files": "*/*.png"}, "solvers": ["ibp"]}, "b")
    assert cube["ibp"].barycenter[3, 3] == 1
    grid = {"files": list(dots), "k": 2, "keep_points": True}
    cube = run({"problem": "file_points", "grid": grid, "solvers": ["electoral_clustering"]}, "c")
    assert sorted(cube["electoral_clustering"].labels.values) == [0, 1]
    with pytest.raises(sweep.InputError, match=r"no file 'dots é/1.pgn'.*did you mean '1.png'"):
        run({"problem": "file_points", "grid": {"files": "dots é/1.pgn"}, "solvers": ["exact"]})
