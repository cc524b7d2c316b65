"""Timing in draws, and memory in a fresh process."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("KINSIM_REFERENCE_DATA", ROOT.parent / "shared")).absolute() / "data"
_BLOCK, _BLOCKS = np.empty(10**6), 100


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def draw() -> float:
    """Seconds for each number of NumPy's `Generator.random(out=...)`, over 100 blocks of a million."""
    generator = np.random.default_rng(0)
    return seconds(lambda: [generator.random(out=_BLOCK) for _ in range(_BLOCKS)]) / (_BLOCKS * len(_BLOCK))


def medians(works: Sequence[Callable[[], object]], rounds: int = 5) -> list[float]:
    """The seconds of each work, taken in turns so that a busy spell slows all alike, after one warm-up."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)]
    return np.median(times[1:], axis=0).tolist()


def in_draws(work: Callable[[], object], rounds: int = 5) -> tuple[float, float]:
    """The work's time in draws and in seconds: medians over rounds, with the draw measured between them."""
    work()
    times, draws = np.median([(seconds(work), draw()) for _ in range(rounds)], axis=0)
    return times / draws, times


def peak_megabytes(code: str) -> float:
    """The most memory that some code holds, in a process of its own. Linux only."""
    report = "\nprint(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
    done = subprocess.run([sys.executable, "-c", code + report], check=True, capture_output=True, text=True, cwd=ROOT)
    return int(done.stdout.split()[-1]) * 1024 / 1e6
