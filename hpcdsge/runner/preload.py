"""What a job's workers need. Only the process from which they are forked imports this."""

import gc
from importlib import import_module

gc.disable()  # looking for garbage would only slow the imports
for name in ("hpcdsge.runner.worker", "distributed", "xarray", "dask.array"):
    import_module(name)
gc.freeze()  # so that a worker's collections neither read nor copy these pages
gc.enable()
