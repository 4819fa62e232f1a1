"""Names for the two kinds of array in use. In `Floats`, NaN means not known."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Values = TypeVar("Values", float, Floats)  # of one period, or of many
