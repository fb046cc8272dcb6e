"""Shows an adaptive cluster the work that is left.

Dask sizes a cluster by the tasks that wait, but batches are best made up at the last moment. So
tasks that no worker can take stand in for them, under the same name and so with their duration.
"""

import itertools
import time

from distributed import Client, Future

_UNOBTAINABLE = {"proxsweep-work-left": 1}
_LEAST, _FOR_EACH_THREAD = 200, 80  # even at a quarter of a second each, enough to grow fourfold
_MOST = 20_000
_REVIEW_SECONDS = 1.0


class Demand:
    def __init__(self, client: Client, name: str) -> None:
        self._client, self._name = client, name
        self._numbers = itertools.count(-1, -1)  # batches count upwards
        self._shown: list[Future] = []
        self._reviewed = time.monotonic()

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._reviewed > _REVIEW_SECONDS

    def show(self, batches: int, threads: int) -> None:
        self._reviewed = time.monotonic()
        wanted = max(min(batches, _LEAST + _FOR_EACH_THREAD * threads, _MOST), 0)
        while len(self._shown) > wanted:
            self._shown.pop().release()
        keys = [(self._name, next(self._numbers)) for _ in range(wanted - len(self._shown))]
        if keys:
            self._shown += self._client.map(int, [0] * len(keys), key=keys, resources=_UNOBTAINABLE)
