"""The cache of machine code, on a package of two files: a kernel, and the helper that it inlines."""

import os
import subprocess
import sys

import pytest

CALL = "from toy.outer import answer; print(answer(), len(answer.stats.cache_hits))"
FULL_DISK = """
from numba.core.caching import IndexDataCacheFile
def refuse(*_):
    raise OSError(28, "No space left on device")
IndexDataCacheFile._save_data = refuse
"""
OTHER_MACHINES = {
    "processor": "import os; os.environ['NUMBA_CPU_NAME'] = 'generic'\n",
    "numba": "import numba; numba.__version__ += '.1'\n",
}


@pytest.fixture
def toy(tmp_path):
    """A call that gives the helper a value, and returns the kernel's and whether its code came from the cache."""
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/__init__.py").touch()
    outer = "from kinsim.compiled import kernel\nfrom toy.inner import helper\n@kernel\ndef answer(): return helper()"
    (tmp_path / "toy/outer.py").write_text(outer)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(value, preamble=""):
        inner = f"from kinsim.compiled import inlined\n@inlined\ndef helper(): return {value}"
        (tmp_path / "toy/inner.py").write_text(inner)
        command = [sys.executable, "-W", "error", "-c", preamble + CALL]
        printed = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, check=True).stdout
        return tuple(map(int, printed.split()))

    return run


def test_changing_an_inlined_function_under_a_warm_cache_recompiles_its_kernel(toy, tmp_path):
    assert [toy(1), toy(1), toy(2)] == [(1, False), (1, True), (2, False)]
    assert len(list(tmp_path.rglob("*.nbi"))) == 1


@pytest.mark.long
def test_a_kernel_awaits_caching_until_some_process_has_compiled_these_sources(toy):
    def awaits(value):
        asking = "from kinsim.compiled import *; from toy.outer import answer; print(int(awaits_caching(answer)))\n"
        return toy(value, asking)[0]

    assert [awaits(1), awaits(1), awaits(2)] == [True, False, True]


@pytest.mark.parametrize("other", OTHER_MACHINES.values(), ids=OTHER_MACHINES)
def test_machines_that_share_a_cache_leave_each_others_files_alone(toy, tmp_path, other):
    assert toy(1) == (1, False)
    own = {path: path.read_bytes() for path in tmp_path.rglob("*.nb[ic]")}
    assert [toy(1, other), toy(2, other)] == [(1, False), (2, False)]
    assert {path: path.read_bytes() for path in own} == own
    assert len(list(tmp_path.rglob("*.nbi"))) == 2
    assert toy(1) == (1, True)


@pytest.mark.long
def test_a_cache_that_is_full_or_damaged_costs_only_a_compilation(toy, tmp_path):
    assert [toy(1), toy(2, FULL_DISK), toy(2)] == [(1, False), (2, False), (2, False)]
    for path in tmp_path.rglob("*.nb[ic]"):
        path.write_bytes(b"damaged")
    assert [toy(2), toy(2)] == [(2, False), (2, True)]
