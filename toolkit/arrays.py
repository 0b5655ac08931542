"""Names for the kinds of array that pass through the toolkit."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Booleans = NDArray[np.bool_]
Unsigned = NDArray[np.uintp]  # As indices in a kernel, they spare numba a test for negatives.

_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(array: _Array) -> _Array:
    """Lock an array that we own, so that a plug-in cannot change what others share."""
    array.setflags(write=False)
    return array
