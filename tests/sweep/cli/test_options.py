"""How the text of options such as --set and --where is read."""

import pytest

import sweep
from sweep._cli.options import parse_assignments, parse_conditions, parse_labels, parse_pair


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1", 1),
        ("1,2.5", [1, 2.5]),
        ("[1,2]", [1, 2]),
        ("[1,2],[3,4]", [[1, 2], [3, 4]]),
        ("[1, 2], 3", [[1, 2], 3]),
        ("[1,2],", [[1, 2]]),
        ('"a,b"', "a,b"),
        ('"a,b","c"', ["a,b", "c"]),
        ("'a,b',c", ["a,b", "c"]),
        ('c,"a,b"', ["c", "a,b"]),
        ('"1","02"', ["1", "02"]),
        ("{range: [1, 5]}", {"range": [1, 5]}),
        ("{a: 1},{a: 2}", [{"a": 1}, {"a": 2}]),
    ],
)
def test_commas_separate_values_outside_brackets_and_quotes(text, expected):
    assert parse_assignments([f"v={text}"], "--set") == {"v": expected}
    assert parse_conditions([f"v={text}"]) == {"v": expected}


@pytest.mark.parametrize("text", ["[1,2", "[1],[2", '"a,b', "*.csv", "[1][2]", "1,,2"])
def test_unreadable_values_are_explained(text):
    with pytest.raises(sweep.InputError, match=r"--set v: cannot read .* in quotes"):
        parse_assignments([f"v={text}"], "--set")


def test_a_decimal_comma_is_refused_as_ambiguous():
    with pytest.raises(sweep.InputError, match="'0,05' is ambiguous"):
        parse_assignments(["v=[0,05],[1]"], "--set")


def test_pairs_and_labels():
    assert [parse_pair(text, "--size") for text in ("5x3", "1,")] == [(5, 3), (1, None)]
    assert parse_labels(["a=b=c, d"]) == {"a": "b=c, d"}
    with pytest.raises(sweep.InputError, match="--size takes two numbers"):
        parse_pair("5", "--size")
    with pytest.raises(sweep.InputError, match="NAME=TEXT"):
        parse_labels(["a"])
