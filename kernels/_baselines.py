"""The methods for transport that the paper cites, with the certificate of its own."""

from numpy.typing import ArrayLike

from kernels._certificate.settings import Settings
from kernels._methods import rivals
from kernels._transport import Costs, TransportResult, solve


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
    """
    settings = Settings(eps, rtol, max_iter=max_iter, timeout=timeout, gamma=gamma)
    return solve(p, q, C, settings, rivals.greenkhorn)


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
    """
    settings = Settings(eps, rtol, "gap", max_iter, timeout, truncate, gamma, L)
    return solve(p, q, C, settings, rivals.apdagd)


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
    """As `apdagd`, with an exact step on the rows or the columns in place of the gradient's.

    It is the method of Guminov, Dvurechensky, Tupitsa and Gasnikov (2021).
    """
    settings = Settings(eps, rtol, "gap", max_iter, timeout, truncate, gamma, L)
    return solve(p, q, C, settings, rivals.accelerated_sinkhorn)
