"""The public exact solvers, which give the reference optimum for a study.

They take no accuracy. An answer comes with a lower bound within 1e-9 of it, or within rounding
error; if none can be proved, they raise RuntimeError.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from kernels._numeric.arrays import Floats
from kernels._transport.api.barycenter import run_barycenter
from kernels._transport.api.inputs import Arrays
from kernels._transport.api.transport import run_transport
from kernels._transport.geometry.point_cloud import PointCloud
from kernels._transport.methods import exact
from kernels._transport.methods.settings import Settings


@dataclass(frozen=True, eq=False)
class ExactTransportResult:
    """The optimum, with arrays shaped as in `TransportResult`, and the bound that verifies it."""

    cost: float
    plan: Floats = field(repr=False)
    potentials: tuple[Floats, Floats] = field(repr=False)
    lower_bound: float = -np.inf


@dataclass(frozen=True, eq=False)
class ExactBarycenterResult:
    """The optimum, with arrays shaped as in `BarycenterResult`, and the bound that verifies it."""

    cost: float
    barycenter: Floats = field(repr=False)
    plans: Floats | tuple[Floats, ...] = field(repr=False)
    potentials: tuple[Floats | tuple[Floats, ...], Floats] = field(repr=False)
    lower_bound: float = -np.inf


def exact_transport(p: ArrayLike, q: ArrayLike, C: ArrayLike | PointCloud) -> ExactTransportResult:
    """Solve the problem of `sinkhorn` exactly, by the network simplex.

    >>> import kernels
    >>> kernels.exact_transport([2, 2], [1, 3], [[0, 1], [1, 0]]).plan.tolist()
    [[1.0, 1.0], [0.0, 2.0]]
    """
    settings = Settings(rtol=exact.AIM_RTOL, always_run=True)
    found = run_transport(p, q, C, settings, exact.solve_transport)
    arrays = np.array(found.potentials[0]), np.array(found.potentials[1])
    return ExactTransportResult(found.cost, found.plan, arrays, found.lower_bound)


def exact_barycenter(
    P: Arrays, C: Arrays | PointCloud, *, weights: ArrayLike | None = None
) -> ExactBarycenterResult:
    """Solve the problem of `ibp` exactly, as a linear program, by HiGHS.

    >>> import kernels
    >>> r = kernels.exact_barycenter([[3, 1, 0, 0], [0, 0, 3, 1]], kernels.Grid(4))
    >>> round(r.cost, 6), r.barycenter.round(6).tolist()
    (4.0, [0.0, 3.0, 1.0, 0.0])
    """
    settings = Settings(rtol=exact.EXACT_RTOL, always_run=True)
    found = run_barycenter(P, C, weights, settings, exact.solve_barycenter)
    q, potentials = np.array(found.barycenter), (found.potentials[0], np.array(found.potentials[1]))
    return ExactBarycenterResult(found.cost, q, found.plans, potentials, found.lower_bound)
