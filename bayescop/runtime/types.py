"""Type aliases shared by all layers."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
#: A number, a NumPy array or a PyTensor variable.
Tensor: TypeAlias = Any
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
#: A function that gives its value and its gradient at a point.
Gradient: TypeAlias = Callable[[Array], tuple[float, Array]]
