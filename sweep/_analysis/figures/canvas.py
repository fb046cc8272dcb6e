"""What all figures share: panels, series, colours, and text that stays text."""

import itertools
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from sweep._analysis.selection import Runs, groups, shown
from sweep._columns import FAILED
from sweep._errors import InputError
from sweep._study.schema import PlotSpec
from sweep._text import counted, printable

Colours = dict[str, str]

_FORMATS = ("png", "pdf", "svg")
# Okabe and Ito's and Paul Tol's colours. Orange is spare: it looks like a light vermilion.
_STRONG = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#332288"]
_SPARE = ["#56B4E9", "#882255", "#999933", "#E69F00", "#666666"]
_MARKERS, _LINES = "osDvP*", ["-", "--", "-.", ":"]
_GREEK = {"eps": "ε", "gamma": "γ", "delta": "δ", "mu": "μ", "mu1": "μ₁", "mu2": "μ₂"}
_MAX_PANELS, _MAX_SERIES = 48, 60


def literal(text: object) -> str:
    return printable(text).replace("$", r"\$")


def symbol(name: str) -> str:
    return literal(_GREEK.get(name, name))


def caption(key: dict[str, Any]) -> str:
    def short(value: Any) -> str:
        return f"{value:.3g}" if isinstance(value, float) and 0 < value < 100 else shown(value)

    parts = (
        literal(v) if k == "solver" else f"{symbol(k)} = {literal(short(v))}"
        for k, v in key.items()
    )
    return ", ".join(parts)


def solver_colours(labels: Sequence[str]) -> Colours:
    """A label prefers the same colour in every store, and older labels choose first."""
    colours: Colours = {}
    for label in labels:
        first = zlib.crc32(label.encode()) % len(_STRONG)
        choices = _STRONG[first:] + _STRONG[:first] + _SPARE
        colours[label] = min(choices, key=list(colours.values()).count)
    return colours


class Series(NamedTuple):
    runs: Runs
    rows: pd.DataFrame
    label: str
    style: dict[str, Any]


