"""How functions are compiled, and how many threads run them."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels work in arrays that their callers allocate. That lets them do without numba's reference counting,
# which would otherwise cost more than the arithmetic, and would make threads wait for each other.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. The machine code is cached wherever there is room to write."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package nor the user's cache folder can be written
        return numba.njit(**_OPTIONS)(function)


def inlined(function: _Function) -> _Function:
    """Compile a function that only kernels call. It has no entry for Python, and a call from there crashes."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


@inlined
def unsigned(index: Any) -> Any:
    """An index that is known not to be negative, which spares a check at every use."""
    return np.uint32(index)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
