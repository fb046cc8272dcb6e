"""Shows an adaptive Dask cluster how much work is left.

Dask sizes such a cluster by the tasks that are waiting, but batches are best made up at the last
moment, so few ever wait. *Placeholder* tasks stand in for them. They need a resource that no worker
has, so they never run. They share the name of the batches' tasks, so Dask expects that duration.
"""

import itertools

from distributed import Client, Future

# More placeholders let a cluster grow faster, and burden its scheduler. Even at a quarter of a
# second each, these are enough to grow fourfold at a time.
_LEAST, _FOR_EACH_THREAD, _MOST = 200, 80, 20_000
_NO_SUCH_RESOURCE = {"proxsweep-work-left": 1}


class Placeholders:
    """The placeholder tasks of the job of this name."""

    def __init__(self, client: Client, name: str) -> None:
        self._client, self._name = client, name
        self._numbers = itertools.count(-1, -1)  # the keys of batches count upwards
        self._futures: list[Future] = []

    def resize(self, batches: int, threads: int) -> None:
        """Keep a task for each batch that is yet to be sent, up to a limit for so many threads."""
        wanted = max(min(batches, _LEAST + _FOR_EACH_THREAD * threads, _MOST), 0)
        while len(self._futures) > wanted:
            self._futures.pop().release()
        if keys := [(self._name, next(self._numbers)) for _ in range(wanted - len(self._futures))]:
            zeros = [0] * len(keys)
            self._futures += self._client.map(int, zeros, key=keys, resources=_NO_SUCH_RESOURCE)
