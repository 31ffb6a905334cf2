"""What every layer shares: errors, argument checks, threads, factorisations and report formatting."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Data are float64 once checked; masks and indices use this name too. NumPy's stubs lose the dtype in
# arithmetic, hence Any.
Array: TypeAlias = NDArray[Any]

EPS = float(np.finfo(float).eps)
