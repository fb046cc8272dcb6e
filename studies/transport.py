"""Transport problems, their scorer, and the solvers that a study can name."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

import kernels
import sweep
from studies import _adapters as adapters
from studies import _scoring as scoring
from studies._files.contents import Reading
from studies._files.costs import read_problem
from studies._files.hooks import reading_hooks
from studies._files.matching import described, matched
from studies._files.measures import Measure, read_measure
from studies._geometry import Costs, between, mnist, on_grid, pixels, resized
from studies._parameters import (
    ColumnKey,
    ColumnKeys,
    Count,
    Decimal,
    Floats,
    Index,
    Layout,
    Metric,
    Positive,
    Schedule,
    Share,
    Square,
    Start,
    TransportStop,
    seeded,
)

__all__ = [
    "Transport",
    "altschuler_pair",
    "authors_pair",
    "exact",
    "file_costs",
    "file_pair",
    "mnist_pair",
    "point_clouds",
    "prox_sinkhorn",
    "random_pair",
    "sinkhorn",
    "solve_transport",
]

_EXACT_UP_TO = 1600


@dataclass(frozen=True, eq=False)
class Transport:
    """Minimise <C, plan> with row sums p, shape (n,), and column sums q, shape (k,).

    C is a matrix, a `Grid` or a `PointCloud`.
    """

    p: Floats
    q: Floats
    C: Costs
    _: KW_ONLY
    exact_up_to: int = _EXACT_UP_TO
    keep_plan: bool = False

    def __post_init__(self) -> None:
        scoring.flatten_on_grid(self, "p", 0)
        scoring.flatten_on_grid(self, "q", 0)
        scoring.set_arrays(self, p=1, q=1, C=2)

    def reference(self) -> float | None:
        if max(self.C.shape) > self.exact_up_to:
            return None
        try:
            return kernels.exact_transport(self.p, self.q, self.C).cost
        except RuntimeError:  # it could not be verified; a run's own certificate stands without it
            return None

    def score(
        self,
        answer: Any,
        optimum: float,
        eps: float | None = None,
        rtol: sweep.OnRequest[float | None] = None,
    ) -> dict[str, Any]:
        """Work out `cost` from a solver's `plan`, and `lower_bound` from its `potentials`."""
        outputs = adapters.answer_of(answer, partial(_outputs, self))
        proved: dict[str, float] = {}
        if (plan := scoring.evaluated(outputs.pop("plan", None))) is not None:
            scored = scoring.feasible_cost(plan, self.p, self.q, self.C)
            proved["cost"], proved["infeasibility"] = scored
            if self.keep_plan and isinstance(self.C, kernels.PointCloud):
                outputs["plan_entries"] = scoring.kept([plan])[:, 1:]
            else:
                outputs["plan"] = scoring.dense(plan) if self.keep_plan else None
        if (potentials := outputs.pop("potentials", None)) is not None:
            g = np.where(self.q > 0, np.ravel(potentials[1]), -np.inf)
            g = scoring.checked_potentials(g, self.q > 0)
            if isinstance(self.C, kernels.PointCloud):
                leeway = scoring.leeway(proved.get("cost", 0), eps, rtol) / self.p.sum()
                f = scoring.on_points(self.C, self.p, potentials[0], g, leeway)
            else:
                f = scoring.transformed(self.C, g)
            q = self.q * (self.p.sum() / self.q.sum())
            proved["lower_bound"] = scoring.sum_from_below(np.r_[self.p, q], np.r_[f, g], self.C)
        return scoring.judged(outputs, proved, optimum, eps, rtol, "plan")


def _dense_bytes(n: float) -> float:
    """The cached cost, the solver's copy, its matrix, and the plan that is scored."""
    return 4 * 8 * n**2


def _bytes(n: int, matrix: bool) -> float:
    return _dense_bytes(n) if matrix else adapters.bytes_on_points(2 * n)


def _cloud_bytes(n: int, dimension: int, matrix: bool) -> float:
    return _dense_bytes(n) if matrix else adapters.bytes_on_points(2 * n, dimension)


@sweep.hooks(memory=_bytes)
def mnist_pair(
    n: Square,
    instance: Index = 0,
    *,
    metric: Metric = "euclidean",
    matrix: bool = True,
    exact_up_to: Index = _EXACT_UP_TO,
    keep_plan: bool = False,
) -> Transport:
    """Two MNIST images of n pixels, as in the paper; an instance is the same pair at every n."""
    images = mnist()[0]
    pair = [resized(images[i], n) for i in seeded(instance).choice(len(images), 2, replace=False)]
    p, q = (np.where(image > 0, image, 1e-3).ravel() for image in pair)
    return Transport(
        p / p.sum(),
        q / q.sum(),
        on_grid(pair[0].shape, metric, matrix),
        exact_up_to=exact_up_to,
        keep_plan=keep_plan,
    )