class Canvas:
    """An axis that is not used, faceted or replicated over tells series apart: none is pooled."""

    def __init__(
        self, selected: list[Runs], spec: PlotSpec, colours: Colours, used: Sequence[str]
    ) -> None:
        self.selected, self.spec, self._colours, self._used = selected, spec, colours, used
        self._frames = {runs: runs.frame(spec.y, *spec.named) for runs in selected}
        self._by = spec.color or ["solver"]
        free = [name for name in shared_axes(selected) if name not in (*used, *self._by)]
        free = ["solver"] * ("solver" not in self._by and len(selected) > 1) + free
        free = [name for name in free if name not in (spec.col, spec.row)]
        self._col = spec.col or (free.pop(0) if free else None)
        self._row = spec.row or (free.pop(0) if free else None)
        self._columns, self._rows = self._levels(self._col), self._levels(self._row)
        if (count := len(self._columns) * len(self._rows)) > _MAX_PANELS:
            raise InputError(f"the figure would have {count} panels; narrow it with where or over")
        self._styles: dict[tuple[str, str], int] = {}

    def _levels(self, name: str | None) -> list[dict[str, Any]]:
        if name is None:
            return [{}]
        found = [frame[name].drop_duplicates() for frame in self._frames.values() if name in frame]
        if not found:
            raise InputError(f"{name!r} is not a parameter of the selected runs")
        levels = pd.concat(found).drop_duplicates().tolist()
        numeric = not any(isinstance(level, str) for level in levels)
        return [{name: level} for level in (sorted(levels) if numeric else levels)]

    def panels(
        self, height: float = 3.1, *, sharey: bool = False
    ) -> Iterator[tuple[Axes, list[Series]]]:
        """Makes `figure`. A solver without a facet's parameter appears in each of its panels."""
        keys = [row | column for row in self._rows for column in self._columns]
        across = len(self._columns) if self._row or len(keys) <= 4 else min(4, -(-len(keys) // 2))
        down = -(-len(keys) // across)
        contents = [[s for runs in self.selected for s in self._series(runs, key)] for key in keys]
        # A legend lies under its panel, and must not reach the next one.
        longest = max((len(each.label) for series in contents for each in series), default=0)
        width = min(max(3.5, 1.9 + 0.062 * longest), 8)
        self.figure = Figure((0.9 + width * across, 0.3 + height * down), layout="constrained")
        grid = self.figure.subplots(down, across, squeeze=False, sharey=sharey)
        for axes, key, series in itertools.zip_longest(grid.flat, keys, contents):
            if key is None:
                axes.remove()
                continue
            axes.set_title(caption(key), fontsize=10)
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(which="both", labelsize=9)
            if len(series) > _MAX_SERIES:
                raise InputError(
                    f"a panel would have {len(series)} lines; narrow it with where or over"
                )
            yield axes, series
        if self.spec.title:
            self.figure.suptitle(literal(self.spec.title), fontsize=11, wrap=True)

    def _series(self, runs: Runs, panel: dict[str, Any]) -> Iterator[Series]:
        frame = self._frames[runs]
        for name, level in panel.items():
            if name in frame:
                frame = frame[frame[name].isna() if level != level else frame[name] == level]
        names = [name for name in runs.axes if name not in (*self._used, *panel)]
        everywhere = [caption(key) for key, _ in groups(self._frames[runs], names)]
        for key, rows in groups(frame, names) if len(frame) else ():
            place = everywhere.index(caption(key))
            colour = _shade(self._colours[runs.label], place, len(everywhere))
            if self._by != ["solver"]:
                colour = self._colour_by_value(rows) or colour
            style = {
                "color": colour,
                "marker": _MARKERS[place % len(_MARKERS)],
                "linestyle": _LINES[place % len(_LINES)],
            }
            named = {} if "solver" in panel and key else {"solver": runs.label}
            yield Series(runs, rows, caption(named | key), style)

    def _colour_by_value(self, rows: pd.DataFrame) -> Any:
        if any(name not in rows for name in self._by):
            return None
        levels = itertools.product(*(map(caption, self._levels(name)) for name in self._by))
        keys = list(map(", ".join, levels))
        own = caption({name: rows[name].tolist()[0] for name in self._by})
        return mpl.colormaps["viridis"](0.85 * keys.index(own) / max(len(keys) - 1, 1))


def _shade(colour: str, place: int, count: int) -> Any:
    """A solver's series go from a light to a dark form of its colour."""
    depth = 0 if count == 1 else place / (count - 1) - 0.4
    rgb = np.array(to_rgb(colour))
    return tuple(rgb * (1 - 0.9 * depth) if depth > 0 else rgb - 0.8 * depth * (1 - rgb))


def shared_axes(selected: list[Runs]) -> list[str]:
    """The axes that describe the task: those along which most of the solvers vary."""
    names = dict.fromkeys(name for runs in selected for name in runs.axes)
    return [n for n in names if sum(n in runs.axes for runs in selected) > len(selected) / 2]


def legend_below(axes: Axes, entries: dict[str, Any]) -> None:
    if entries:
        box = axes.transAxes + mpl.transforms.ScaledTranslation(
            0, -0.55, axes.figure.dpi_scale_trans
        )
        axes.legend(
            list(entries.values()), list(entries), loc="upper center", bbox_to_anchor=(0.5, 0),
            bbox_transform=box, frameon=False, fontsize=8, handlelength=3,
        )  # fmt: skip


def save(figure: Figure, target: Any, kind: str | None = None) -> None:
    if kind is None:
        target = Path(target)
        if (kind := target.suffix[1:].lower()) not in _FORMATS:
            raise InputError(f"{target} must end in .png, .pdf or .svg")
        target.parent.mkdir(parents=True, exist_ok=True)
    with mpl.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        figure.savefig(target, format=kind, dpi=150)


def variables(spec: PlotSpec, *counts: int) -> list[str]:
    if len(x := spec.x or []) not in counts:
        raise InputError(f"a {spec.kind} figure needs {counted(counts[-1], 'name')} in x, not {x}")
    return x


def require_scalars(selected: list[Runs], *names: str) -> None:
    for name in names:
        if not any(name in runs.cube for runs in selected):
            raise InputError(f"none of the selected runs has {name!r}")
        if any(name in runs.cube and not runs.is_scalar(name) for runs in selected):
            raise InputError(f'{name!r} is an array; draw it with kind="trace"')


def median(rows: pd.DataFrame, y: str) -> float:
    """Unfinished runs rank last, so this is infinite unless most runs finished."""
    rows = rows[~rows["status"].isin(FAILED)]
    values = rows[y].where(rows["status"] == "ok", np.inf).dropna()
    return float(np.median(values)) if len(values) else np.nan
