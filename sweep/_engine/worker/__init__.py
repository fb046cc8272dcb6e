"""What runs inside a Dask worker. It watches over the child processes that make the runs."""
