"""Our solvers against the network simplex and against tuned entropic solvers."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import median, mode
from typing import Any

import numpy as np
import ot
import regot
from matplotlib.figure import Figure

import kernels
from benchmarks import timing
from benchmarks.timing import INSTANCES, header, milliseconds, ratio, row, timed
from studies.transport import Transport, file_pair, mnist_pair, point_clouds, random_pair


def _exact(problem: Transport) -> tuple[float, float]:
    return timed(lambda: ot.emd2(problem.p, problem.q, problem.C, numItermax=2**31 - 1))


def _error(problem: Transport, plan: Any, optimum: float) -> float:
    """After rounding onto U(p, q)."""
    if not (np.isfinite(plan).all() and plan.min() >= 0):
        return np.inf
    return float(problem.score({"plan": plan}, optimum)["suboptimality"])


def _ours(
    problem: Transport, rtol: float, optimum: float, solve: Any = kernels.prox_sinkhorn
) -> float:
    eps = rtol * optimum
    seconds, result = timed(partial(solve, problem.p, problem.q, problem.C, rtol=rtol))
    timing.check(result, optimum, eps)
    if _error(problem, result.plan, optimum) > eps:
        raise AssertionError("the plan is not as good as its certificate")
    return seconds


def _turned(files: Sequence[Path], instance: int, metric: Any) -> Transport:
    """Two images give five instances: the second one is turned and mirrored."""
    pair = file_pair(files[0], files[1], n=1024, metric=metric)
    image = pair.q.reshape(32, 32)
    return Transport(pair.p, np.rot90(image.T if instance > 3 else image, instance).ravel(), pair.C)


def against_exact(photographs: Sequence[Path] | None) -> None:
    families: dict[str, Callable[[int], Transport]] = {
        **{f"MNIST, n = {n:,}": partial(mnist_pair, n) for n in (100, 400, 900, 1600, 3600)},
        "MNIST, squared, n = 900": partial(mnist_pair, 900, metric="squared"),
        "point clouds, n = 900": partial(point_clouds, 900),
        "point clouds, squared, n = 900": partial(point_clouds, 900, metric="squared"),
        "random costs, n = 900": partial(random_pair, 900),
    }
    for metric in ("euclidean", "squared") if photographs else ():
        name = f"photographs, {metric}, n = 1,024"
        families[name] = partial(_turned, photographs or (), metric=metric)
    _ours(warm := mnist_pair(400), 1e-4, _exact(warm)[1])
    cases = [
        (1e-2, kernels.prox_sinkhorn),
        (1e-3, kernels.prox_sinkhorn),
        (1e-3, kernels.solve_transport),
    ]
    _ours(warm, 1e-8, _exact(warm)[1], kernels.solve_transport)
    header("family", "ot.emd2, ms", *(f"{solve.__name__} at {rtol:g}" for rtol, solve in cases))
    for name, make in families.items():
        times = []
        for problem in map(make, INSTANCES):
            seconds, optimum = _exact(problem)
            times.append([seconds, *(_ours(problem, r, optimum, solve) for r, solve in cases)])
        exact, *ours = zip(*times, strict=True)
        row(name, milliseconds(exact), *(ratio(exact, each) for each in ours))


def _peers(problem: Transport) -> dict[str, dict[str, timing.Peer]]:
    arrays, fortran = (problem.p, problem.q, problem.C), np.asfortranarray(problem.C)

    def pot(method: str, reg: float, count: int) -> Any:
        stages = {"epsilon0": np.max(problem.C) / 10, "numInnerItermax": 30}
        options = stages if "epsilon" in method else {}  # there the count is of stages
        return ot.sinkhorn(*arrays, reg, method=method, stopThr=0, numItermax=count, **options)

    def newton(reg: float, count: int) -> Any:
        return regot.sinkhorn_ssns(fortran, *arrays[:2], reg, tol=1e-12, max_iter=count).plan

    methods = "sinkhorn", "sinkhorn_stabilized", "sinkhorn_log", "sinkhorn_epsilon_scaling"
    return {"POT": {m: partial(pot, m) for m in methods}, "RegOT": {"sinkhorn_ssns": newton}}


def _tuned(problem: Transport, optimum: float) -> list[timing.Tuned]:
    eps = 1e-2 * optimum
    return [
        timing.best_tuned(
            peers,
            eps * 2 ** np.array([2, 2.5, 1.5, 3, 1, 0]),
            lambda plan: _error(problem, plan, optimum),
            eps,
        )
        for peers in _peers(problem).values()
    ]


def against_entropic() -> None:
    _ours(warm := mnist_pair(400), 1e-4, _exact(warm)[1])
    header("n", "ours, ms", "POT, ms", "its best method", "RegOT, ms", "speed-up on the best")
    for n in 400, 900:
        ours, tuned = [], []
        for problem in (mnist_pair(n, instance) for instance in INSTANCES):
            optimum = _exact(problem)[1]
            tuned.append(_tuned(problem, optimum))
            ours.append(_ours(problem, 1e-2, optimum))
        pot, newton = ([each[at].seconds for each in tuned] for at in (0, 1))
        best = ratio(list(map(min, pot, newton)), ours)
        method = mode(each[0].name for each in tuned)
        row(n, milliseconds(ours), milliseconds(pot), method, milliseconds(newton), best)


def time_against_accuracy(path: Path) -> None:
    accuracies = 10.0 ** -np.arange(1, 9)
    figure = Figure((7, 3.8), layout="constrained")
    axes = figure.subplots()
    header("n", "ot.emd2, ms", *(f"{eps:.0e}" for eps in accuracies))
    for n, colour, marker in (100, "#0072B2", "o"), (400, "#D55E00", "s"), (1600, "#009E73", "D"):
        times = []
        for problem in (mnist_pair(n, instance) for instance in INSTANCES):
            seconds, optimum = _exact(problem)
            times.append(
                [
                    seconds,
                    *(_ours(problem, r, optimum, kernels.solve_transport) for r in accuracies),
                ]
            )
        columns = list(zip(*times, strict=True))
        row(n, *map(milliseconds, columns))
        exact, *ours = map(median, columns)
        axes.loglog(accuracies, ours, color=colour, marker=marker, label=f"ours, n = {n:,}")
        axes.axhline(exact, color=colour, linestyle="--", label=f"ot.emd2, n = {n:,}")
    axes.set(
        xlabel="certified accuracy, relative to the optimum",
        ylabel="seconds",
        title="solve_transport on MNIST pairs",
    )
    axes.invert_xaxis()
    figure.legend(loc="outside right center", frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
