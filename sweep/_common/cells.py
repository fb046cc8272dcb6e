"""A solver's runs are the cells of a grid, numbered in C order."""

import json
import math
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from sweep._common.values import value_text


class Lookup(NamedTuple):
    """Finds which of a parameter's values each cell has."""

    along: tuple[tuple[int, int], ...]  # the stride and the length of each axis that decides it
    codes: NDArray[Any] | None = None  # over those axes, in C order, unless it is itself an axis

    @classmethod
    def of(
        cls, shape: Sequence[int], axes: Sequence[int], codes: NDArray[Any] | None = None
    ) -> "Lookup":
        return cls(tuple((math.prod(shape[at + 1 :]), shape[at]) for at in axes), codes)

    def __call__(self, cells: Any) -> Any:
        """Of one cell, or of an array of them."""
        place = cells * 0
        for stride, length in self.along:
            place = place * length + cells // stride % length
        return place if self.codes is None else self.codes[place]


class RunNames(NamedTuple):
    """The values by which a solver's cells are known."""

    label: str
    parameters: dict[str, tuple[Sequence[Any], Lookup]]

    def values(self, cell: int) -> dict[str, Any]:
        return {name: values[lookup(cell)] for name, (values, lookup) in self.parameters.items()}

    def name(self, cell: int) -> str:
        return run_name(self.label, self.values(cell))


def format_assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value_text(value)}" for name, value in values.items())


def run_name(label: str, values: Mapping[str, Any]) -> str:
    return f"{label}({format_assignments(values)})"


def replay_command(source: str | None, label: str, values: Mapping[str, Any]) -> str:
    """In Python, for a study that is no file."""
    where = {"solver": label, **values}
    if not source:
        return f"sweep.replay(study, where={where!r})"
    options = (part for k, v in where.items() for part in ("--where", f"{k}={_as_yaml(v)}"))
    return shlex.join(["sweep", "replay", source, *options])


def _as_yaml(value: Any) -> str:
    is_word = isinstance(value, str) and re.fullmatch(r"[A-Za-z_][\w./-]*", value, re.ASCII)
    if is_word and value.lower() not in ("true", "false", "null"):
        return str(value)
    if isinstance(value, float) and math.isinf(value):
        return str(value).replace("inf", ".inf")
    return json.dumps(value, ensure_ascii=False)
