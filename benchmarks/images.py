"""Pairs of images: DOTmark's if its folder is given, and otherwise MNIST's, enlarged."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from studies.transport import mnist_pair

Floats = NDArray[np.float64]
PHOTOGRAPHS = "ClassicImages"


def classes(folder: Path | None) -> list[str]:
    if folder is None:
        return [f"MNIST {instance}" for instance in range(7)]
    return sorted(path.parent.name for path in folder.glob("*/data64_1001.csv"))


def pair(folder: Path | None, name: str, side: int) -> tuple[Floats, Floats]:
    """Flat, and of mass 1. A size that DOTmark's folder lacks is summed from its largest."""
    if folder is None:
        problem = mnist_pair(
            side**2, int(name[-1]) if name[-1].isdigit() else len(name), matrix=False
        )
        return problem.p, problem.q
    images = []
    for number in 1001, 1002:
        stored = side if (folder / name / f"data{side}_{number}.csv").exists() else 512
        image = np.loadtxt(folder / name / f"data{stored}_{number}.csv", delimiter=",")
        image = image.reshape(side, stored // side, side, -1).sum(axis=(1, 3))
        images.append(image.ravel() / image.sum())
    return images[0], images[1]


def four(folder: Path | None, side: int) -> Floats:
    return np.array([*pair(folder, PHOTOGRAPHS, side), *pair(folder, "Shapes", side)])
