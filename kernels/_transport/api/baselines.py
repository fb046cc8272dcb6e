"""The public baselines: the methods for transport that the paper cites, with our certificate.

They take the arguments of `sinkhorn`, prove the same gap and return the same result, so that their
work can be compared with its.
"""

from numpy.typing import ArrayLike

from kernels._transport.api.inputs import Costs
from kernels._transport.api.results import TransportResult
from kernels._transport.api.transport import run_transport
from kernels._transport.methods import accelerated_sinkhorn as accelerated_sinkhorn_method
from kernels._transport.methods import apdagd as apdagd_method
from kernels._transport.methods import greenkhorn as greenkhorn_method
from kernels._transport.methods.settings import Settings


def greenkhorn(
    p: ArrayLike,
    q: ArrayLike,
    C: Costs,
    *,
    eps: float | None = None,
    rtol: float | None = None,
    gamma: float | None = None,
    max_iter: int | None = None,
    timeout: float | None = None,
) -> TransportResult:
    """Solve the problem of `sinkhorn` by scaling one row or column at a time, the worst first.

    It is the method of Altschuler, Weed and Rigollet (2017). An iteration is one such update, so
    `max_iter` is by default a million for each row and column.

    >>> import kernels
    >>> r = kernels.greenkhorn([0.5, 0.5], [0.25, 0.75], [[0, 1], [1, 0]], eps=1e-3)
    >>> r.status, round(r.cost, 2)
    ('ok', 0.25)
    """
    settings = Settings(eps, rtol, max_iter=max_iter, timeout=timeout, gamma=gamma)
    return run_transport(p, q, C, settings, greenkhorn_method.solve)


def apdagd(
    p: ArrayLike,
    q: ArrayLike,
    C: Costs,
    *,
    eps: float | None = None,
    rtol: float | None = None,
    gamma: float | None = None,
    L: float | None = None,
    max_iter: int | None = None,
    timeout: float | None = None,
    truncate: bool = True,
) -> TransportResult:
    """Solve the problem of `sinkhorn` by adaptive primal-dual accelerated gradient descent.

    It is the method of Dvurechensky, Gasnikov and Kroshnin (2018). An iteration is one step.

    Args:
        gamma: By default eps / (3 ln n).
        L: The first guess at the smoothness of the dual; by default gamma.

    >>> import kernels
    >>> r = kernels.apdagd([0.5, 0.5], [0.25, 0.75], [[0, 1], [1, 0]], eps=1e-3)
    >>> r.status, round(r.cost, 2)
    ('ok', 0.25)
    """
    settings = Settings(
        eps, rtol, max_iter=max_iter, timeout=timeout, truncate=truncate, gamma=gamma, L=L
    )
    return run_transport(p, q, C, settings, apdagd_method.solve)


def accelerated_sinkhorn(
    p: ArrayLike,
    q: ArrayLike,
    C: Costs,
    *,
    eps: float | None = None,
    rtol: float | None = None,
    gamma: float | None = None,
    L: float | None = None,
    max_iter: int | None = None,
    timeout: float | None = None,
    truncate: bool = True,
) -> TransportResult:
    """Do as `apdagd`, with an exact step on the rows or the columns in place of the gradient's.

    It is the method of Guminov, Dvurechensky, Tupitsa and Gasnikov (2021).

    >>> import kernels
    >>> r = kernels.accelerated_sinkhorn([0.5, 0.5], [0.25, 0.75], [[0, 1], [1, 0]], eps=1e-3)
    >>> r.status, round(r.cost, 2)
    ('ok', 0.25)
    """
    settings = Settings(
        eps, rtol, max_iter=max_iter, timeout=timeout, truncate=truncate, gamma=gamma, L=L
    )
    return run_transport(p, q, C, settings, accelerated_sinkhorn_method.solve)
