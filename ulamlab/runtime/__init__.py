"""How work runs: the chunk loop, threads and Dask, progress, options and memory. Nothing here changes a result."""
