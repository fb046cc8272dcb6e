"""Chooses a default for x among the axes of several solvers, and checks the variables asked for.

The axes meant here are `Runs.axes`: the parameters that have several values and are not pooled.
A *size* is an axis that most solvers have, and whose values are positive numbers, such as n or eps.
"""

from sweep._analysis.selection.runs import Runs
from sweep._common.errors import InputError
from sweep._study.schema import CompareSpec, TableSpec


def shared_axes(selected: list[Runs]) -> list[str]:
    """Return the axes that over half of the solvers have, and that thus describe the task."""
    names = [name for runs in selected for name in runs.axes]
    return [name for name in dict.fromkeys(names) if names.count(name) > len(selected) / 2]


def size_axes(selected: list[Runs]) -> list[str]:
    """Return the sizes, with n first."""

    def is_size(name: str) -> bool:
        axes = [runs.levels(name) for runs in selected if name in runs.axes]
        return all(axis.dtype.kind in "if" and (axis > 0).all() for axis in axes)

    return sorted(filter(is_size, shared_axes(selected)), key=lambda name: name != "n")


def default_x(selected: list[Runs]) -> list[str]:
    """Return a list of at most one axis: n if it is numeric, or else the first size.

    A derived parameter is chosen only if no dimension is a size.
    """
    with_n = [runs for runs in selected if "n" in runs.along("n").axes]
    if with_n and all(runs.cube["n"].dtype.kind in "if" for runs in with_n):
        return ["n"]
    return (size_axes(selected) or size_axes([runs.along(*runs.derived) for runs in selected]))[:1]


def resolve_x(selected: list[Runs], spec: CompareSpec | TableSpec) -> str | None:
    """Check the x and y of `compare` or `table`. Return x, its default, or None if it has none."""
    if spec.x in (spec.y, "solver"):
        raise InputError(f"x must name a parameter other than y, not {spec.x!r}")
    require_parameters(selected, spec.x)
    require_numbers(selected, spec.y)
    return spec.x or next(iter(default_x(selected)), None)


def require_numbers(selected: list[Runs], *names: str | None) -> None:
    """Raise InputError if any solver has one of these variables as text or as an array."""
    for runs in selected:
        for name in filter(None, names):
            if name in runs.cube and (not runs.is_scalar(name) or runs.cube[name].dtype == object):
                raise InputError(f"{name!r} is not a single number in each run of {runs.label!r}")


def require_parameters(selected: list[Runs], *names: str | None) -> None:
    """Raise InputError if any solver has one of these variables as an output."""
    for name in names:
        if any(name in runs.cube.data_vars for runs in selected):
            axes = dict.fromkeys(axis for runs in selected for axis in runs.axes)
            raise InputError(f"{name!r} is an output, and x takes parameters: {', '.join(axes)}")
