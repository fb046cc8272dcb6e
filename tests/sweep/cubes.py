"""Cubes of runs that follow a given law."""

import numpy as np
import xarray as xr

N = 2.0 ** np.arange(4, 13)


def cube(law, /, noise=0.05, levels=0.3, limit=np.inf, **axes):
    axes = {"instance": range(5)} | axes
    grid = xr.Dataset(coords=axes)
    random = np.random.default_rng(1)
    y = law(*(grid[name] for name in law.__code__.co_varnames[: law.__code__.co_argcount]))
    y = y * np.exp(
        levels * xr.DataArray(random.normal(size=len(axes["instance"])), dims="instance")
    )
    y = y.broadcast_like(grid).transpose(*axes)
    y = y * np.exp(noise * random.normal(size=y.shape))
    status = xr.where(y < limit, "ok", "timeout").astype(object)
    return xr.Dataset({"y": np.minimum(y, limit), "status": status})
