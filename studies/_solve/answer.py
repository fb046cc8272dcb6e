"""What `sweep solve` does."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import psutil
from pydantic import BaseModel, BeforeValidator, ValidationError

import kernels
from studies._files import code_pages
from studies._files.contents import Reading
from studies._files.costs import read_problem
from studies._files.matching import common_support, matched, warn_of
from studies._files.measures import Measure, read_measure, read_measures
from studies._files.names import are_numbered
from studies._geometry import Costs
from studies._parameters import Decimal, Layout, Metric, Positive, Square, Weights
from studies._solve.display import reporting, show
from studies._solve.paths import SUFFIXES, find_cost, flag, prepare_outputs
from studies._solve.saving import Labels, save_array, save_points, save_sparse
from sweep import InputError, find_files

_RTOL = 1e-3
_SMALL = 300**2  # entries, up to which a matrix is quicker
_MOST_DIMENSIONS = 4  # beyond it trees rule little out, so a matrix that fits is quicker too
_LEAST_PIXEL_BYTES = 100  # masses, coordinates and trees, before any level is solved
_SHOWN = "status", "cost", "lower_bound", "gap", "relative_gap", "method", "iterations", "message"

_Posed = tuple[Sequence[Any], Callable[[], Any]]  # what was read from each file, and the solve
_Output = Annotated[Path, BeforeValidator(os.path.expanduser)]


class _Request(BaseModel):
    files: list[str] | None
    cost: str | None
    eps: Positive | None
    rtol: Positive | None
    n: Square | None
    metric: Metric | None
    plan: _Output | None
    sparse_plan: _Output | None
    picture: _Output | None
    out: _Output | None
    weights: Annotated[Weights | None, BeforeValidator(lambda text: text and text.split(","))]
    item: list[int] | None
    invert: bool
    layout: Layout
    decimal: Decimal
    has_header: bool | None
    has_index: bool | None
    coordinate_columns: list[str] | None
    weight_column: list[str] | None
    label_column: list[str] | None
    variable: list[str] | None
    encoding: str | None
    timeout: Positive | None
    as_json: bool


def answer(options: dict[str, Any]) -> None:
    try:
        request = _Request(**options)
    except ValidationError as error:
        faults = (
            f"--{e['loc'][0]}: {e['msg'].removeprefix('Value error, ')}" for e in error.errors()
        )
        raise InputError("\n".join(faults)) from None
    try:
        _answer(request)
    except MemoryError as error:
        raise InputError(
            f"not enough memory: {str(error) or 'an allocation has failed'}. Resize images with "
            "--n, or use fewer points"
        ) from None


def _answer(request: _Request) -> None:
    paths = [path for pattern in request.files or () for path in find_files(pattern)]
    cost = None if request.cost is None else find_cost(request.cost)
    inputs = [*paths, cost] if cost else paths
    is_pair = len(paths) == 2 or (not paths and cost is not None)
    prepare_outputs(_outputs(request, is_pair=is_pair), inputs)
    if (needed := _LEAST_PIXEL_BYTES * len(paths) * (request.n or 0)) > (free := _free_bytes()):
        raise InputError(
            f"not enough memory: --n {request.n} needs at least {needed / 1e9:,.1f} GB, and "
            f"{free / 1e9:.1f} GB are free"
        )
    readings = _readings(request, len(paths), len(inputs))
    request.rtol = _RTOL if request.eps is None and request.rtol is None else request.rtol
    if cost:
        read, solve = _on_costs(request, cost, paths, readings)
    else:
        read, solve = _on_measures(request, paths, readings)
    doubts = warn_of(each.account for each in read)
    result = solve()
    fields: dict[str, Any] = {"files": list(map(str, inputs)), "read_as": list(map(str, read))}
    accounts = [each.account for each in read if each.account.notes]
    fields["parts"] = [f"{each.path.name}: {', '.join(each.notes)}" for each in accounts]
    fields |= {name: getattr(result, name) for name in _SHOWN}
    # As `eps`, the absolute accuracy that was asked for, by either option.
    size = max(result.lower_bound, -result.cost, 0)
    fields |= {"eps": max(request.eps or 0, (request.rtol or 0) * size), "rtol": request.rtol}
    fields |= {"barycenter": str(request.out)} if request.out else {}
    show(fields | ({"warnings": doubts} if request.as_json else {}), request.as_json)


def _readings(request: _Request, files: int, inputs: int) -> list[Reading]:
    """For each of the inputs: the files of measures, and then the cost."""
    options = [dict(request) for _ in range(inputs)]
    if len(lists := request.coordinate_columns or ()) > 1 and not all("," in own for own in lists):
        raise InputError("give a file's --coordinate-columns together, as x,y; a single one as x,")
    for name in "item", "variable", "coordinate_columns", "weight_column", "label_column":
        given, count = getattr(request, name) or [], inputs if name == "variable" else files
        given = given * count if len(given) == 1 and "column" in name else given
        if given and len(given) != count:
            raise InputError(f"give {flag(name)} once for each of the {count} files")
        for own, value in itertools.zip_longest(options, given):
            own[name] = value
    return list(map(Reading.of, options))


def _on_measures(request: _Request, paths: list[Path], readings: list[Reading]) -> _Posed:
    if request.item or not request.out:
        items = itertools.zip_longest(paths, request.item or (), readings)
        measures = [read_measure(*each) for each in items]
        for measure, item in zip(measures, request.item or (), strict=False):
            if item and not any(note.startswith("item ") for note in measure.account.notes):
                doubt = f"it holds one measure, so --item {item} is ignored"
                warn_of([measure.account._replace(doubts=(doubt,))])
    else:
        files = zip(paths, readings, strict=True)
        measures = [each for path, own in files for each in read_measures([path], slice(None), own)]
    if len(measures) < 2:
        raise InputError("give two files for transport, or more for a barycenter")
    measures = matched(measures)
    if request.out:
        return measures, partial(_barycenter, request, measures, request.out)
    return measures, partial(_transport, request, *measures)


def _on_costs(request: _Request, path: Path, paths: list[Path], readings: list[Reading]) -> _Posed:
    for name in "metric", "n", "invert", "item", "picture", "coordinate_columns":
        if getattr(request, name):
            raise InputError(f"{flag(name)} has no meaning with --cost")
    if len(paths) == 1 or (request.out and not paths):
        raise InputError("give two files of masses with --cost, more for a barycenter, or none")
    if request.out and request.out.suffix.lower() == ".png":
        raise InputError(f"{request.out} needs images or grids; save these as .npy or .csv")
    given: list[Any] = paths or [None, None]
    costs, masses = read_problem(
        path, given, readings * (1 if paths else 3), is_barycenter=bool(request.out)
    )
    arrays = [each.values for each in masses]
    saved = costs.labels[1:] if request.out else [each.labels for each in masses]
    _check_saved_labels(request, [costs, *masses], saved)

    def solve() -> Any:
        try:
            if not request.out:
                return _planned(request, *arrays, costs.C, labels=saved)
            result = _solved(
                request, kernels.solve_barycenter, arrays, costs.C, weights=request.weights
            )
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{path}: {error} (rows and columns count from 0)") from None
        save_array(request.out, result.barycenter, saved)
        return result

    return [*masses[: len(paths)], costs], solve


def _outputs(request: _Request, *, is_pair: bool) -> dict[str, Path]:
    """Return the files to be written, by option, after giving a barycenter its default one."""
    if not is_pair or request.out or request.weights:
        for name in "plan", "sparse_plan", "picture":
            if getattr(request, name):
                raise InputError(f"{flag(name)} is for transport between two files")
        request.out = request.out or Path("barycenter.npy")
    return {name: path for name in SUFFIXES if (path := getattr(request, name))}


def _check_saved_labels(
    request: _Request, read: Sequence[Any], labels: Iterable[Sequence[str] | None]
) -> None:
    """Refuse to write labels to a CSV file if they were decoded with the wrong code page."""
    outputs = request.plan, request.sparse_plan, request.out
    if any(path and path.suffix.lower() == ".csv" for path in outputs):
        saved = {label for own in labels for label in own or ()}
        for each in read:
            code_pages.refuse_garbled(each.account.path, each.account.guessed_text & saved)


def _free_bytes() -> int:
    free, process = int(psutil.virtual_memory().available), psutil.Process()
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        return min(free, int(limit - process.memory_info().vms))
    return free


def _costs(request: _Request, a: Measure, b: Measure, metric: Metric, copies: int) -> Costs:
    dimension = a.points.shape[1]
    try:
        C = kernels.PointCloud(a.points, b.points, request.metric or metric)
    except ValueError as error:
        raise InputError(str(error)) from None
    entries = math.prod(C.shape)
    fits = 8 * copies * entries < _free_bytes() / 2
    return C.matrix() if entries <= _SMALL or (dimension > _MOST_DIMENSIONS and fits) else C


def _solved(request: _Request, solve: Any, *arrays: Any, **options: Any) -> Any:
    with reporting() as progress:
        limits = {"eps": request.eps, "rtol": request.rtol, "timeout": request.timeout}
        return solve(*arrays, **limits, **options, progress=progress)


def _planned(request: _Request, *arrays: Any, labels: Labels = (None, None)) -> Any:
    C = arrays[-1]
    if request.plan and (needed := 8 * math.prod(C.shape)) > (free := _free_bytes()):
        raise InputError(
            f"--plan needs {needed / 1e9:,.1f} GB for {C.shape[0]:,} by {C.shape[1]:,} entries, "
            f"and {free / 1e9:.1f} GB are free; use --sparse-plan"
        )
    result = _solved(request, kernels.solve_transport, *arrays)
    if request.plan:
        save_array(request.plan, result.plan, labels)
    if request.sparse_plan:
        save_sparse(request.sparse_plan, result.sparse_plan, labels)
    return result


def _transport(request: _Request, a: Measure, b: Measure) -> Any:
    result = _planned(request, a.masses, b.masses, _costs(request, a, b, "euclidean", 3))
    if request.picture:
        from studies._solve import picture

        picture.draw(request.picture, a, b, result.sparse_plan)
    return result


def _barycenter(request: _Request, measures: list[Measure], out: Path) -> Any:
    P, support = common_support(measures)
    if request.weights and len(request.weights) != len(P):
        raise InputError(f"there are {len(request.weights)} weights for {len(P)} measures")
    if out.suffix.lower() == ".png" and len(support.shape or ()) != 2:
        raise InputError(f"{out} needs images or grids; save these as .npy or .csv")
    C = _costs(request, support, support, "squared", 2 + len(P) // 2)
    bins = support.labels if len(support.labels) == 1 else ()
    _check_saved_labels(request, measures, [support.names, [support.weight_name], *bins])
    result = _solved(request, kernels.solve_barycenter, P, C, weights=request.weights)
    q = result.barycenter
    if support.shape is None:
        given = itertools.zip_longest(range(support.points.shape[1]), support.names)
        names = [f"x{axis + 1}" if not name or name.isdigit() else name for axis, name in given]
        save_points(
            out, np.column_stack([support.points, q]), [*names, support.weight_name or "weight"]
        )
    else:
        worded = [own if own and not are_numbered(own) else None for own in support.labels]
        save_array(
            out,
            q.reshape(support.shape),
            worded[:1] if len(worded) == 1 else (),
            invert=request.invert,
        )
    return result
