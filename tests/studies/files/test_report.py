"""What a study and `sweep solve` tell the user about the files that they have read."""

from pathlib import Path

import pytest

from studies._files.costs import read_problem
from studies._files.options import ReadOptions
from studies._files.report import warn_and_describe


def test_a_file_that_is_read_twice_gets_one_line_and_the_warnings_of_both_readings(write):
    cost, masses = write("c.csv", "A,0,5\nB,5,0\n"), write("m.csv", "name,weight\nB,1\nA,3\n")
    matrix, (source, target) = read_problem(cost, [masses, masses], [ReadOptions()] * 3)
    assert not source.report.warnings
    with pytest.warns(UserWarning, match="m.csv: the columns of .* have its rows' labels"):
        lines = warn_and_describe([matrix, source, target]).splitlines()
    assert [line.partition(":")[0] for line in lines] == ["c.csv", "m.csv"]


def test_files_of_the_same_name_are_told_apart(write, solve):
    write("a/data.csv", "k,weight\nA,1\nB,2\n"), write("b/data.csv", "k,weight\nB,1\nA,2\n")
    write("c.csv", "A,0,5\nB,5,0\n")
    paths = [Path("a/data.csv"), Path("b/data.csv")]
    matrix, masses = read_problem(Path("c.csv"), paths, [ReadOptions()] * 3, is_barycenter=True)
    lines = warn_and_describe([matrix, *masses]).splitlines()
    assert [line.partition(":")[0] for line in lines] == ["c.csv", "a/data.csv", "b/data.csv"]
    answer = solve("a/data.csv b/data.csv")
    assert [part.partition(":")[0] for part in answer["parts"]] == answer["files"]
    assert "those of a/data.csv" in answer["warnings"][-1]
