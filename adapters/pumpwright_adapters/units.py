"""The array types and unit conversions that every package shares."""

from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]

HOUR = timedelta(hours=1)
HOUR_S = 3600
DAY_S = 86400
M3H_PER_LPS = 3.6
FOOT_M = 0.3048
GALLON_L = 3.785411784
