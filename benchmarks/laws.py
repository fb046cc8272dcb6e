"""Whether `fit`, `check` and `predict` are right about real algorithms with textbook laws.

A law is *right* if, in every variable, its power is within 0.03 of the textbook's and its power of
the logarithm is the same; or if an exponential is called one. The priors were tuned on the
development set and on counts.csv, and never on the held-out set.
"""

import itertools
import json
import math
import statistics
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import sweep
from benchmarks.algorithms import DEVELOPMENT, HELD_OUT, Algorithm
from benchmarks.timing import header, row

_INSTANCES = 5
_EXTRAP = Path(sys.prefix, "extrap", "bin", "python")  # `make bench` sets this up
# The laws in the column `theory` of counts.csv, as (power, power of the logarithm).
_THEORIES = {"log(n)": (0, 1), "n**0.5": (0.5, 0), "n": (1, 0), "n * log(n)": (1, 1)}
_THEORIES |= {"n**1.5": (1.5, 0), "n**log2(3)": (math.log2(3), 0), "n**2": (2, 0), "n**3": (3, 0)}


class Case(NamedTuple):
    """An algorithm's counts, and its law. The claim is empty if no exact one is known."""

    name: str
    runs: xr.Dataset
    claim: str
    growth: dict[str, tuple[float, int]]


def _cube(table: pd.DataFrame, variables: list[str]) -> xr.Dataset:
    """Return rows with a count y as a cube, with each variable's easy end first."""
    cube = (
        table.assign(status="ok").set_index([*variables, "instance"])[["y", "status"]].to_xarray()
    )
    return cube.sortby("eps", ascending=False) if "eps" in variables else cube


def measured(algorithm: Algorithm) -> Case:
    """Run an algorithm on its grid."""
    points = (
        dict(zip(algorithm.grid, v, strict=True))
        for v in itertools.product(*algorithm.grid.values())
    )
    rows = [
        {**point, "instance": instance, "y": algorithm.measure(instance, **point)}
        for point in points
        for instance in range(_INSTANCES)
    ]
    runs = _cube(pd.DataFrame(rows), list(algorithm.grid))
    return Case(algorithm.name, runs, algorithm.claim, algorithm.growth)


def _given(path: Path) -> list[Case]:
    """Return the series of a table with the columns series, theory, n, instance and y."""
    return [
        Case(
            name,
            _cube(rows, ["n"]),
            theory if theory in _THEORIES else "",
            {"n": _THEORIES.get(theory, (math.inf, 0))},
        )
        for (name, theory), rows in pd.read_csv(path).groupby(["series", "theory"], sort=False)
    ]


def is_right(growth: dict[str, tuple[float, int]], found: list[tuple[float, float]]) -> bool:
    """Return whether these powers, and powers of the logarithm, are the textbook's."""
    return all(
        (power == truth or abs(power - truth) <= 0.03) and log_power == true_log_power
        for (power, log_power), (truth, true_log_power) in zip(found, growth.values(), strict=True)
    )


def _extrap_right(cases: list[Case]) -> int | str:
    """Return how many laws Extra-P gets right. It is given 1/eps, since it knows no decay."""
    if not _EXTRAP.exists():
        return "not installed"
    series, signs = [], [[-1 if name == "eps" else 1 for name in case.growth] for case in cases]
    for case, own in zip(cases, signs, strict=True):
        counts = case.runs.y.to_series().unstack("instance")
        points = counts.index.to_frame().to_numpy(np.float64) ** own
        series.append({"points": points.tolist(), "values": counts.to_numpy().tolist()})
    command = [str(_EXTRAP), "-I", str(Path(__file__).with_name("extrap_peer.py"))]
    done = subprocess.run(
        command, input=json.dumps(series), text=True, capture_output=True, check=True
    )
    return sum(
        is_right(
            case.growth,
            [(sign * power, logs) for sign, (power, logs) in zip(own, found, strict=True)],
        )
        for case, own, found in zip(cases, signs, json.loads(done.stdout), strict=True)
    )


