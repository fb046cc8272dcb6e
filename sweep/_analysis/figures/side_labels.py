"""Writes a short label to the right of each line in a panel, without letting labels overlap."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

# A label's font size, and the share of the panel's height that it then needs. Both shrink if the
# labels would not fit otherwise.
_FONT_SIZE, _HEIGHT = 9, 0.095


class SideLabel(NamedTuple):
    """The text for a line that ends at the height y, in the data's units."""

    y: float
    text: str
    colour: Any


def write_side_labels(axes: Axes, labels: list[SideLabel]) -> None:
    """Write each label as near its y as the others allow. The y axis must be logarithmic."""
    low, high = np.log(axes.get_ylim())
    labels = sorted(labels, key=lambda label: label.y, reverse=bool(high < low))
    spacing = min(_HEIGHT, 1 / len(labels))
    wanted = (np.log([label.y for label in labels]) - low) / (high - low)
    # Labels are `spacing` apart exactly if their heights less these offsets never decrease.
    offsets = spacing * np.arange(len(labels))
    bases = np.maximum.accumulate(np.clip(wanted, spacing / 2, 1) - offsets)
    heights = np.minimum(bases, 1 - spacing * (len(labels) - 0.5)) + offsets
    size = _FONT_SIZE * spacing / _HEIGHT
    for (_, text, colour), y in zip(labels, heights, strict=True):
        axes.text(1.01, y, text, color=colour, size=size, va="center", transform=axes.transAxes)
