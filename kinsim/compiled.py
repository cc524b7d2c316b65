"""How functions are compiled, and how their machine code is cached.

Compiled code checks no bounds. With NUMBA_BOUNDSCHECK=1 it does, and with NUMBA_DISABLE_JIT=1 it runs as plain Python,
where a debugger can follow it. The tests use both.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.registry import cpu_target
from numba.extending import overload, register_jitable

from kinsim.progress import status_line

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,  # so that threads run side by side
    "error_model": "numpy",  # no test for zero before each division
    # Private to numba: no reference counts on arrays, which is why kernels work in arrays that their callers allocate.
    # With the counts, the network benchmark takes 1.7 times as long.
    "_nrt": False,
    "no_cfunc_wrapper": True,  # nothing calls a kernel through a pointer
}
INLINED = {"forceinline": True, **_OPTIONS}


@cache
def _digest_of_sources(*packages: Path) -> str:
    digest = hashlib.sha256()
    for package in packages:
        for source in sorted(package.rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


@cache
def _digest_of_machine() -> str:
    """Of the system, the processor with its features, and the versions of the compiler and of Python."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    versions = (numba.__version__, llvmlite.__version__, sys.implementation.cache_tag)
    return hashlib.sha256(repr((processor, versions)).encode()).hexdigest()[:12]


def _package_of(function: Callable[..., Any]) -> Path:
    depth = function.__module__.count(".")
    return Path(inspect.getfile(function)).parents[max(depth - 1, 0)]


class _MachineCodeCache(FunctionCache):
    """numba's cache, with its files named after the kind of machine and all the sources that a kernel can draw on.

    numba itself watches only the kernel's own file, though the machine code also holds helpers, constants and record
    layouts from other files. It also numbers the files of all processors in one series, so two machines that share a
    disk can each write the file that the other then loads. Here each kind of machine reads and removes only its own.

    A cache that cannot be read or written costs a compilation, and nothing else.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._digest = _digest_of_sources(Path(__file__).parent, _package_of(function))
        self._kernel_name = self._impl.filename_base.partition("-")[0]
        checks = "-checked" if numba.config.BOUNDSCHECK else ""
        file_name = f"{self._impl.filename_base}-{_digest_of_machine()}-{self._digest}{checks}"
        self._index_name = f"{file_name}.nbi"
        self._cache_file = IndexDataCacheFile(self.cache_path, file_name, self._digest)

    @property
    def is_empty(self) -> bool:
        return not Path(self.cache_path, self._index_name).exists()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without first loading the compiler's own registries, as numba does. That would cost every run 0.3 s."""
        try:
            return self._load_overload(signature, context)
        except Exception:  # a damaged file can raise nearly anything when it is unpickled
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, machine_code: Any) -> None:
        with suppress(Exception):
            for path in Path(self.cache_path).glob(f"{self._kernel_name}-*-{_digest_of_machine()}-*.nb[ic]"):
                if self._digest not in path.name:
                    path.unlink(missing_ok=True)
            super().save_overload(signature, machine_code)


class _CompilingNotice(event.Listener):
    """Says what the user is waiting for. numba compiles one kernel at a time, with its parts in between."""

    def __init__(self) -> None:
        self.kernels: set[object] = set()
        self._line: Any = None

    def on_start(self, compiling: Any) -> None:
        if (compiled := compiling.data["dispatcher"]) in self.kernels:
            self._line = status_line(f"Compiling {compiled.__name__.strip('_')}, for the first run only")

    def on_end(self, compiling: Any) -> None:
        if compiling.data["dispatcher"] in self.kernels:
            self._line.close()
        elif self._line is not None:
            self._line.update()


event.register("numba:compile", _NOTICE := _CompilingNotice())


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. The machine code is cached wherever there is room to write."""
    if numba.config.DISABLE_JIT:
        return np.errstate(over="ignore")(function)  # the random numbers are hashes, which wrap round on purpose
    compiled = numba.njit(**_OPTIONS)(function)
    _NOTICE.kernels.add(compiled)
    with suppress(RuntimeError, OSError):  # neither the package nor the user's cache folder can be written
        compiled._cache = _MachineCodeCache(function)
    return compiled


def awaits_caching(compiled: Any) -> bool:
    """Whether a kernel has a cache, and no process has put its machine code there yet."""
    cache = getattr(compiled, "_cache", None)
    return isinstance(cache, _MachineCodeCache) and cache.is_empty


def inlined(function: _Function) -> _Function:
    """Compile a part of a kernel, to be merged into its callers. Called from Python, it runs as plain Python.

    Without `forceinline`, the network benchmark takes 1.3 times as long, and the exact distributions 2.2 times.
    """
    return register_jitable(**INLINED)(function)


def shared_part(function: _Function) -> _Function:
    """Likewise for a large part that has several callers. To merge it into each would only slow the compiling."""
    return register_jitable(**_OPTIONS)(function)


def unsigned(index: Any) -> Any:
    """An index that is known not to be negative. Compiled code is then spared a test for that at every use."""
    assert index >= 0
    return int(index)


@overload(unsigned, jit_options=INLINED)
def _compiled_unsigned(index):  # type: ignore[no-untyped-def]
    return lambda index: np.uint32(index)


def signed(number: Any) -> Any:
    """A whole number of 64 bits. A function is compiled again for each kind of number that it is given."""
    return int(number)


@overload(signed, jit_options=INLINED)
def _compiled_signed(number):  # type: ignore[no-untyped-def]
    return lambda number: np.int64(number)
