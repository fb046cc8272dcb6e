"""Validates the options of `sweep solve`, and works out from them how each file is to be read.

The values are held to the same annotations as a study's, so the two give the same messages.
"""

import itertools
import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ValidationError

from studies._common.metrics import MetricName
from studies._common.parameters import Decimal, Layout, Positive, Square, Weights
from studies._files.options import ReadOptions
from studies._solve.paths import SUFFIXES, flag
from sweep import InputError

_DEFAULT_RTOL = 1e-3  # where neither accuracy is given; a smaller one takes longer
_DEFAULT_OUT = Path("barycenter.npy")
_COLUMN_OPTIONS = "coordinate_columns", "weight_column", "label_column"

_Output = Annotated[Path, BeforeValidator(os.path.expanduser)]


class Request(BaseModel, extra="allow"):
    """The options of `options.command`. Those not listed here go to `ReadOptions` as they are.

    `out` is where a barycenter is saved. Once `settle_outputs` has run, it is None for transport.
    """

    files: list[str] | None
    cost: str | None
    eps: Positive | None
    rtol: Positive | None
    n: Square | None
    metric: MetricName | None
    plan: _Output | None
    sparse_plan: _Output | None
    picture: _Output | None
    out: _Output | None
    weights: Annotated[Weights | None, BeforeValidator(lambda text: text and text.split(","))]
    item: list[int] | None
    invert: bool
    layout: Layout
    decimal: Decimal
    coordinate_columns: list[str] | None
    timeout: Positive | None
    as_json: bool

    @classmethod
    def parse(cls, options: dict[str, Any]) -> "Request":
        """Return the request, or raise InputError with a line for each bad option."""
        try:
            request = cls(**options)
        except ValidationError as error:
            lines = (
                f"--{e['loc'][0]}: {e['msg'].removeprefix('Value error, ')}" for e in error.errors()
            )
            raise InputError("\n".join(lines)) from None
        if request.eps is None and request.rtol is None:
            request.rtol = _DEFAULT_RTOL
        return request

    def refuse(self, names: list[str], reason: str) -> None:
        """Raise InputError if any of these options is given."""
        for name in names:
            if getattr(self, name):
                raise InputError(f"{flag(name)} {reason}")

    def settle_outputs(self, *, is_pair: bool) -> dict[str, Path]:
        """Return the files to be written, by option, after giving a barycenter its default one."""
        if not is_pair or self.out or self.weights:
            self.refuse(["plan", "sparse_plan", "picture"], "is for transport between two files")
            self.out = self.out or _DEFAULT_OUT
        return {name: path for name in SUFFIXES if (path := getattr(self, name))}

    def read_options(self, files: int, inputs: int) -> list[ReadOptions]:
        """Return the options for each of the inputs: so many files of measures, and any cost.

        A repeatable option has a value for each file, and `variable` one for the cost too. An
        option that names columns may have one value for all the files instead.
        """
        lists = self.coordinate_columns or []
        if len(lists) > 1 and not all("," in each for each in lists):
            raise InputError(
                "give a file's --coordinate-columns together, as x,y; a single one as x,"
            )
        options = [dict(self) for _ in range(inputs)]
        for name in "item", "variable", *_COLUMN_OPTIONS:
            values, count = getattr(self, name) or [], inputs if name == "variable" else files
            if len(values) == 1 and name in _COLUMN_OPTIONS:
                values = values * count
            if values and len(values) != count:
                raise InputError(f"give {flag(name)} once for each of the {count} files")
            for each, value in itertools.zip_longest(options, values):
                each[name] = value
        return list(map(ReadOptions.pick, options))
