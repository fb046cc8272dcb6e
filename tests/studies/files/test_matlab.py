"""Each MATLAB class is read alike from formats 7 and 7.3, or refused with its conversion."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import io, sparse

import sweep
from studies._files.measures import read_cloud, read_measure
from studies._files.options import ReadOptions

POINTS = np.arange(8.0).reshape(4, 2)
WORDS = ["cat", "cat", "horse", "Жук"]
GRID = np.array([[1, 0, 2, 0, 0], [0, 3, 0, 0, 4]])


class Opaque:
    """A string, a categorical or a table: its variable holds only six numbers that refer to it."""


def put_v73(group, name, value):
    """Store a value as MATLAB's `save -v7.3` does."""
    attributes = {}
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, field in value.items():
            put_v73(node, key, field)
    elif sparse.issparse(value):
        node, kind = group.create_group(name), "double"
        node.update(data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8"))
        attributes["MATLAB_sparse"] = value.shape[0]
    else:
        if isinstance(value, Opaque):
            data, kind = np.array([[0xDD000000, 2, 1, 1, 1, 1]], "u4"), "categorical"
        elif (value := np.atleast_2d(value)).dtype == object:
            refs = group.file.require_group("#refs#")
            cells = [put_v73(refs, str(len(refs)), cell).ref for cell in value.flat]
            data, kind = np.array(cells, h5py.ref_dtype).reshape(value.shape), "cell"
        elif value.dtype.kind == "U":
            width = max(map(len, value.flat))
            data, kind = np.array([[*map(ord, w.ljust(width))] for w in value.flat], "u2"), "char"
        else:
            kind = {"float64": "double", "bool": "logical"}.get(value.dtype.name, value.dtype.name)
            data = value.astype("u1") if kind == "logical" else value
        if not data.size:
            data, attributes["MATLAB_empty"] = np.array(data.shape, "u8"), 1
        node = group.create_dataset(name, data=data.T)
    node.attrs.update(attributes, MATLAB_class=np.bytes_(kind))
    return node


def save_v73(variables):
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        for name, value in variables.items():
            put_v73(file, name, value)
    with Path("a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def append_v5(code, *elements):
    with Path("a.mat").open("ab") as file:
        file.write(element(14, element(6, struct.pack("<II", code, 0)) + b"".join(elements)))


def save_v7(variables):
    plain = {name: value for name, value in variables.items() if not isinstance(value, Opaque)}
    io.savemat("a.mat", plain, do_compression=True)
    for name in variables.keys() - plain.keys():
        append_v5(17, *(element(1, word.encode()) for word in (name, "MCOS", "categorical")))


@pytest.fixture(params=[save_v7, save_v73])
def save(request):
    return request.param


def classes():
    return read_cloud(Path("a.mat"), ReadOptions()).classes.tolist()


def measure(item=None, **options):
    return read_measure(Path("a.mat"), item, ReadOptions(**options))


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (np.array(WORDS, object), WORDS),
        (np.array(WORDS, object)[:, None], WORDS),
        (np.array(WORDS), WORDS),
        (np.array(["a", "", "b", ""], object), ["a", "", "b", ""]),
        (np.array([7, 7, 9, 8], object), ["7", "7", "9", "8"]),
        (np.array([7, 7, 9, 8], "i2"), ["7", "7", "9", "8"]),
        (np.array([True, True, False, True]), ["1", "1", "0", "1"]),
    ],
    ids=["cell", "cell column", "char", "empty cells", "numeric cells", "int16", "logical"],
)
def test_labels(save, labels, expected):
    save({"points": POINTS, "labels": labels})
    assert classes() == expected
    save({"images": np.ones((6, 5, 4)), "labels": labels})
    assert list(map(str, classes())) == expected


def test_characters_of_16_bits_keep_their_high_byte():
    save_v7({"points": POINTS[:2]})
    shape, text = element(5, struct.pack("<ii", 2, 1)), element(4, "Жя".encode("utf-16-le"))
    append_v5(4, shape, element(1, b"labels"), text)
    assert classes() == ["Ж", "я"]


def test_sparse_arrays(save):
    save({"points": POINTS, "weights": sparse.csc_array([[1.0], [0], [3], [0]])})
    assert measure().masses.tolist() == [0.25, 0, 0.75, 0]
    save({"ink": sparse.csc_array(GRID * 1.0)})
    np.testing.assert_allclose(measure().masses, GRID.ravel() / 10)
    save({"ink": sparse.csc_array(GRID * 1.0), "other": GRID})
    with pytest.raises(sweep.InputError, match="it holds ink, other; choose"):
        measure()


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"ink": Opaque()}, "ink is a MATLAB .*categorical.* save numbers as a numeric array"),
        ({"points": np.ones((6, 2)), "labels": Opaque()}, "labels is a MATLAB .* with cellstr"),
        ({"points": POINTS, "weights": {"w": np.ones(4)}}, "weights is a MATLAB struct"),
        ({"points": POINTS, "labels": np.array([{"a": 1}] * 4)}, "cell of (labels|struct)"),
        ({"points": POINTS, "labels": np.array(["ab"])}, "4 rows, but 1 values of label"),
        ({"ink": np.empty((0, 3))}, "not an array of numbers"),
    ],
    ids=["object", "object as labels", "struct", "cell of structs", "too few labels", "empty"],
)
def test_what_is_no_array_is_refused(save, variables, message):
    save(variables)
    with pytest.raises(sweep.InputError, match=message):
        measure()


def test_a_variable_that_is_not_used_may_be_of_any_class(save):
    save({"ink": GRID, "names": Opaque(), "options": {"a": 1}})
    np.testing.assert_allclose(measure(variable="ink").masses, GRID.ravel() / 10)
    save({"images": np.ones((6, 5, 4)), "labels": Opaque()})
    assert measure(3).shape == (6, 5)
    with pytest.raises(sweep.InputError, match="labels is a MATLAB"):
        classes()


def test_a_struct_beside_the_only_array_is_reported():
    save_v73({"ink": GRID, "options": {"a": 1}})
    assert measure(layout="grid").report.warnings == ["it is read from ink, not options"]


def test_a_file_that_ends_within_a_later_variable_is_refused():
    save_v7({"points": POINTS, "weights": np.ones(4)})
    Path("a.mat").write_bytes(Path("a.mat").read_bytes()[:-9])
    with pytest.raises(sweep.InputError, match="cut short"):
        measure()
