"""The entropic plan, and the entropic barycenter, at a given regularisation."""

import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernels import _barycenter, _transport
from kernels._arrays import Floats, Integers, positive, read_only
from kernels._budget import Status
from kernels._certificate.result import spread_plan, spread_rows
from kernels._certificate.run import Run
from kernels._certificate.settings import Settings
from kernels._costs.geometry import PointCloud
from kernels._methods import entropic
from kernels._on_points import matrix_for
from kernels._problem import Problem
from kernels._sums import total

_LEAST_GAMMA, _MOST_GAMMA = 1e-290, 1e290
_INSTANT = 1e-9  # a time limit that allows only the first iteration


@dataclass(frozen=True, eq=False)
class _Entropic:
    status: Status
    message: str
    cost: float  # <C, plan> alone
    entropy: float  # -sum plan ln(plan)
    objective: float  # cost - gamma entropy, which is what is minimised
    marginal_error: float  # l1, at unit mass
    iterations: int
    work: int


@dataclass(frozen=True, eq=False)
class EntropicResult(_Entropic):
    """The plan is exp((f + g - C) / gamma) for the `potentials` (f, g): -inf without mass.

    It is not rounded, so its cost bounds nothing.
    """

    plan: Floats = field(repr=False)
    potentials: tuple[Floats, Floats] = field(repr=False)


@dataclass(frozen=True, eq=False)
class EntropicBarycenterResult(_Entropic):
    """Costs and entropies are weighted sums. Arrays are shaped as in `BarycenterResult`."""

    barycenter: Floats = field(repr=False)
    plans: Floats | tuple[Floats, ...] = field(repr=False)
    potentials: tuple[Floats | tuple[Floats, ...], Floats] = field(repr=False)


def entropic_transport(
    p: ArrayLike,
    q: ArrayLike,
    C: ArrayLike | PointCloud,
    *,
    gamma: float,
    tol: float = 1e-9,
    potentials: tuple[ArrayLike, ArrayLike] | None = None,
    max_iter: int | None = None,
    timeout: float | None = None,
) -> EntropicResult:
    """Minimise <C, plan> + gamma sum plan ln(plan) over plans with row sums p and column sums q.

    Args:
        gamma: The regularisation, which POT calls `reg`.
        tol: The l1 error of the plan's marginals, at unit mass, that `ok` stands for.
        potentials: A result's (f, g), to start from. Its gamma and its masses may have differed.

    The other arguments are those of `sinkhorn`.
    """
    settings = _settings(gamma, max_iter, timeout)
    p, q, C = _transport.checked(p, q, C)
    C = matrix_for(C, 2, "solve_transport") if isinstance(C, PointCloud) else C
    problem = _transport.on_matrix(p, q, C)
    _, rows, columns = problem.places
    start = None if potentials is None else _start(potentials, (len(q),))[None, columns]
    fields, (plan,), f, g = _solve(problem, settings, total(p), positive("tol", tol), start)
    plan = spread_plan(plan, rows, columns, (len(p), len(q)))
    found = _spread(f, rows, len(p)), _spread(g[0], columns, len(q))
    return EntropicResult(**fields, plan=plan, potentials=found)


