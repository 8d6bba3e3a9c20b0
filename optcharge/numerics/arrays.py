"""The types of numeric and symbolic values."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Expression: TypeAlias = Any  # A CasADi symbol or expression, or a plain number.
