"""The Dask backend, and the clusters that it runs on."""
