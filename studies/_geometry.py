"""Images as measures, and the costs between points."""

import math
from functools import cache
from importlib import resources

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy.spatial.distance import cdist

import kernels
from studies._parameters import Floats, Metric

Costs = Floats | kernels.PointCloud


@cache
def mnist() -> tuple[Floats, NDArray[np.integer]]:
    """Images in [0, 1], shape (1000, 28, 28), and their digits. data/README.md has the credit."""
    path = resources.files("studies") / "data" / "mnist-1000.npz"
    with path.open("rb") as file, np.load(file) as data:
        return data["images"] / 255, data["labels"]


def resized(image: Floats, n: int) -> Floats:
    """A square image of n pixels. Another shape is first padded with zeros, to keep distances."""
    side, longer = math.isqrt(n), max(image.shape)
    margins = [((longer - size) // 2, (longer - size + 1) // 2) for size in image.shape]
    if longer == side:
        return np.pad(image, margins)
    if longer > 8 * side:  # pad the small copy, not the photograph
        height, width = (max(round(size * 4 * side / longer), 1) for size in image.shape)
        return resized(_resampled(image, width, height), n)
    return _resampled(np.pad(image, margins), side, side)


def _resampled(image: Floats, width: int, height: int) -> Floats:
    top = image.max() or 1.0
    picture = Image.fromarray((image / top).astype(np.float32))
    return top * np.asarray(picture.resize((width, height), Image.Resampling.BILINEAR), np.float64)


def pixels(shape: tuple[int, ...]) -> Floats:
    return np.indices(shape, dtype=np.float64).reshape(len(shape), -1).T


def costs(source: Floats, target: Floats, metric: Metric) -> Floats:
    return np.asarray(cdist(source, target, "sqeuclidean" if metric == "squared" else "euclidean"))


def between(source: Floats, target: Floats, metric: Metric, matrix: bool) -> Costs:
    return costs(source, target, metric) if matrix else kernels.PointCloud(source, target, metric)


def on_grid(shape: tuple[int, ...], metric: Metric, matrix: bool) -> Costs:
    return costs(pixels(shape), pixels(shape), metric) if matrix else kernels.Grid(shape, metric)
