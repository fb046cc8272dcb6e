"""Random measures through pandas' and NumPy's writers: equal, warned of, or refused."""

import collections
import csv
import itertools
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import io

import sweep
from studies._files.matching import match_measures
from studies._files.measures import Measure, read_measure
from studies._files.options import ReadOptions
from sweep import ReadReport

CASES = int(os.environ.get("CASES", "1500"))


def masses_of(random, shape):
    kind = random.integers(3)
    masses = random.integers(0, 300, shape) if kind else random.uniform(0, 2000, shape).round(4)
    masses = masses * (random.random(shape) < (0.4 if kind == 2 else 1))
    masses.flat[random.integers(masses.size)] += 1
    return masses


def random_measure(random):
    """The table that a person would save, then its masses and points."""
    kind = random.choice(["grid", "histogram", "points", "weighted"])
    if kind in ("grid", "histogram"):
        shape = random.integers(2, 14, 2) if kind == "grid" else [random.integers(2, 30)]
        masses = masses_of(random, tuple(shape))
        table = pd.DataFrame(masses)
        if kind == "histogram":
            table = table.T if random.random() < 0.5 else table.set_axis(["weight"], axis=1)
        return table, masses.ravel(), np.array(list(itertools.product(*map(range, shape))))
    size = random.choice([2, 3, 5, 9, 40, 500]), random.integers(1, 4)
    points = random.normal(0, 50, size).round(random.choice([0, 3]))
    spellings = ["x", "y", "z"], ["lon", "lat", "z"], ["x1", "x2", "x3"], ["height", "age", "pay"]
    table = pd.DataFrame(points, columns=spellings[random.integers(4)][: size[1]])
    if kind == "points":
        return table, np.ones(size[0]), points
    name = str(random.choice(["weight", "mass", "count", "frequency"]))
    table.insert(random.integers(size[1] + 1), name, masses := masses_of(random, size[0]))
    return table, masses, points


def save(random, table):
    """Returns the file, and whether it has the names of its columns."""
    writer, path = random.choice(["to_csv"] * 6 + ["savetxt"] * 2 + ["npy", "mat", "pq"]), Path("a")
    has_header, delimiter = bool(random.random() < 0.7), str(random.choice(list(",,,;\t ")))
    if writer == "to_csv":
        table.to_csv(
            path,
            sep=delimiter,
            decimal="," if delimiter in ";\t" and random.random() < 0.5 else ".",
            header=has_header,
            index=bool(random.random() < 0.5),
            index_label=random.choice([None, None, "id"]),
            quoting=int(
                random.choice([csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
            ),
            float_format=random.choice([None, None, "%.4f", "%.9e"]),
            encoding=random.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"]),
            lineterminator=random.choice(["\n", "\r\n"]),
        )
    elif writer == "savetxt":
        has_header &= isinstance(table.columns[0], str)
        header = delimiter.join(map(str, table.columns)) * has_header
        form, comments = random.choice(["%.18e", "%.10g", "%12.4f"]), random.choice(["# ", ""])
        np.savetxt(path, table, str(form), delimiter, header=header, comments=str(comments))
    elif writer == "pq":
        table.rename(columns=str).to_parquet(path)
    else:
        with path.open("wb") as file:
            np.save(file, table) if writer == "npy" else io.savemat(file, {"a": table.to_numpy()})
    return path, writer == "pq" or (has_header and writer in ("to_csv", "savetxt"))


@pytest.mark.slow
def test_nothing_is_misread_in_silence_and_known_headings_are_read():
    outcomes = collections.Counter()
    for seed in range(CASES):
        random = np.random.default_rng(seed)
        table, masses, points = random_measure(random)
        path, has_names = save(random, table)
        path = path.rename(f"{seed}.data").absolute()
        truth = Measure(ReadReport(path), masses / masses.sum(), points)
        try:
            found = read_measure(path, None, ReadOptions())
            if found.shape == (len(masses) + 1,):
                match_measures([found, truth])
        except sweep.InputError as error:
            outcome = "refused"
            has_names &= "a decimal or thousands" not in str(error)
        else:
            is_equal = found.points.shape == points.shape and np.allclose(found.points, points)
            is_equal = is_equal and np.allclose(found.masses, truth.masses)
            outcome = "equal" if is_equal else "warned" if found.report.warnings else "misread"
        is_certain = has_names and table.shape[1] > 1 and {"x", "y", "lon"} & set(table.columns)
        allowed = ["equal"] if is_certain else ["equal", "warned", "refused"]
        assert outcome in allowed, (seed, path.read_bytes()[:200])
        outcomes[outcome] += 1
    assert outcomes["equal"] > 0.4 * CASES, outcomes
