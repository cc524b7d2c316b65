"""What a user waits for who names a country. The UN's files come from the reference data."""

import os
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from unittest.mock import patch

import kinsim
from benchmarks.commands import kinsim_command
from benchmarks.timing import DATA, Row, cost
from kinsim.readers.united_nations import download

COMMANDS = {
    "run --country Italy": "3.5 x 10^9",
    "run --country Nigeria": "3.5 x 10^9",
    "expect --country Italy --kin cousins --ages 35 --no-report": "7 x 10^8",
}


def countries() -> Iterator[Row]:
    def opened() -> None:
        download._prospects.cache_clear()
        kinsim.read_rates(country="ITA")

    mirror = str(DATA / "un-wpp2024")
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, KINSIM_DATA_DIR=cache, KINSIM_DATA_URL=mirror):
        yield "opening a country, from a warm cache", str(cost(opened)), "2 x 10^8"
        for words, target in COMMANDS.items():
            command = partial(kinsim_command, f"{words} --period 2025 --out answer --overwrite", cache)
            yield f"`kinsim {words}`, warm", str(cost(command, clock=time.perf_counter)), target
