"""Tables that could pass for something else: each is read right, warned of, or refused."""

from pathlib import Path

import numpy as np
import ot
import pandas as pd
import pytest
from scipy import io, sparse

C = np.array([[1, 4, 9], [7, 2, 3], [5, 8, 6.0]])
OPTIMUM, EQUAL = ot.emd2([0.5, 0.3, 0.2], [0.1, 0.2, 0.7], C), ot.emd2([], [], C)
BARE, LETTERED = "1,4,9/7,2,3/5,8,6", ",A,B,C/A,1,4,9/B,7,2,3/C,5,8,6"
ZONES = ",10,20,30/10,1,4,9/20,7,2,3/30,5,8,6"
SHUFFLED, BOTH = "k,mass/C,2/A,5/B,3", "k,supply,demand/A,5,1/B,3,2/C,2,7"


def command(a=None, b=None, cost=None, options=""):
    """Saves the tables, whose lines are parted by slashes."""
    given = {"a.csv": a, "b.csv": b, "--cost c.csv": cost}
    for name in (given := {k: v for k, v in given.items() if v}):
        Path(name.split()[-1]).write_text(given[name].replace("/", "\n"))
    return f"{' '.join(given)} {options} --eps 1e-9"


@pytest.mark.parametrize(
    ("given", "cost"),
    [
        (("zone,count/30,2/10,5/20,3", "1/2/7", ZONES), OPTIMUM),
        (("z,t/30,2/10,5/20,3", "1/2/7", ZONES, "--label-column z"), OPTIMUM),
        (("id,name,mass/30,c,2/10,a,5/20,b,3", "1/2/7", ZONES), OPTIMUM),
        (("5/3/2", "1/2/7", "zone" + ZONES), OPTIMUM),
        (
            ("5,3,2", "id,mass/3,7/1,1/2,2", '"","V1","V2","V3"/"1",1,4,9/"2",7,2,3/"3",5,8,6'),
            OPTIMUM,
        ),
        ((BOTH, BOTH, LETTERED, "--weight-column supply --weight-column demand"), OPTIMUM),
        (("5,3,2", "1,2,7", "plant,101,205,307/A,1,4,9/B,7,2,3/C,5,8,6"), OPTIMUM),
        (("ID,CA,WA/3,5,2", "1,2,7", ",CA,ID,WA/CA,1,4,9/ID,7,2,3/WA,5,8,6"), OPTIMUM),
        (("name,C,A,B/supply,2,5,3", "1,2,7", LETTERED), OPTIMUM),
        ((None, None, ",30,10,20/10,9,1,4/20,3,7,2/30,6,5,8"), EQUAL),
        (("zone,count/7,50", "1,2,7", "1,4,9"), 0.1 + 0.8 + 6.3),
        (("time,count/08:00,1/09:00,0/10:00,0", "time,count/08:00,0/09:00,0/10:00,1"), 2),
        (("date,x,y/2020-01-01,0,0/2020-01-01,0,1", "x,y/3,4/3,5"), 5),
        (('"X","x","y"/1,0,0/2,1,0/3,5,5', '"X","x","y"/1,5,5/2,1,0/3,0,0'), 0),
        (("# counts per cell/1 0 0/0 0 0/0 0 0", "0 0 1/0 0 0/0 0 0", None, "--layout grid"), 2),
        (("a,0,1,All/0,3,0,3/1,0,0,0/All,3,0,3", "0,5/0,0", None, "--layout grid"), 1),
        (
            (
                "u,v,w/0,0,1",
                "e,n,t/3,4,1",
                None,
                "--coordinate-columns u,v --coordinate-columns e,n",
            ),
            5,
        ),
    ],
    ids=range(17),
)
def test_read_right(solve, given, cost):
    answer = solve(command(*given))
    assert (answer["cost"], answer["warnings"]) == (pytest.approx(cost, abs=1e-8), [])


