"""Names for the two kinds of array in use. In `Floats`, NaN means not known."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
