"""Numerical building blocks that know no model."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray as xr

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
# For annotations in modules that must not import xarray, which is slow to load.
Dataset: TypeAlias = "xr.Dataset"
