"""Points to cluster, their scorer, and the solver that a study can name."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.stats.contingency import crosstab

import kernels
import sweep
from studies import _adapters as adapters
from studies._files.contents import Reading
from studies._files.hooks import reading_hooks
from studies._files.matching import described, matched
from studies._files.measures import Measure, read_cloud
from studies._parameters import (
    ColumnKey,
    ColumnKeys,
    Count,
    Decimal,
    Floats,
    Index,
    Layout,
    Positive,
    Square,
    seeded,
)

__all__ = ["Points", "blobs", "electoral_clustering", "file_points"]


@dataclass(frozen=True, eq=False)
class Points:
    """Points of shape (n, d) and, if they are known, their true classes."""

    points: Floats
    classes: NDArray[Any] | None = None
    _: KW_ONLY
    keep_points: bool = False

    def score(self, answer: Any) -> dict[str, Any]:
        """Work out `rand_index`, the adjusted one, from a solver's `labels`."""
        outputs = adapters.answer_of(answer, _outputs)
        labels = outputs.pop("labels", None)
        if labels is not None and self.classes is not None:
            outputs["rand_index"] = _adjusted_rand_index(self.classes, labels)
        return outputs | ({"points": self.points, "labels": labels} if self.keep_points else {})


def _adjusted_rand_index(classes: Any, labels: Any) -> float:
    table = crosstab(classes, labels).count.astype(np.float64)
    margins = table, table.sum(axis=0), table.sum(axis=1), table.sum()
    both, columns, rows, total = (np.sum(count * (count - 1)) for count in margins)
    expected = rows * columns / max(total, 1)
    room = (rows + columns) / 2 - expected
    return float((both - expected) / room) if room else 1.0


@sweep.hooks(memory=lambda n, k: 20 * 8 * n * k)
def blobs(
    n: Count,
    k: Count = 3,
    spread: Positive = 0.25,
    instance: Index = 0,
    *,
    keep_points: bool = False,
) -> Points:
    """n points in k Gaussian blobs of this spread, whose centres lie on the unit circle."""
    random, classes = seeded(instance, k), np.arange(n) % k
    angles = 2 * np.pi * (classes + random.rand()) / k
    centres = np.column_stack([np.cos(angles), np.sin(angles)])
    return Points(centres + spread * random.randn(n, 2), classes, keep_points=keep_points)


def _clouds(reading: Reading, files: list[Path]) -> tuple[list[Measure], list[Any]]:
    clouds, classes = zip(*(read_cloud(path, reading) for path in files), strict=True)
    return matched(clouds), list(classes)


def _check_files(reading: Reading, files: list[Path]) -> str:
    return described((cloud.account, cloud) for cloud in _clouds(reading, files)[0])


@reading_hooks(_check_files)
def file_points(
    files: list[Path],
    n: Square | None = None,
    *,
    layout: Layout = "auto",
    decimal: Decimal = "auto",
    has_header: bool | None = None,
    has_index: bool | None = None,
    coordinate_columns: ColumnKeys | None = None,
    label_column: ColumnKey | None = None,
    keep_points: bool = False,
) -> Points:
    """The rows of tables as points; or each image, resized to n pixels, as one point."""
    clouds, classes = _clouds(Reading.of(locals()), files)
    known = [each.astype(str) for each in classes if each is not None]
    points, labels = np.vstack([cloud.points for cloud in clouds]), None
    if len(known) == len(files):
        labels = np.concatenate(known)
    return Points(points, labels, keep_points=keep_points)


def _outputs(result: kernels.ClusteringResult) -> dict[str, Any]:
    return adapters.outputs_of(result) | {"labels": result.labels, "positions": result.positions}


@sweep.hooks(warm_up=lambda: kernels.electoral_clustering(np.eye(3), 2))
def electoral_clustering(
    problem: Points | Any,
    *,
    k: Count = 3,
    mu1: Positive = 0.02,
    mu2: Positive = 0.01,
    kind: Literal["linear", "composite"] = "linear",
    method: Literal["fixed", "adaptive"] = "adaptive",
    eps: Positive = 1e-9,
    seed: Index = 0,
    max_iter: Count = 100_000,
    timeout: float | None = None,
) -> dict[str, Any]:
    """Clustering by the electoral model."""
    points: Any = getattr(problem, "points", problem)
    result = kernels.electoral_clustering(
        points,
        k,
        mu1=mu1,
        mu2=mu2,
        kind=kind,
        method=method,
        eps=eps,
        seed=seed,
        max_iter=max_iter,
        timeout=timeout,
    )
    return _outputs(result)
