"""Images as measures: the bundled MNIST digits, resizing, and the positions of pixels.

An image is a 2-D array of masses, and its size n is its number of pixels.
"""

import math
from functools import cache
from importlib import resources

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from studies._common.parameters import Floats

# A photograph is shrunk to this many times the wanted side before it is padded. A larger factor
# keeps its proportions more exactly, and pads more pixels.
_OVERSAMPLING = 4


@cache
def mnist() -> tuple[Floats, NDArray[np.integer]]:
    """Return 1,000 images of 28 by 28 in [0, 1], and their digits. data/README.md credits them."""
    path = resources.files("studies") / "data" / "mnist-1000.npz"
    with path.open("rb") as file, np.load(file) as data:
        return data["images"] / 255, data["labels"]


def resize(image: Floats, n: int) -> Floats:
    """Return a square image of n pixels. Padding with zeros keeps distances undistorted."""
    side, longer = math.isqrt(n), max(image.shape)
    if longer > 2 * _OVERSAMPLING * side:
        height, width = (
            max(round(size * _OVERSAMPLING * side / longer), 1) for size in image.shape
        )
        return resize(_resample(image, width, height), n)
    square = np.pad(image, [((longer - k) // 2, (longer - k + 1) // 2) for k in image.shape])
    return square if longer == side else _resample(square, side, side)


def _resample(image: Floats, width: int, height: int) -> Floats:
    """Interpolate bilinearly. Pillow works in float32, so the values are scaled into its range."""
    top = image.max() or 1.0
    picture = Image.fromarray((image / top).astype(np.float32))
    return top * np.asarray(picture.resize((width, height), Image.Resampling.BILINEAR), np.float64)


def pixel_positions(shape: tuple[int, ...]) -> Floats:
    """Return the coordinates of a grid's n cells, shape (n, len(shape)), in `ravel`'s order."""
    return np.indices(shape, dtype=np.float64).reshape(len(shape), -1).T