def entropic_barycenter(
    P: _barycenter.Arrays,
    C: _barycenter.Arrays | PointCloud,
    *,
    gamma: float,
    weights: ArrayLike | None = None,
    tol: float = 1e-9,
    potentials: tuple[Any, ArrayLike] | None = None,
    max_iter: int | None = None,
    timeout: float | None = None,
) -> EntropicBarycenterResult:
    """Minimise sum_l w_l (<C_l, plan_l> + gamma sum plan_l ln(plan_l)) under the rules of `ibp`.

    The options are those of `entropic_transport`. A measure whose weight is too small to hold
    its plan to `tol`, or is 0, gets its own entropic plan to the barycenter.
    """
    settings, start_time = _settings(gamma, max_iter, timeout), time.perf_counter()
    measures, weights = _barycenter.checked_measures(P, C, weights)
    C = matrix_for(C, 2 * len(measures), "solve_barycenter") if isinstance(C, PointCloud) else C
    arrays = _barycenter.with_matrix(measures, C, weights)
    problem = _barycenter.on_matrix(arrays)
    active, shape = problem.places.measures.tolist(), (len(measures), problem.n)
    given = None if potentials is None else _start(potentials, shape)
    start = None if given is None else given[active]
    fields, found, own_f, own_g = _solve(
        problem, settings, arrays.mass, positive("tol", tol), start
    )
    q = problem.stack.weights @ np.array([plan.sum(axis=0) for plan in found])
    plans, f, g = [], [], []
    for index, masses in enumerate(measures):
        pair: Any = None if given is None else (None, given[index])
        error = math.inf
        if index in active:
            block = problem.block(at := active.index(index))
            rows = problem.places.rows[block]
            plan = spread_rows(found[at], rows, len(masses))
            pair = _spread(own_f[block], rows, len(masses)), own_g[at]
            error = float(np.abs(plan.sum(axis=0) - q).sum() / arrays.mass)
        if index not in active or (error > tol and fields["status"] == "ok"):
            own = entropic_transport(
                masses,
                q,
                arrays.cost(index),
                gamma=gamma,
                tol=tol,
                potentials=pair,
                max_iter=max_iter and max(max_iter - fields["iterations"], 1),
                timeout=timeout and max(timeout - (time.perf_counter() - start_time), _INSTANT),
            )
            plan, pair, error = own.plan, own.potentials, own.marginal_error
            fields |= {name: fields[name] + getattr(own, name) for name in ("iterations", "work")}
            if own.status != "ok" and fields["status"] == "ok":
                why = f"the plan of measure {index} alone misses tol, by an error of {error:.3g}"
                fields |= {"status": own.status, "message": why}
        fields["marginal_error"] = max(fields["marginal_error"], error)
        plans.append(plan)
        f.append(pair[0])
        g.append(pair[1])
    stacked = _barycenter.stacked
    return EntropicBarycenterResult(
        **fields, barycenter=q, plans=stacked(plans), potentials=(stacked(f), np.array(g))
    )


def _settings(gamma: float, max_iter: int | None, timeout: float | None) -> Settings:
    if not _LEAST_GAMMA <= positive("gamma", gamma) <= _MOST_GAMMA:
        raise ValueError(
            f"gamma must lie between {_LEAST_GAMMA:g} and {_MOST_GAMMA:g}, not {gamma}"
        )
    return Settings(max_iter=max_iter, timeout=timeout, gamma=float(gamma))


def _start(potentials: Any, shape: tuple[int, ...]) -> Floats:
    """The columns' potentials, which decide the rows'."""
    try:
        _, g = potentials
        g = np.asarray(g).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise ValueError(
            "potentials must be a pair (f, g) of real arrays, as a result has"
        ) from None
    if g.shape != shape or np.isnan(g).any() or (g == np.inf).any():
        raise ValueError(f"potentials[1] must have shape {shape}, and neither NaN nor inf")
    return g


def _spread(known: Floats, places: Integers, size: int) -> Floats:
    potential = np.full(size, -np.inf)
    potential[places] = known
    return read_only(potential)


def _solve(
    problem: Problem, settings: Settings, mass: float, tol: float, start: Floats | None
) -> tuple[dict[str, Any], list[Floats], Floats, Floats]:
    """The common fields, the plans and the potentials, at the caller's mass."""
    run, gamma = Run(problem, settings, mass), settings.gamma or math.nan
    ending, plans, error, f, g, work = entropic.solve(run, gamma, tol, start)
    cost = entropy = 0.0
    for block, (weight, plan) in enumerate(zip(problem.stack.weights, plans, strict=True)):
        plan *= mass
        for row, i in zip(plan, problem.dense.rows[problem.block(block)], strict=True):
            cost += weight * (row[used := row > 0] @ problem.dense.C[i, used])
            entropy += weight * -(row[used] @ np.log(row[used]))
    fields = {
        "status": ending.status,
        "message": ending.message,
        "cost": float(cost),
        "entropy": float(entropy),
        "objective": float(cost - gamma * entropy),
        "marginal_error": error,
        "iterations": run.budget.iterations,
        "work": work,
    }
    return fields, plans, f + gamma * math.log(mass), g
