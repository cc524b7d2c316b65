"""Names for array types, and helpers for arrays."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[Any]  # each name says what an array holds; numpy cannot follow that through arithmetic
Integers = NDArray[Any]
Complexes = NDArray[Any]
Flags = NDArray[Any]

_Array = TypeVar("_Array", bound=np.ndarray)


def frozen(array: _Array) -> _Array:
    """A contiguous, read-only copy."""
    copy = array.copy(order="C")
    copy.flags.writeable = False
    return copy


def divide(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Floats:
    """`top / bottom`, and `otherwise` where the bottom is 0."""
    quotients = np.full(np.broadcast(top, bottom).shape, otherwise)
    return np.divide(top, bottom, out=quotients, where=np.not_equal(bottom, 0))


def widened(array: _Array, width: int) -> _Array:
    """The array with zeros added to its last axis, up to `width`."""
    missing = width - array.shape[-1]
    return array if missing <= 0 else np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, missing)])  # type: ignore[return-value]
