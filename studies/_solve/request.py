"""Validates the options of `sweep solve`, and works out from them how each file is to be read.

The values are held to the same annotations as a study's, so the two give the same messages. No
output may replace an input or another output, under any name.
"""

import contextlib
import itertools
import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ValidationError

from studies._common.metrics import MetricName
from studies._common.parameters import Positive, Square, Weights
from studies._files.options import Decimal, Layout, ReadOptions
from sweep import InputError

_DEFAULT_RTOL = 1e-3  # where neither accuracy is given; a smaller one takes longer
_DEFAULT_OUT = Path("barycenter.npy")
_COLUMN_OPTIONS = "coordinate_columns", "weight_column", "label_column"
# The options that name an output, with the formats that each can be saved in.
_SUFFIXES = {
    "plan": (".npy", ".csv"),
    "sparse_plan": (".npz", ".csv"),
    "picture": (".png", ".pdf", ".svg"),
    "out": (".npy", ".csv", ".png"),
}

_Output = Annotated[Path, BeforeValidator(os.path.expanduser)]


def _flag(name: str) -> str:
    """Return an option's name as it is typed on the command line."""
    return f"--{name.replace('_', '-')}"


class Request(BaseModel, extra="allow"):
    """The options of `options.command`. Those not listed here go to `ReadOptions` as they are.

    `out` is where a barycenter is saved. Once `choose_problem` has run, it is None only for
    transport.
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
    volume: bool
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
        if request.volume:
            request.refuse(["cost", "item", "n", "picture"], "does not go with --volume")
        if request.eps is None and request.rtol is None:
            request.rtol = _DEFAULT_RTOL
        return request

    def refuse(self, names: list[str], reason: str) -> None:
        """Raise InputError if any of these options is given."""
        for name in names:
            if getattr(self, name):
                raise InputError(f"{_flag(name)} {reason}")

    def refuse_png(self) -> None:
        """Raise InputError if `out` is a PNG. It is called for a barycenter that is no image."""
        if self.out and self.out.suffix.lower() == ".png":
            raise InputError(f"{self.out} needs images or grids; save these as .npy or .csv")

    def choose_problem(self, *, has_two_measures: bool) -> None:
        """Choose between transport and a barycenter, and give a barycenter its default `out`."""
        if not has_two_measures or self.out or self.weights:
            self.refuse(["plan", "sparse_plan", "picture"], "is for transport between two files")
            self.out = self.out or _DEFAULT_OUT
            if self.volume and self.out.suffix.lower() != ".npy":
                raise InputError(f"{self.out} cannot hold a volume; save it as .npy")

    @property
    def outputs(self) -> dict[str, Path]:
        """The files to be written, by the names of their options."""
        return {name: path for name in _SUFFIXES if (path := getattr(self, name))}

    def prepare_outputs(self, inputs: list[Path]) -> None:
        """Check the outputs' paths, and make their folders.

        Files are compared by identity, so links and a disk that ignores case are accounted for.
        """
        outputs = self.outputs
        # `realpath` also resolves `new/../a.csv`, which names a.csv as soon as `new` is made.
        targets = {name: Path(os.path.realpath(path)) for name, path in outputs.items()}
        for name, path in outputs.items():
            if path.suffix.lower() not in _SUFFIXES[name]:
                raise InputError(f"{path} must end in {' or '.join(_SUFFIXES[name])}")
            if targets[name].is_dir():
                raise InputError(f"{path} is a folder; give {_flag(name)} the name of a file")
            if targets[name].exists() and any(map(targets[name].samefile, inputs)):
                raise InputError(
                    f"{path} is one of the inputs, and would be overwritten; give {_flag(name)} "
                    "another name"
                )
        with contextlib.ExitStack() as cleanup:
            # Only the file system knows if two new names are one file, so each is made briefly.
            for name, target in targets.items():
                outputs[name].parent.mkdir(parents=True, exist_ok=True)
                if not target.exists():
                    target.touch(exist_ok=False)
                    cleanup.callback(target.unlink)
            for first, second in itertools.combinations(targets, 2):
                if targets[first].samefile(targets[second]):
                    raise InputError(
                        f"{_flag(first)} and {_flag(second)} name the same file; give each its own"
                    )

    def read_options(self, files: int, inputs: int) -> list[ReadOptions]:
        """Return the options for each input: first the files of measures, and then any cost.

        `files` is the number of the former, and `inputs` counts the cost too.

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
                raise InputError(f"give {_flag(name)} once for each of the {count} files")
            for each, value in itertools.zip_longest(options, values):
                each[name] = value
        return list(map(ReadOptions.pick, options))