@pytest.mark.parametrize(
    ("given", "warning"),
    [
        ((SHUFFLED, "1,2,7", "A,B,C/" + BARE), "are taken to have its columns' labels"),
        ((SHUFFLED, "k,mass/A,1/B,2/C,7", BARE), "matched by position"),
        ((",0/2,2/1,3/0,5", "1,2,7", BARE), "matched by position"),
        (("p,q/5,1/3,2/2,7", "1,2,7", BARE), "the weight is p, and not q"),
        (("0/5/3/2", "1,2,7", BARE), "its first 0 is taken for a header"),
        ((None, None, "plant,101,205,307/A,1,4,9/B,7,2,3/C,5,8,6"), "the first row, 101, 205, 307"),
        ((None, None, "0,0,0/4,0,0/9,3,0"), "one side of the diagonal"),
        ((None, None, "4,9,3"), "condensed"),
        ((None, None, "0,0,1.5/0,1,4/1,0,7/1,1,2"), "list of pairs"),
        (("id,weight/1,7/2,2/3,1", "id,weight/3,1/2,2/1,7"), "put in the order of"),
        (("index,count/10,5/1,3/2,2", "5,3,2"), "whatever index says"),
        ((',count/"(0, 1]",7/"(2, 3]",2/"(1, 2]",1', "5,3,2"), "in the order of the file"),
        (("station_id,east,weight/7,0,1/9,1,1", "x,y/0,0"), "station_id is taken for a coordinate"),
        (("value,count,percent/1,3,30/2,7,70", "x,y/0,0"), "percent is taken for a coordinate"),
        (("age,count/Total,10/young,3/old,7", "5,3,2"), "the row 'Total' is taken for data"),
        (("name,x,y,weight/A,1,2,3/All,3,4,5", "x,y/0,0"), "the row 'All' is taken for data"),
        (("x (km),y (km)/1,2", "x (m),y (m)/1000,2000"), "x (m) has another unit"),
        (("x,y,load/0,0,5kg/1,1,7kg", "x,y/0,0"), "load is text"),
        (("x,y/0,0", "y,u,weight/1,2,1"), "its columns y, u keep their order"),
        (("k,weight/A,1/B,2", "k,weight/C,1/D,2"), "its labels are not those of a.csv"),
        (("x,weight/0,1", "x,y/0,0", None, "--layout points"), "weight is a coordinate"),
        (("x,pop,t/0,1,2", "x,y,w/0,0,1", None, "--layout weighted"), "t, the last column, and"),
        (("x,w,mass/0,1,2", "x,y,w/0,0,1", None, "--layout weighted"), "is w, and not mass"),
        (("y,x/1,2", "1,1", None, "--layout weighted"), "x, the last column, is the weight"),
        (("x,,y/0,5,1", "x,y/0,0"), "column 2 has no heading, and is left out"),
        (("X1,X2,X3/1,2,4", "x,y,z/0,0,0"), "for a matrix, set layout to grid"),
        ((",10,20/1,3,4/2,5,1", "1,2/3,4", None, "--layout grid"), "columns are taken to lie 1"),
        (("x,y/0,0", "x,y/1,1", None, "--invert"), "invert does nothing to points"),
        (("x,y,weight/0,0,1/,,/1,1,2/2,2,1", "x,y/0,0"), "line 3 has only empty cells"),
    ],
    ids=range(29),
)
def test_warned_of(solve, given, warning):
    assert warning in " ".join(solve(command(*given))["warnings"])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((None, None, "source,target,cost/0,0,1/0,1,4/1,0,7/1,1,2"), "lists pairs; pivot it"),
        ((None, None, ",A,B,Supply/X,1,4,5/Y,7,2,5/Demand,3,7,10"), "Supply is no cost"),
        (("k,t/A,1/B,1", "k,t/X,1/Y,1", ",A,B/X,1,2/Y,3,4"), "names the columns of c.csv; swap"),
        (("geometry,weight/POINT (0 0),1/POINT (3 4),0", "1,0"), "geometry holds shapes"),
        (("x,y,weight/1,2,3/4,5,6/Source: census", "1,0"), "is 1, and in most rows 3"),
        (("x,y/0,0", "x,y/1,1", None, "--coordinate-columns x --coordinate-columns y"), "together"),
        ((None, None, "inf,inf/1,2"), "error: c.csv: "),
        (("x,y/0,0", "x,y,z/0,0,0"), "the files have points of [2, 3] coordinates"),
        (("1,2/3,4", "1,2,1/3,4,9", None, "--layout grid -o q.npy"), "hold (2, 2) and (2, 3)"),
        (("x,y/0,0", "x,y/0,0", None, "--coordinate-columns x,1"), "a column is named twice"),
        (("x,y/0,0", "x,y/0,0", None, "--weight-column t"), "weight_column 't' is not there"),
        (("x,y/0,0", "x,y/0,0", None, "--weight-column y --layout grid"), "a grid has no"),
        (("x,y/0,0", "x,y/0,0", None, "--weight-column y --layout points"), "has no weight_column"),
        (("x,w,mass/0,1,2", "x,y/0,0"), "w or mass may be the weight"),
        (("x,weight/0,5kg", "x,y/0,0"), "weight holds '5kg', which is no number"),
        (("k,weight/A,1/B,2/Total,9", "1,2"), "calls itself a total, but is not the sum"),
        (("x,y/0,0", "x,y/0,0", None, "--n 4"), "holds points, and n (--n) only resizes images"),
    ],
    ids=range(17),
)
def test_refused(refusal, recwarn, given, message):
    assert message in refusal(command(*given))
    assert not recwarn


def test_typed_files_keep_their_shapes(solve):
    table = pd.DataFrame({"x": [0, 30], "y": [0, 40]})
    for name, weights in ("a", [1, 0]), ("b", [0, 1]):
        table.assign(weight=weights).set_index(["x", "y"]).to_parquet(name)
    assert solve("a b")["cost"] == 50
    io.savemat("a.mat", {"points": [1, 2, 5], "labels": np.array(["u", "vw", "u"], object)})
    io.savemat("b.mat", {"images": np.ones((8, 7, 3))})
    assert solve("a.mat a.mat")["read_as"][0] == "3 points in 1-D"
    assert solve("b.mat b.mat --item 0 --item 2")["read_as"][0] == "a grid of 8 by 7"
    sparse.save_npz("a.npz", sparse.csr_array(np.eye(5)))
    assert solve("a.npz a.npz")["read_as"][0] == "a grid of 5 by 5"


@pytest.mark.slow
def test_a_list_of_coordinate_columns_in_a_study_is_no_axis(run):
    command("u,v,w/0,0,1", "u,v,w/3,4,1")
    grid = {"source": "a.csv", "target": "b.csv", "coordinate_columns": ["u", "v"]}
    assert run({"problem": "file_pair", "grid": grid, "solvers": ["exact"]})["exact"].cost == 5
