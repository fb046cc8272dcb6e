"""The numbering of a solver's runs, and the names by which people know them.

A solver's runs are the cells of a grid with one axis for each parameter, numbered in C order. A
study may have millions of runs, so their parameter values are worked out from the cell's number
and never listed.
"""

import json
import math
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from sweep._common.values import value_text


class Lookup(NamedTuple):
    """Maps a cell's number to the index of one parameter's value in that cell.

    Attributes:
        along: The stride and the length of each axis on which the parameter depends.
        codes: The index for each combination of those axes, in C order. It is None for a
            parameter that is itself an axis, whose index is the position on that axis.
    """

    along: tuple[tuple[int, int], ...]
    codes: NDArray[Any] | None = None

    @classmethod
    def of(
        cls, shape: Sequence[int], axes: Sequence[int], codes: NDArray[Any] | None = None
    ) -> "Lookup":
        """Return the lookup of a parameter that depends on these axes of a grid of this shape."""
        return cls(tuple((math.prod(shape[at + 1 :]), shape[at]) for at in axes), codes)

    def __call__(self, cells: Any) -> Any:
        """Return the index for one cell, or an array of indexes for an array of cells."""
        position = cells * 0
        for stride, length in self.along:
            position = position * length + cells // stride % length
        return position if self.codes is None else self.codes[position]


class RunNames(NamedTuple):
    """A solver's label and, for each parameter, its values and the lookup into them."""

    label: str
    parameters: dict[str, tuple[Sequence[Any], Lookup]]

    def values(self, cell: int) -> dict[str, Any]:
        """Return the value of each parameter in a cell."""
        return {name: values[lookup(cell)] for name, (values, lookup) in self.parameters.items()}

    def name(self, cell: int) -> str:
        """Return the `run_name` of a cell."""
        return run_name(self.label, self.values(cell))


def format_assignments(values: Mapping[str, Any]) -> str:
    """Return text such as "n=100, eps=0.1"."""
    return ", ".join(f"{name}={value_text(value)}" for name, value in values.items())


def run_name(label: str, values: Mapping[str, Any]) -> str:
    """Return text such as "sinkhorn(n=100, eps=0.1)"."""
    return f"{label}({format_assignments(values)})"


def replay_command(source: str | None, label: str, values: Mapping[str, Any]) -> str:
    """Return the shell command that replays a run, or the Python call if the study is no file."""
    start, end = replay_ends(source, label)
    return start + "".join(replay_condition(source, *each) for each in values.items()) + end


def replay_ends(source: str | None, label: str) -> tuple[str, str]:
    """Return the text of a `replay_command` before its parameters, and the text after them."""
    if not source:
        return f"sweep.replay(study, where={{'solver': {label!r}", "})"
    return shlex.join(["sweep", "replay", source]) + replay_condition(source, "solver", label), ""


def replay_condition(source: str | None, name: str, value: Any) -> str:
    """Return the part of a `replay_command` that gives one parameter its value."""
    if not source:
        return f", {name!r}: {value!r}"
    return f" --where {shlex.quote(f'{name}={as_yaml(value)}')}"


def as_yaml(value: Any) -> str:
    """Return text that `--where` reads back as this very value."""
    is_word = isinstance(value, str) and re.fullmatch(r"[A-Za-z_][\w./-]*", value, re.ASCII)
    if is_word and value.lower() not in ("true", "false", "null"):
        return str(value)
    if isinstance(value, float) and math.isinf(value):
        return str(value).replace("inf", ".inf")
    return json.dumps(value, ensure_ascii=False)
