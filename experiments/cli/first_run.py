"""Compiling on a second core. numba compiles one kernel at a time in a process, whatever threads it has."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from analytic.recursions import step_backwards
from kinsim.compiled import awaits_caching
from kinsim.simulation.run import RunPlan

_SMALL_EXACT_ANSWER = (
    "import analytic, kinsim; analytic.expected_kin(kinsim.model_rates(), kin='sisters', ages=0).summary"
)


@contextmanager
def compiling_exact_side(plan: RunPlan) -> Iterator[None]:
    """In a first run, another process fills the cache of the exact kernels while this one compiles the simulation.

    Nothing depends on it: whatever it has not finished by then is compiled here. Couples have kernels of their own.
    """
    if plan.options.workers == 1 or plan.question.rates.has_couples or not awaits_caching(step_backwards):
        yield
        return
    command, nowhere = [sys.executable, "-P", "-c", _SMALL_EXACT_ANSWER], subprocess.DEVNULL
    with subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere) as other:
        try:
            yield
        finally:
            other.kill()