@sweep.hooks(memory=_dense_bytes)
def random_pair(
    n: Count, instance: Index = 0, *, exact_up_to: Index = _EXACT_UP_TO, keep_plan: bool = False
) -> Transport:
    """Masses and costs drawn uniformly from [0, 1]."""
    random = seeded(instance, n)
    p, q = random.rand(2, n)
    return Transport(
        p / p.sum(), q / q.sum(), random.rand(n, n), exact_up_to=exact_up_to, keep_plan=keep_plan
    )


@sweep.hooks(memory=_dense_bytes)
def altschuler_pair(
    n: Square,
    instance: Index = 0,
    *,
    foreground: Share = 0.2,
    exact_up_to: Index = _EXACT_UP_TO,
    keep_plan: bool = False,
) -> Transport:
    """Altschuler, Weed and Rigollet's images: noise with a brighter square, at l1 distances."""
    random, side = seeded(instance, n), math.isqrt(n)
    images, inner = random.rand(2, side, side), round(side * math.sqrt(foreground))
    for image in images:
        top, left = random.randint(side - inner + 1, size=2)
        image[top : top + inner, left : left + inner] = 50 * random.rand(inner, inner)
    p, q = (image.ravel() / image.sum() for image in images)
    C = cdist(points := pixels((side, side)), points, "cityblock")
    return Transport(p, q, C, exact_up_to=exact_up_to, keep_plan=keep_plan)


def authors_pair(*, keep_plan: bool = False) -> Transport:
    """The two images of 3 by 3 pixels in the notebook that the paper links to."""
    p = np.array([125, 116, 126, 180, 187, 168, 152, 199, 142])
    q = np.array([160, 160, 160, 166, 200, 166, 118, 192, 118])
    C = on_grid((3, 3), "euclidean", matrix=True)
    return Transport(p / p.sum(), q / q.sum(), C, keep_plan=keep_plan)


@sweep.hooks(memory=_cloud_bytes)
def point_clouds(
    n: Count,
    instance: Index = 0,
    *,
    dimension: Count = 2,
    metric: Metric = "euclidean",
    matrix: bool = True,
    exact_up_to: Index = _EXACT_UP_TO,
    keep_plan: bool = False,
) -> Transport:
    """n standard normal points against n from a shifted and stretched normal, of equal masses."""
    random = seeded(instance, dimension)
    shift, stretch = random.randn(dimension), random.uniform(0.5, 1.5, dimension)
    source, target = random.randn(n, 2, dimension).swapaxes(0, 1)
    masses, C = np.full(n, 1 / n), between(source, shift + stretch * target, metric, matrix)
    return Transport(masses, masses, C, exact_up_to=exact_up_to, keep_plan=keep_plan)


def _file_pair(reading: Reading, source: Path, target: Path, instance: int) -> list[Measure]:
    items = enumerate((source, target), 2 * instance)
    return matched([read_measure(path, item, reading) for item, path in items])


def _check_pair(reading: Reading, source: Path, target: Path, instance: int) -> str:
    return described((each.account, each) for each in _file_pair(reading, source, target, instance))


def _file_bytes(reading: Reading, source: Path, target: Path, matrix: bool) -> float:
    pair = _file_pair(reading, source, target, 0)
    (n, dimension), k = pair[0].points.shape, len(pair[1].points)
    return _dense_bytes(math.sqrt(n * k)) if matrix else adapters.bytes_on_points(n + k, dimension)


@reading_hooks(_check_pair, _file_bytes)
def file_pair(
    source: Path,
    target: Path,
    n: Square | None = None,
    instance: Index = 0,
    *,
    metric: Metric = "euclidean",
    matrix: bool = True,
    invert: bool = False,
    layout: Layout = "auto",
    decimal: Decimal = "auto",
    has_header: bool | None = None,
    has_index: bool | None = None,
    coordinate_columns: ColumnKeys | None = None,
    weight_column: ColumnKey | None = None,
    label_column: ColumnKey | None = None,
    exact_up_to: Index = _EXACT_UP_TO,
    keep_plan: bool = False,
) -> Transport:
    """Two images, grids or point clouds from files; from a stack, items 2i and 2i + 1."""
    a, b = _file_pair(Reading.of(locals()), source, target, instance)
    return Transport(
        a.masses,
        b.masses,
        on_grid(a.shape, metric, matrix)
        if a.shape and a.shape == b.shape
        else between(a.points, b.points, metric, matrix),
        exact_up_to=exact_up_to,
        keep_plan=keep_plan,
    )


