"""Quantiles of runs, some of which are only lower bounds."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sweep._common.columns import FAILED


class Quantile(NamedTuple):
    value: float
    is_bound: bool  # it would be greater if the unfinished runs were


def quantile(rows: pd.DataFrame, y: str, share: float = 0.5) -> Quantile:
    """Failed runs are left out. The value is NaN where not even a bound is known."""
    status, values = rows["status"].to_numpy(object), rows[y].to_numpy(np.float64)
    finished = status == "ok"
    used = ~np.isin(status, FAILED) & ~(finished & np.isnan(values))
    if not used.any():
        return Quantile(np.nan, False)
    least = _at(np.where(np.isnan(values), -np.inf, values)[used], share)
    most = _at(np.where(finished, values, np.inf)[used], share)
    return Quantile(least if least > -np.inf else np.nan, least != most)


def _at(values: np.ndarray, share: float) -> float:
    """As `np.quantile`, which gives NaN beside an infinity."""
    place, values = share * (len(values) - 1), np.sort(values)
    below, above = float(values[int(place)]), float(values[int(np.ceil(place))])
    return below if below == above else (1 - place % 1) * below + place % 1 * above


def median(rows: pd.DataFrame, y: str) -> float:
    """Unfinished runs rank last, so this is infinite unless most runs finished."""
    return quantile(rows.assign(**{y: rows[y].where(rows["status"] == "ok", np.inf)}), y).value
