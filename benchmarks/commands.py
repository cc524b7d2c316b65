"""What a user waits for, in wall time: the commands, and the teaching page."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import ROUNDS, Cost, Row, best, cost, draw, seconds


def kinsim_command(words: str, folder: str, environment: dict[str, str] | None = None) -> None:
    command = [sys.executable, "-m", "experiments", *words.split()]
    subprocess.run(command, check=True, capture_output=True, cwd=folder, env=environment)


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/compiled"}
        run = partial(kinsim_command, "run --seed 1 --out run --overwrite", folder, environment)

        def first_run() -> None:
            shutil.rmtree(environment["NUMBA_CACHE_DIR"], ignore_errors=True)
            run()

        yield "first `kinsim run`, with compiling", str(cost(first_run, 1, time.perf_counter)), "9 x 10^9"
        yield "`kinsim run`, warm", str(cost(run, clock=time.perf_counter)), "1.3 x 10^9"
        until_table, one_draw = np.min([(_until_the_table(environment, folder), draw()) for _ in range(ROUNDS)], axis=0)
        yield "the same, until its table is printed", str(Cost(until_table, until_table / one_draw)), "7 x 10^8"
        yield "the size of its report", f"{Path(folder, 'run/report.html').stat().st_size / 1e6:.1f} MB", "3"
        (helping,) = best([partial(kinsim_command, "--help", folder)], clock=time.perf_counter)
        yield "`kinsim --help`", f"{helping:.2f} s", "0.4"
        warm_delay = max(_ctrl_c_delay(moment, environment, folder) for moment in (0.5, 1, 2, 4))
        cold_delay = max(
            _ctrl_c_delay(moment, os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cold{moment}"}, folder)
            for moment in range(2, 10, 2)
        )
        yield "the longest wait after Ctrl-C, warm; compiling", f"{warm_delay:.2f} s; {cold_delay:.2f} s", "2"


def _until_the_table(environment: dict[str, str], folder: str) -> float:
    command, start = [sys.executable, "-m", "experiments", "run", "--seed", "1"], time.perf_counter()
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as process:
        next(line for line in process.stdout or () if line.startswith("Simulated kin"))
        return time.perf_counter() - start


def _ctrl_c_delay(moment: float, environment: dict[str, str], folder: str) -> float:
    command = [sys.executable, "-m", "experiments", "run", "-n", "1e9", "--quiet"]
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would pass on that it ignores Ctrl-C
    with subprocess.Popen(command, cwd=folder, env=environment) as process:
        time.sleep(moment)
        process.send_signal(signal.SIGINT)
        return seconds(process.wait)


def page() -> Iterator[Row]:
    from tests.browser import CHROMIUM, teaching_page

    if CHROMIUM is None:
        yield "the teaching page answers a slider", "not measured: no Chromium", "1"
        return
    with teaching_page() as shown:

        def slide() -> None:
            shown.changing(".drawn", lambda: shown.nudge("tfr"))

        shown.changing(".drawn", shown.page.get_by_role("button", name="Draw a thousand").click)
        (duration,) = best([slide], clock=time.perf_counter)
        yield "the teaching page answers a slider, in a browser", f"{duration:.2f} s", "1"
