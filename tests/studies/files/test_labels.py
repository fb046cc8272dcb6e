"""Labels are the file's own: not its units, and not its bytes in another code page."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sweep
from studies._files.costs import read_costs
from studies._files.measures import read_cloud, read_measure
from studies._files.options import ReadOptions

BODY = "Aarau,1.5,4,9\nBern,7,2,3\n"
HEADER = "mill,north,east,south\n"
FOREIGN = {
    "cp1251": "Уфа",
    "koi8-r": "Москва",
    "cp866": "Москва",
    "cp1253": "Αθήνα",
    "cp1255": "חיפה",
    "cp1256": "دمشق",
    "cp1250": "Łódź",
    "cp874": "กรุงเทพ",
    "shift_jis": "東京",
    "gbk": "北京",
    "big5": "台北",
    "euc-kr": "서울",
}


def save_costs(label, encoding):
    Path("c.csv").write_text(HEADER + BODY.replace("Bern", label), encoding)


def saved_labels():
    return pd.read_csv("plan.csv", index_col=0).index.tolist()


@pytest.mark.parametrize(("encoding", "label"), FOREIGN.items())
def test_another_script_is_saved_only_with_its_encoding(solve, refusal, encoding, label):
    save_costs(label, encoding)
    assert "unknown code page" in refusal("--cost c.csv --plan plan.csv")
    assert not Path("plan.csv").exists()
    assert "--encoding" in solve("--cost c.csv --plan plan.npy")["warnings"][0]
    assert not solve(f"--cost c.csv --plan plan.csv --encoding {encoding}")["warnings"]
    assert saved_labels() == ["Aarau", label]


@pytest.mark.parametrize("label", ["Zürich", "São João", "Hämeenkyrö", "Œuf à 5€", "Þórshöfn"])
def test_western_labels_are_read_with_a_warning(solve, label):
    save_costs(label, "cp1252")
    (warning,) = solve("--cost c.csv --plan plan.csv")["warnings"]
    assert f"read as Windows-1252, which gives {label!r}" in warning
    assert saved_labels() == ["Aarau", label]


def test_text_that_is_no_cell_gets_no_warning(solve):
    Path("c.csv").write_text("# Цены\nЦены\n" + HEADER + BODY, "cp1251")
    assert not solve("--cost c.csv --plan plan.csv")["warnings"]


def test_files_in_different_encodings(solve, refusal):
    save_costs("Уфа", "cp1251")
    Path("p.csv").write_text("mill,tons\nУфа,1\nAarau,0\n", "utf-8")
    Path("q.csv").write_text("1,0,0")
    assert "c.csv is in an unknown code page" in refusal("p.csv q.csv --cost c.csv")
    assert solve("p.csv q.csv --cost c.csv --encoding cp1251")["cost"] == pytest.approx(7)
    assert "c.csv:3: this is not ascii" in refusal("--cost c.csv --encoding ascii")
    assert "'russian' is no text encoding" in refusal("--cost c.csv --encoding russian")


@pytest.mark.parametrize("text", ["bin,weight\nодин,1\nдва,3\n", "длина,weight\n1,1\n2,3\n"])
def test_a_barycenter_is_not_saved_under_garbled_names(refusal, text):
    Path("a.csv").write_text(text, "cp1251")
    assert "unknown code page" in refusal("a.csv a.csv --out q.csv")


def test_read_text_warns_of_its_guess():
    Path("a.txt").write_text("Уфа", "cp1251")
    assert sweep.read_text("a.txt", encoding="cp1251") == "Уфа"
    with pytest.warns(UnicodeWarning, match="read as Windows-1252"):
        assert sweep.read_text("a.txt") == "Óôà"


@pytest.mark.parametrize("name", ["a.npz", "a.parquet"])
def test_labels_that_are_bytes_must_be_utf8(name):
    def classes(encoding):
        labels = ["Уфа".encode(encoding), b"Bern"]
        np.savez("a.npz", points=[1, 2], labels=labels)
        pd.DataFrame({"x": [1, 2], "label": labels}).to_parquet("a.parquet")
        return read_cloud(Path(name), ReadOptions()).classes.tolist()

    assert classes("utf-8") == ["Уфа", "Bern"]
    with pytest.raises(sweep.InputError, match="which is not UTF-8"):
        classes("cp1251")


def costs(text):
    Path("c.csv").write_text(text, "utf-8")
    return read_costs(Path("c.csv"), ReadOptions())


UNITS = [
    ",-,-,-",
    "-,–,—,...",
    ",km,km,km",
    ",€/t,€/t,€/t",
    ",%,%,%",
    ",[km],[mi],[m]",
    ",n.a.,n.a.,n.a.",
    "----,-----,----,-----",
    ",km,km,km\n,-,-,-",
]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("layout", [HEADER + "{}\n", "Prices\n" + HEADER + "{}\n"])
@pytest.mark.parametrize("units", UNITS)
def test_units_and_placeholders_are_no_header(units, layout, delimiter):
    found = costs((layout.format(units) + BODY).replace(",", delimiter))
    assert found.labels == (["Aarau", "Bern"], ["north", "east", "south"])
    assert found.C.tolist() == [[1.5, 4, 9], [7, 2, 3]]
    assert not found.report.warnings


@pytest.mark.parametrize(
    "start",
    [
        "north,east,south\nkm,km,km\n",
        "north,east,south\n,km,km,km\n",
        "# mill,north,east,south\n# -,km,km,km\n",
        "# mill,north,east,south\n,-,-,-\n",
        HEADER + "unit,km,km,km\n",
        ",Europe,Europe,Asia\n" + HEADER,
        ",km,km,km\n" + HEADER,
        HEADER + ",(1),(2),(3)\n",
        HEADER + ",km,km,mi\n",
    ],
)
def test_other_layouts_of_units(start):
    assert costs(start + BODY).labels[1] == ["north", "east", "south"]


@pytest.mark.parametrize(
    "start", ["y,x,weight\nm,ft,count\n", "# y,x,weight\n# m,ft,kg\n", "# y,x,weight\nm,m,kg\n"]
)
def test_known_headings_come_before_units(write, start):
    found = read_measure(write("a.csv", start + "1,2,1\n3,4,3\n"), None, ReadOptions())
    assert (found.names, found.masses.tolist()) == (["y", "x"], [0.25, 0.75])
    assert not found.report.warnings


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (
            HEADER + ",km,mi,m\n" + BODY,
            "line 2, ',km,mi,m', is taken for the header, and not line 1",
        ),
        (HEADER + "Chur,-,-,-\n" + BODY, "line 2, 'Chur,-,-,-', is taken for headings or units"),
        (HEADER + ",km,km,mi\n" + BODY, "is taken for the header, and not line 2"),
        ("a,b\n-,-\n1,2\n3,4\n", "line 2, '-,-', is taken for headings or units"),
        (HEADER + ",1000,1000,1\n" + BODY, "is taken for data; if it gives units"),
        (HEADER + BODY + "Unit,1,1,1\n", "line 4, 'Unit,1,1,1', is taken for data"),
    ],
    ids=range(6),
)
def test_a_row_that_could_be_either_gets_a_warning(text, warning):
    assert warning in " ".join(costs(text).report.warnings)
