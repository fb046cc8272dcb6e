"""Each solver's colour and marker, and the words for things."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgb

from sweep._analysis.text.typeset import keeping_mathematics
from sweep._common.where import display_text

# Okabe and Ito's and Paul Tol's colours, the most unlike ones first.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#222222", "#CC79A7"),
    *("#DDAA33", "#56B4E9", "#882255", "#999933", "#332288"),
)
MARKERS, LINES = "osDvP*Xhp", ("-", "--", "-.", (0, (3, 1, 1, 1, 1, 1)))
_GREEK = {"eps": "ε", "gamma": "γ", "delta": "δ", "mu": "μ", "mu1": "μ₁", "mu2": "μ₂"}


def literal(text: object) -> str:
    return keeping_mathematics(text, lambda part: part.replace("$", r"\$"))


class Looks(NamedTuple):
    solvers: Sequence[str]  # all of the store's, oldest first, so that each keeps its look
    labels: Mapping[str, str]

    def colour(self, solver: str) -> str:
        return _COLOURS[self.solvers.index(solver) % len(_COLOURS)]

    def marker(self, solver: str) -> str:
        return MARKERS[self.solvers.index(solver) % len(MARKERS)]

    def name(self, variable: str) -> str:
        short = variable.removeprefix("trace_")
        return literal(self.labels.get(variable, _GREEK.get(short, short)))

    def caption(self, key: Mapping[str, Any]) -> str:
        def short(value: Any) -> str:
            return (
                f"{value:.3g}"
                if isinstance(value, float) and 0 < value < 100
                else display_text(value)
            )

        return ", ".join(
            literal(self.labels.get(v, v))
            if k == "solver"
            else f"{self.name(k)} = {literal(short(v))}"
            for k, v in key.items()
        )


def shade(colour: str, place: int, count: int) -> Any:
    """A solver's series go from a light to a dark form of its colour, and stay near it."""
    depth = 0 if count == 1 else place / (count - 1) - 0.55
    rgb = np.array(to_rgb(colour))
    return tuple(rgb * (1 - 0.6 * depth) if depth > 0 else rgb - 0.7 * depth * (1 - rgb))
