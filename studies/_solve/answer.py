"""Carries out `sweep solve`: reads the files, has the problem solved, and prints the result.

The problem is transport between two measures, or a barycenter. Its costs are the distances between
the measures' points or, with --cost, a matrix from a file. The outputs' paths are checked before
anything is read, and the files' warnings are issued before the solve, which may be long.
"""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from studies._files.costs import CostMatrix, Masses, read_problem
from studies._files.matching import match_measures
from studies._files.measures import Measure, read_measure, read_measures, read_volume
from studies._files.options import ReadOptions
from studies._files.report import Input, issue_warnings, short_names
from studies._solve import solving
from studies._solve.display import show
from studies._solve.request import Request
from sweep import InputError, ReadReport, find_files

# A pixel's mass, coordinates and trees alone. As a lower bound, it refuses no solve that fits.
_MIN_PIXEL_BYTES = 100
_SHOWN = "status", "cost", "lower_bound", "gap", "relative_gap", "method", "iterations", "message"


def answer(options: dict[str, Any]) -> None:
    """Run the command with the options from typer, and report a lack of memory as an InputError."""
    try:
        _answer(Request.parse(options))
    except MemoryError as error:
        raise InputError(
            f"not enough memory: {str(error) or 'an allocation has failed'}. Resize images with "
            "--n, or use fewer points"
        ) from None


def _answer(request: Request) -> None:
    """Check the outputs and the memory, read the files, solve and save, and print the result."""
    paths = [path for pattern in request.files or () for path in find_files(pattern)]
    cost = None if request.cost is None else _find_cost(request.cost)
    files = [*paths, cost] if cost else paths
    request.choose_problem(has_two_measures=len(paths) == 2 or (not paths and cost is not None))
    request.prepare_outputs(files)
    needed, free = _MIN_PIXEL_BYTES * len(paths) * (request.n or 0), solving.free_bytes()
    if needed > free:
        raise InputError(
            f"not enough memory: --n {request.n} needs at least {needed / 1e9:,.1f} GB, and "
            f"{free / 1e9:.1f} GB are free"
        )
    options = request.read_options(len(paths), len(files))
    inputs: Sequence[Input]
    if cost:
        matrix, masses = _read_costs(request, cost, paths, options)
        inputs = [*masses, matrix] if paths else [matrix]
    else:
        inputs = measures = _read_measures(request, paths, options)
    reports = [each.report for each in inputs]
    warnings = issue_warnings(reports)
    if cost:
        result = solving.on_cost_matrix(request, matrix, masses)
    elif request.out:
        result = solving.barycenter(request, measures, request.out)
    else:
        result = solving.transport(request, *measures)

    size = max(result.lower_bound, -result.cost, 0)  # the least that |optimum| can be
    names = short_names(inputs)
    fields = {
        "files": list(map(str, files)),
        "read_as": list(map(str, inputs)),
        "parts": [f"{names[r.path]}: {', '.join(r.notes)}" for r in reports if r.notes],
        **{name: getattr(result, name) for name in _SHOWN},
        "eps": max(request.eps or 0, (request.rtol or 0) * size),  # what either option comes to
        "rtol": request.rtol,
    }
    if request.out:
        fields["barycenter"] = str(request.out)
    if request.as_json:
        fields["warnings"] = warnings
    show(fields, request.as_json)


def _find_cost(pattern: str) -> Path:
    """Return the one file that a name, a folder or a glob stands for."""
    found = find_files(pattern)
    if len(found) > 1:
        raise InputError(
            f"--cost takes one file, but {pattern!r} matches {len(found):,}, such as {found[0]} "
            f"and {found[1]}; name one of them"
        )
    return found[0]


def _read_measures(
    request: Request, paths: list[Path], options: list[ReadOptions]
) -> list[Measure]:
    """Return a measure from each file or, for a barycenter without --item, all that they hold."""
    measures = []
    for path, item, each in itertools.zip_longest(paths, request.item or (), options):
        if request.volume:
            measures.append(read_volume(path, each))
            continue
        if request.out and not request.item:
            measures += read_measures([path], slice(None), each)
            continue
        measures.append(read_measure(path, item, each))
        if item and not measures[-1].is_from_stack:
            ignored = f"it holds one measure, so --item {item} is ignored"
            issue_warnings([ReadReport(path, warnings=[ignored])])
    if len(measures) < 2:
        raise InputError("give two files for transport, or more for a barycenter")
    return match_measures(measures)


def _read_costs(
    request: Request, cost: Path, paths: list[Path], options: list[ReadOptions]
) -> tuple[CostMatrix, list[Masses]]:
    """Return the cost matrix and the masses in `paths`, or equal ones if there are no paths."""
    geometric = ["metric", "n", "invert", "item", "picture", "coordinate_columns"]
    request.refuse(geometric, "has no meaning with --cost")
    if len(paths) == 1 or (request.out and not paths):
        raise InputError("give two files of masses with --cost, more for a barycenter, or none")
    request.refuse_png()
    if not paths:
        return read_problem(cost, [None, None], options * 3)
    return read_problem(cost, paths, options, is_barycenter=bool(request.out))
