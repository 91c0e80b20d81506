"""Where work runs: one interface, on threads, Dask or MPI."""
