"""Type aliases shared across the package."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]

# Whatever users hold their numbers in: a list, an array, a masked array, a data frame.
ArrayLike: TypeAlias = Any

# A small matrix inside a kernel; see `trackkit.kernels`.
Matrix: TypeAlias = Any

# A dimension whose `len` is known when a kernel is compiled; see `trackkit.kernels.size`.
Size: TypeAlias = tuple[int, ...]
