"""The one legend of a figure, which stands below all its panels."""

import math
import re
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

# Estimates in inches, which size the legend without a slow trial rendering. Larger ones waste
# space, and smaller ones let columns overlap.
_ROW_HEIGHT, _LETTER_WIDTH, _HANDLE_WIDTH, _MARGIN = 0.21, 0.063, 0.7, 0.2
_MAX_WIDTH = 12  # a figure grows to fit a long entry, but no further than this


class Legend:
    """Collects the entries while a figure is drawn. Each maps its text to a matplotlib line."""

    def __init__(self) -> None:
        self.series: dict[str, Any] = {}
        self.symbols: dict[str, Any] = {}  # these explain marks and bands, and come last

    def explain(self, meaning: str, linestyle: Any = "", **style: Any) -> None:
        """Add a grey sample of a symbol with its meaning, or with no style only the text."""
        self.symbols[meaning] = Line2D([], [], color="0.3", linestyle=linestyle, **style)

    def attach(self, figure: Figure, *, may_grow: bool) -> None:
        """Add the legend in as many columns as fit, and enlarge the figure for it if allowed."""
        entries = self.series | self.symbols
        if not entries:
            return
        labels, handles = zip(*entries.items(), strict=True)
        width, height = figure.get_size_inches()
        column_width = _HANDLE_WIDTH + _LETTER_WIDTH * max(map(_printed_length, labels))
        if may_grow:
            width = max(width, min(column_width + _MARGIN, _MAX_WIDTH))
        rows = math.ceil(len(labels) / max(int(width / column_width), 1))
        if may_grow:
            figure.set_size_inches(width, height + _ROW_HEIGHT * rows)
        layout: Any = {"loc": "outside lower center", "frameon": False, "handlelength": 3}
        figure.legend(handles, labels, ncols=math.ceil(len(labels) / rows), fontsize=8, **layout)


def _printed_length(label: str) -> int:
    """Return about how many letters wide a label is, once its formulas are set."""
    return len(re.sub(r"\\mathrm|[${}^_]|\\[,;]", "", re.sub(r"\\(?!mathrm)[a-z]+", "x", label)))
