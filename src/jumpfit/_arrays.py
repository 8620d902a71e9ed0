"""Short names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Counts = NDArray[Any]
"""Whole numbers, in whatever type they came in."""
Keys = NDArray[np.uint64]
Mask = NDArray[np.bool_]
