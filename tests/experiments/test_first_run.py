import os
import subprocess
import sys

import pytest

FIRST_RUN = """
import time, kinsim
from analytic.recursions import step_backwards, step_forwards
from experiments.cli.first_run import compiling_exact_side
from kinsim.compiled import awaits_caching
from kinsim.questions import ask
from kinsim.simulation.run import plan_run

with compiling_exact_side(plan_run(ask(kinsim.model_rates(), {}), workers=2)):
    while awaits_caching(step_backwards) or awaits_caching(step_forwards):
        time.sleep(0.1)
print(len(step_backwards.signatures))
"""


@pytest.mark.long
def test_in_a_first_run_another_process_compiles_the_exact_kernels(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-W", "error", "-c", FIRST_RUN]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert (done.stdout, done.stderr) == ("0\n", "")
