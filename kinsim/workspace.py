"""Memory for compiled code, which allocates none itself."""

from collections.abc import Callable
from threading import local

import numpy as np

from kinsim.arrays import Integers

TOO_SHORT = -1
_CACHE_LINE = 64  # bytes


class Workspace:
    """Arrays that one thread uses again and again, so that nothing is allocated for each batch."""

    def __init__(self) -> None:
        self._arrays: dict[str, np.ndarray] = {}

    def array(self, name: str, dtype: np.dtype | type, size: int) -> np.ndarray:
        """An array of at least this size. It holds whatever was last put in it."""
        if name not in self._arrays or len(self._arrays[name]) < size:
            self._arrays[name] = _aligned(np.dtype(dtype), size + size // 4)
        return self._arrays[name]

    def zeros(self, name: str, n_rows: int, n_columns: int) -> Integers:
        counts = self.array(name, np.int32, n_rows * n_columns)[: n_rows * n_columns]
        counts.fill(0)
        return counts.reshape(n_rows, n_columns)

    def filled(self, name: str, dtype: np.dtype, size: int, fill: Callable[[np.ndarray], int]) -> np.ndarray:
        """The part of an array that `fill` uses. It returns that length, or TOO_SHORT to get a longer array."""
        array = self.array(name, dtype, size)
        while (n_used := fill(array)) == TOO_SHORT:
            array = self.array(name, dtype, 2 * len(array) + 16)
        return array[:n_used]


def _aligned(dtype: np.dtype, size: int) -> np.ndarray:
    """An empty array that starts on a line of the processor's cache, so that no vector straddles two."""
    memory = np.empty(size * dtype.itemsize + _CACHE_LINE, dtype=np.uint8)
    first = -memory.ctypes.data % _CACHE_LINE
    return memory[first : first + size * dtype.itemsize].view(dtype)


class WorkspaceByThread(local):
    """Each thread finds its own `workspace` here."""

    def __init__(self) -> None:
        self.workspace = Workspace()