def _check_costs(reading: Reading, costs: Path, source: Path | None, target: Path | None) -> str:
    C, masses = read_problem(costs, [source, target], [reading] * 3)
    given = [each for each, path in zip(masses, (source, target), strict=True) if path]
    return described([(C.account, C), *((each.account, each) for each in given)])


def _costs_bytes(reading: Reading, costs: Path, source: Path | None, target: Path | None) -> float:
    return _dense_bytes(math.sqrt(read_problem(costs, [source, target], [reading] * 3)[0].C.size))


@reading_hooks(_check_costs, _costs_bytes)
def file_costs(
    costs: Path,
    source: Path | None = None,
    target: Path | None = None,
    instance: Index = 0,
    *,
    decimal: Decimal = "auto",
    has_header: bool | None = None,
    has_index: bool | None = None,
    weight_column: ColumnKey | None = None,
    label_column: ColumnKey | None = None,
    exact_up_to: Index = _EXACT_UP_TO,
    keep_plan: bool = False,
) -> Transport:
    """A cost matrix from a file, and the masses of its rows and columns; by default equal ones."""
    C, (p, q) = read_problem(costs, [source, target], [Reading.of(locals())] * 3)
    return Transport(p.values, q.values, C.C, exact_up_to=exact_up_to, keep_plan=keep_plan)


def _outputs(problem: Any, result: Any) -> dict[str, Any]:
    """A scorer gets the potentials, and a way to the plan that costs the solver no time."""
    outputs = adapters.outputs_of(result)
    if isinstance(problem, Transport):
        on_points = isinstance(problem.C, kernels.PointCloud)
        name = "sparse_plan" if on_points and hasattr(type(result), "sparse_plan") else "plan"
        outputs |= {"plan": partial(getattr, result, name), "potentials": result.potentials}
    return outputs


@sweep.hooks(warm_up=adapters.warm_up_scaling)
def sinkhorn(
    problem: Transport | Any,
    *,
    eps: Positive | None = None,
    rtol: Positive | None = None,
    gamma: Positive | None = None,
    stop: TransportStop = "gap",
    max_iter: Count | None = None,
    truncate: bool = True,
    timeout: float | None = None,
) -> dict[str, Any]:
    """Sinkhorn's algorithm."""
    result = kernels.sinkhorn(
        *adapters.arrays_of(problem, "p", "q", "C"),
        eps=eps,
        rtol=rtol,
        gamma=gamma,
        stop=stop,
        max_iter=max_iter,
        truncate=truncate,
        timeout=timeout,
    )
    return _outputs(problem, result)


@sweep.hooks(check=adapters.check_transport_options, warm_up=adapters.warm_up_prox_sinkhorn)
def prox_sinkhorn(
    problem: Transport | Any,
    *,
    eps: Positive | None = None,
    rtol: Positive | None = None,
    L: Positive | None = None,
    schedule: Schedule | None = None,
    stop: TransportStop = "gap",
    warm_start: bool | None = None,
    inner_start: Start | None = None,
    inner_iterations: Count | None = None,
    inner_tol: Positive | None = None,
    max_outer: Count | None = None,
    max_iter: Count | None = None,
    truncate: bool = True,
    timeout: float | None = None,
) -> dict[str, Any]:
    """Proximal Sinkhorn."""
    result = kernels.prox_sinkhorn(
        *adapters.arrays_of(problem, "p", "q", "C"),
        eps=eps,
        rtol=rtol,
        L=L,
        schedule=schedule,
        stop=stop,
        warm_start=warm_start,
        inner_start=inner_start,
        inner_iterations=inner_iterations,
        inner_tol=inner_tol,
        max_outer=max_outer,
        max_iter=max_iter,
        truncate=truncate,
        timeout=timeout,
    )
    return _outputs(problem, result)


@sweep.hooks(warm_up=adapters.warm_up_quickest)
def solve_transport(
    problem: Transport | Any,
    *,
    eps: Positive | None = None,
    rtol: Positive | None = None,
    timeout: float | None = None,
) -> dict[str, Any]:
    """The quickest certified answer, by any method."""
    arrays = adapters.arrays_of(problem, "p", "q", "C")
    result = kernels.solve_transport(*arrays, eps=eps, rtol=rtol, timeout=timeout)
    return _outputs(problem, result) | {"method_used": result.method}


@sweep.hooks(warm_up=adapters.warm_up_exact)
def exact(problem: Transport | Any) -> dict[str, Any]:
    """POT's network simplex, verified."""
    return _outputs(problem, kernels.exact_transport(*adapters.arrays_of(problem, "p", "q", "C")))
