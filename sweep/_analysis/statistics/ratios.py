"""The geometric mean of ratios between paired runs, with its 95% confidence interval.

A *pair* is a run of a solver and a run of the baseline on the same instance, and a *cell* is one
combination of values of the other parameters. Let l_ci be the mean of ln(y / the baseline's y)
over the pairs of instance i in cell c. The model is that instances are independent, while the
values of one instance may be correlated between cells. With C cells, N instances in all, and n_c
instances in cell c,

    m_c = sum_i l_ci / n_c,    m = sum_c m_c / C
    u_i = sum_c (l_ci - m_c) / (n_c C)                    (the influence of instance i on m)
    interval = exp(m +- t_{0.975, N - 1} sqrt(N / (N - 1) sum_i u_i^2))

This is the cluster-robust variance of Liang and Zeger (1986), with instances as clusters. For one
cell it is Student's paired t interval. The mean is geometric so that exchanging solver and
baseline gives its reciprocal (Fleming and Wallace, How not to lie with statistics, 1986).
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sweep._laws.sample import dense, means

AT_LEAST, AT_MOST, UNKNOWN = "at least", "at most", "unknown"
_MAX_LOG = 700  # exp overflows soon after this


class Ratio(NamedTuple):
    """A mean ratio and its interval. The defaults stand for a cell with no usable pair.

    `bound` is AT_LEAST if a run of the solver did not finish, AT_MOST if one of the baseline did
    not, and UNKNOWN if both happened. The interval is then open on that side. Otherwise `low`
    and `high` are NaN if no cell has two instances. `pairs` counts the pairs that gave a ratio, and
    `omitted` those that gave none.
    """

    ratio: float = math.nan
    low: float = math.nan
    high: float = math.nan
    bound: str = ""
    pairs: int = 0
    omitted: int = 0


def mean_ratio(values: pd.DataFrame) -> Ratio:
    """Return exp(m), with its interval, for some rows of `Pairs.values`."""
    pairs = values[values["log"].notna()]
    if pairs.empty:
        return Ratio(omitted=len(values))
    cell, instance = (dense(pairs[name].to_numpy()) for name in ("cell", "instance"))
    count = int(instance.max()) + 1
    # Average the pairs of one instance in one cell, such as its seeds, to get l_ci.
    codes, group = np.unique(cell * count + instance, return_inverse=True)
    logs = means(group, pairs["log"].to_numpy())
    cell, instance = np.divmod(codes, count)
    cell_means, sizes = means(cell, logs), np.bincount(cell)
    mean, half_width = cell_means.mean(), math.nan
    if sizes.max() > 1:
        influence = np.bincount(instance, (logs - cell_means[cell]) / sizes[cell]) / len(sizes)
        half_width = special.stdtrit(count - 1, 0.975) * math.sqrt(count * influence.var(ddof=1))
    ratio, low, high = np.exp(np.minimum([mean, mean - half_width, mean + half_width], _MAX_LOG))
    bound = ""
    if pairs["may_be_more"].any():
        bound, high = AT_LEAST, math.inf
    if pairs["may_be_less"].any():
        bound, low = UNKNOWN if bound else AT_MOST, 0
    return Ratio(ratio, low, high, bound, len(pairs), omitted=len(values) - len(pairs))
