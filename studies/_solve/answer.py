"""What `sweep solve` does."""

import itertools
import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import psutil
from PIL import Image
from pydantic import BaseModel, BeforeValidator, ValidationError
from scipy import sparse

import kernels
from studies._files.measures import Measure, common_support, read_measure, read_measures
from studies._geometry import Costs
from studies._parameters import Decimal, Floats, Layout, Metric, Positive, Square, Weights
from studies._solve.display import reporting, show
from sweep import InputError, find_files

_RTOL = 1e-3
_SMALL = 300**2  # entries, up to which a matrix is quicker
_MOST_DIMENSIONS = 4  # beyond it trees rule little out, so a matrix that fits is quicker too


class _Request(BaseModel):
    files: list[str]
    eps: Positive | None
    rtol: Positive | None
    n: Square | None
    metric: Metric | None
    plan: Path | None
    sparse_plan: Path | None
    picture: Path | None
    out: Path | None
    weights: Annotated[Weights | None, BeforeValidator(lambda text: text and text.split(","))]
    item: list[int] | None
    invert: bool
    layout: Layout
    decimal: Decimal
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
    paths = [path for pattern in request.files for path in find_files(pattern)]
    _check_target(request.plan, paths, ".npy", ".csv")
    _check_target(request.sparse_plan, paths, ".npz", ".csv")
    _check_target(request.picture, paths, ".png", ".pdf", ".svg")
    if (
        request.plan
        and request.sparse_plan
        and request.plan.resolve() == request.sparse_plan.resolve()
    ):
        raise InputError("--plan and --sparse-plan name the same file")
    two = len(paths) == 2 and not (request.out or request.weights)
    if not two:
        for name in "plan", "sparse_plan", "picture":
            if getattr(request, name):
                raise InputError(f"--{name.replace('_', '-')} is for transport between two files")
        request.out = request.out or Path("barycenter.npy")
    _check_target(request.out, paths, ".npy", ".csv", ".png")
    reading = request.n, request.invert, request.layout, request.decimal
    if request.item and len(request.item) != len(paths):
        raise InputError(f"give --item once for each of the {len(paths)} files")
    if request.item or two:
        items = itertools.zip_longest(paths, request.item or ())
        measures = [read_measure(path, item, *reading) for path, item in items]
    else:
        measures = read_measures(paths, slice(None), *reading)
    if len(measures) < 2:
        raise InputError("give two files for transport, or more for a barycenter")
    out = request.out
    request.rtol = _RTOL if request.eps is None and request.rtol is None else request.rtol
    result = _barycenter(request, measures, out) if out else _transport(request, *measures)
    names = (
        "status",
        "cost",
        "lower_bound",
        "gap",
        "relative_gap",
        "method",
        "iterations",
        "message",
    )
    fields: dict[str, Any] = {"files": list(map(str, paths)), "read_as": list(map(str, measures))}
    fields |= {name: getattr(result, name) for name in names}
    # As `eps`, the absolute accuracy that was asked for, by either option.
    size = max(result.lower_bound, -result.cost, 0)
    fields |= {"eps": max(request.eps or 0, (request.rtol or 0) * size), "rtol": request.rtol}
    show(fields | ({"barycenter": str(out)} if out else {}), request.as_json)


def _check_target(path: Path | None, inputs: list[Path], *suffixes: str) -> None:
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path} must end in {' or '.join(suffixes)}")
    if path.exists() and any(path.samefile(each) for each in inputs):
        raise InputError(f"{path} is one of the inputs, and would be overwritten; name another")
    path.parent.mkdir(parents=True, exist_ok=True)


def _free_bytes() -> int:
    return int(psutil.virtual_memory().available)


def _costs(request: _Request, a: Measure, b: Measure, metric: Metric, copies: int) -> Costs:
    if (dimension := a.points.shape[1]) != b.points.shape[1]:
        raise InputError(f"the points have {dimension} and {b.points.shape[1]} coordinates")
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


def _transport(request: _Request, a: Measure, b: Measure) -> Any:
    C = _costs(request, a, b, "euclidean", 3)
    if request.plan and (needed := 8 * math.prod(C.shape)) > (free := _free_bytes()):
        raise InputError(
            f"--plan needs {needed / 1e9:,.1f} GB for {C.shape[0]:,} by {C.shape[1]:,} entries, "
            f"and {free / 1e9:.1f} GB are free; use --sparse-plan"
        )
    result = _solved(request, kernels.solve_transport, a.masses, b.masses, C)
    if request.plan:
        _save(request.plan, result.plan)
    if request.sparse_plan:
        _save_sparse(request.sparse_plan, result.sparse_plan)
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
    result = _solved(request, kernels.solve_barycenter, P, C, weights=request.weights)
    q = result.barycenter
    if support.shape is None:
        names = [f"x{axis + 1}" for axis in range(support.points.shape[1])]
        _save(out, np.column_stack([support.points, q]), header=",".join([*names, "weight"]))
    else:
        _save(out, q.reshape(support.shape), invert=request.invert)
    return result


def _save_sparse(path: Path, plan: Any) -> None:
    if path.suffix.lower() == ".csv":
        plan = plan.tocoo()
        entries = np.column_stack([plan.row, plan.col, plan.data])
        np.savetxt(path, entries, "%d,%d,%.17g", header="source,target,mass", comments="")
    else:
        with path.open("wb") as file:
            sparse.save_npz(file, plan, compressed=False)


def _save(path: Path, array: Floats, *, header: str = "", invert: bool = False) -> None:
    if path.suffix.lower() == ".png":
        grey = np.round(255 * array / array.max()).astype(np.uint8)
        Image.fromarray(255 - grey if invert else grey).save(path)
    elif path.suffix.lower() == ".csv":
        np.savetxt(path, np.atleast_2d(array), "%.17g", ",", header=header, comments="")
    else:
        with path.open("wb") as file:
            np.save(file, array)