def _laws(sets: dict[str, list[Case]]) -> None:
    """Print how many laws are right, how many settled intervals miss, and the wrong laws."""
    header("algorithms", "right", "Extra-P", "with a break", "exponents settled", "of which miss")
    wrong, seconds = [], []
    for title, cases in sets.items():
        counts: Counter[str] = Counter()
        for case in cases:
            start = time.perf_counter()
            fit = sweep.fit(case.runs, y="y", x=list(case.growth))["runs"].to_dataset()
            seconds.append((len(case.growth), time.perf_counter() - start))
            right = is_right(
                case.growth, list(zip(fit.leading.values, fit.log_power.values, strict=True))
            )
            truth = np.array([power for power, _ in case.growth.values()])
            missed = fit.settled & ~((fit.leading_low <= truth) & (truth <= fit.leading_high))
            counts.update(right=right, broken=" if " in fit.law.item(), exponents=len(truth))
            counts.update(settled=int(fit.settled.sum()), missed=int(missed.sum()))
            if not right:
                wrong.append(f"{case.name}: {' · '.join(fit.growth.values)} for {case.claim}")
        settled = f"{counts['settled']} of {counts['exponents']}"
        found = counts["right"], _extrap_right(cases), counts["broken"], settled, counts["missed"]
        row(f"{len(cases)} {title}", *found)
    print("\nWrong: " + "; ".join(wrong))
    for count, plural in (1, "one variable"), (2, "two variables"):
        median = statistics.median(each for variables, each in seconds if variables == count)
        print(f"The median `fit` in {plural} takes {1000 * median:.0f} ms.")


def _claims(sets: dict[str, list[Case]]) -> None:
    """Print the verdicts on true claims, and on claims that are off by x^0.25 in one variable."""
    header(
        "algorithms",
        "true: tight",
        "undecided",
        "loose",
        "violated",
        "too low: violated",
        "too high: loose",
    )
    every = [case for cases in sets.values() for case in cases]
    polynomial = [case for case in every if all(a < math.inf for a, _ in case.growth.values())]
    verdicts = {case.name + case.claim: _verdicts(case) for case in every if case.claim}
    for title, cases in (sets | {"in all": every, "that are not exponential": polynomial}).items():
        own = [verdicts[case.name + case.claim] for case in cases if case.claim]
        counts = sum(own, Counter[tuple[int, str]]())
        true = (counts[0, name] for name in ("tight", "undecided", "loose", "violated"))
        total = sum(count for (side, _), count in counts.items() if side == 1)
        row(
            f"{len(own)} {title}",
            *true,
            *(f"{counts[key]} of {total}" for key in [(-1, "violated"), (1, "loose")]),
        )


def _verdicts(case: Case) -> Counter[tuple[int, str]]:
    """Count the verdicts on the true claim (0), and on those too low (-1) and too high (1)."""
    claims = [(0, case.claim)] + [
        (side, f"({case.claim}) * {name}**{side * (-0.25 if name == 'eps' else 0.25)}")
        for name in case.growth
        for side in (-1, 1)
    ]
    x = list(case.growth)
    return Counter(
        (side, sweep.check(case.runs, y="y", claim=claim, x=x)["runs"].verdict.item())
        for side, claim in claims
    )


def _predictions(sets: dict[str, list[Case]]) -> None:
    """Print how well the hardest value of the first variable follows from all but the last two."""
    header("algorithms", "median miss, two sizes ahead", "within the interval", "its median width")
    for title, cases in sets.items():
        found = []
        for case in cases:
            first = next(iter(case.growth))
            seen, last = case.runs.isel({first: slice(-2)}), case.runs.isel({first: [-1]})
            at: Any = {name: last[name].values for name in case.growth}
            ahead = sweep.predict(seen, y="y", at=at)["runs"].to_dataset()
            y = np.exp(np.log(last.y).mean("instance"))
            within = ((ahead.low <= y) & (y <= ahead.high)).mean()
            found.append(
                [abs(ahead.value / y - 1).median(), within, (ahead.high / ahead.low).median()]
            )
        misses, inside, widths = np.array(found).T
        row(
            f"{len(cases)} {title}",
            f"{np.median(misses):.1%}",
            f"{inside.mean():.0%}",
            f"×{np.median(widths):.2f}",
        )


def main(measurements: Path | None) -> None:
    """Print the three tables. `measurements` is a folder with a further set, in counts.csv."""
    sets = {
        "for development": list(map(measured, DEVELOPMENT)),
        "held out": list(map(measured, HELD_OUT)),
    }
    if measurements:
        sets["from counts.csv"] = _given(measurements / "counts.csv")
    for table in _laws, _claims, _predictions:
        table(sets)
        print()
