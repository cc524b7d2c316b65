"""Timing in draws, and memory in a fresh process.

A time is the best of several rounds, because other work on the machine can only add to it.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("KINSIM_REFERENCE_DATA", ROOT.parent / "shared")).absolute() / "data"
ROUNDS = 5
_BLOCK, _BLOCKS = np.empty(10**6), 20

Work = Callable[[], object]
Clock = Callable[[], float]
Row = tuple[str, str, str]  # the work, what was measured, and the target


class Cost(NamedTuple):
    seconds: float
    draws: float

    def each(self, n: int, unit: str) -> str:
        return f"{n / self.seconds:,.0f} {unit} a second; {self.draws / n:,.0f} draws each"

    def __str__(self) -> str:
        digits, exponent = f"{self.draws:.1e}".split("e")
        return f"{float(f'{self.seconds:.2g}'):g} s; {digits} x 10^{int(exponent)} draws"


def seconds(work: Work, clock: Clock = time.perf_counter) -> float:
    start = clock()
    work()
    return clock() - start


def draw() -> float:
    """Seconds for each number of NumPy's `Generator.random(out=...)`, in the best of some blocks of a million."""
    generator = np.random.default_rng(0)
    return min(seconds(lambda: generator.random(out=_BLOCK)) for _ in range(_BLOCKS)) / len(_BLOCK)


def best(works: Sequence[Work], rounds: int = ROUNDS, clock: Clock = time.process_time) -> list[float]:
    """The seconds of each work, taken in turns so that a busy spell slows all alike. The first round may compile.

    By default they are processor time, summed over threads.
    """
    return np.min([[seconds(work, clock) for work in works] for _ in range(rounds + 1)], axis=0).tolist()


def cost(work: Work, rounds: int = ROUNDS, clock: Clock = time.process_time) -> Cost:
    """The best time of the work, and that over the best time of a draw, which is measured between its rounds."""
    duration, one_draw = np.min([(seconds(work, clock), draw()) for _ in range(rounds + 1)], axis=0)
    return Cost(duration, duration / one_draw)


def peak_megabytes(code: str) -> float:
    """The most memory that some code holds, in a process of its own. Linux only."""
    report = "\nprint(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
    done = subprocess.run([sys.executable, "-c", code + report], check=True, capture_output=True, text=True, cwd=ROOT)
    return int(done.stdout.split()[-1]) * 1024 / 1e6
