"""Running one function on many arguments: in processes, an executor or a Dask cluster."""
