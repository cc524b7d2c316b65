"""How functions are compiled, and how their machine code is cached."""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels work in arrays that their callers allocate. That lets them do without numba's reference counting,
# which would otherwise cost more than the arithmetic, and would make threads wait for each other.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@cache
def _digest_of_sources(*packages: Path) -> str:
    digest = hashlib.sha256()
    for package in packages:
        for source in sorted(package.rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


def _package_of(function: Callable[..., Any]) -> Path:
    depth = function.__module__.count(".")
    return Path(inspect.getfile(function)).parents[max(depth - 1, 0)]


class _MachineCodeCache(FunctionCache):
    """numba's cache, with its files named after all the sources that a kernel can draw on.

    numba itself watches only the kernel's own file, though the machine code also holds helpers, constants and record
    layouts from other files. A cache that cannot be read or written costs a compilation, and nothing else.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._digest = _digest_of_sources(Path(__file__).parent, _package_of(function))
        self._kernel_name = self._impl.filename_base.partition("-")[0]
        checks = "-checked" if numba.config.BOUNDSCHECK else ""
        file_name = f"{self._impl.filename_base}-{self._digest}{checks}"
        self._cache_file = IndexDataCacheFile(self.cache_path, file_name, self._digest)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged file can raise nearly anything when it is unpickled
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, machine_code: Any) -> None:
        with suppress(Exception):
            for path in Path(self.cache_path).glob(f"{self._kernel_name}-*.nb[ic]"):
                if self._digest not in path.name:
                    path.unlink()
            super().save_overload(signature, machine_code)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. The machine code is cached wherever there is room to write."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # neither the package nor the user's cache folder can be written
        compiled._cache = _MachineCodeCache(function)
    return compiled


def inlined(function: _Function) -> _Function:
    """Compile a function that only kernels call. It has no entry for Python, and a call from there crashes."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


@inlined
def unsigned(index: Any) -> Any:
    """An index that is known not to be negative, which spares a check at every use."""
    return np.uint32(index)
