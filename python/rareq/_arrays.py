"""The array type of the library."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
