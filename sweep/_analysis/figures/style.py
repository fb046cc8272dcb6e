"""The colour and marker of each solver, and the text by which figures name things."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgb

from sweep._analysis.text.formulas import map_text_and_formulas
from sweep._analysis.text.greek import greek_character
from sweep._common.where import display_text

# Okabe and Ito's and Paul Tol's colours for colour-blind readers, the most unlike ones first.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#222222", "#CC79A7"),
    *("#DDAA33", "#56B4E9", "#882255", "#999933", "#332288"),
)
_MARKERS = "osDvP*Xhp"
_DASHES = "-", "--", "-.", (0, (3, 1, 1, 1, 1, 1))
# The series of one solver go from a light to a dark shade of its colour. The pure colour lies this
# far along, and the rates say how fast shades leave it. Higher rates tell a solver's series apart
# better, but make them harder to recognise as that solver's.
_PURE_SHADE, _LIGHTEN_RATE, _DARKEN_RATE = 0.55, 0.7, 0.6


def escape(text: object) -> str:
    """Return text for matplotlib, in which dollar signs that enclose no formula stay as such."""
    return map_text_and_formulas(text, lambda part: part.replace("$", r"\$"))


class Style(NamedTuple):
    """The appearance of solvers and variables in one figure.

    Attributes:
        solvers: All of the store's, oldest first, so that each looks the same in every figure.
        labels: The user's own text for some solvers and variables.
    """

    solvers: Sequence[str]
    labels: Mapping[str, str]

    def line(self, solver: str, index: int, count: int, *, by_solver: bool) -> dict[str, Any]:
        """Return matplotlib's properties for series number `index` of a solver's `count`.

        The marker identifies the solver if the figure is coloured by solver, and else the series.
        """
        number = self.solvers.index(solver)
        rgb = np.array(to_rgb(COLOURS[number % len(COLOURS)]))
        darkness = index / (count - 1) - _PURE_SHADE if count > 1 else 0
        if darkness > 0:
            rgb *= 1 - _DARKEN_RATE * darkness
        else:
            rgb -= _LIGHTEN_RATE * darkness * (1 - rgb)
        return {
            "color": tuple(rgb),
            "marker": _MARKERS[(number if by_solver else index) % len(_MARKERS)],
            "linestyle": _DASHES[index % len(_DASHES)],
            "markersize": 4,
            "linewidth": 1.4,
        }

    def name(self, variable: str) -> str:
        """Return the text for a parameter or an output."""
        short = variable.removeprefix("trace_")
        return escape(self.labels.get(variable, greek_character(short) or short))

    def caption(self, key: Mapping[str, Any]) -> str:
        """Return the text for some values of parameters, such as "sinkhorn, ε = 0.1"."""
        parts = []
        for name, value in key.items():
            if name == "solver":
                parts.append(escape(self.labels.get(value, value)))
            elif isinstance(value, float) and 0 < value < 100:
                parts.append(f"{self.name(name)} = {value:.3g}")
            else:
                parts.append(f"{self.name(name)} = {escape(display_text(value))}")
        return ", ".join(parts)
