"""Makes the runs of a plan on a Dask cluster, and stores their results.

There is a folder for each kind of process. The `client` sends batches of runs to the Dask workers
and writes the store. Each `worker` passes its batch to a `child` process, which makes the runs and
can be killed when one exceeds a limit. `clusters` starts and stops the workers, and
`background` the client of a submitted sweep.
"""
