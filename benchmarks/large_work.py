"""How time and memory grow with the size of the work: larger models, long sweeps and large files."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import analytic
import experiments
import kinsim
from benchmarks.cases import SLOVAK_FILES, drifting, ring, slovakia
from benchmarks.simulating import simulate
from benchmarks.timing import Cost, Row, Work, best, draw, peak_megabytes, seconds


def both_sides(rates: kinsim.Rates, **when: Any) -> None:
    """On a fresh copy of the rates, so that nothing is already derived from them."""
    fresh = rates.replace()
    simulate(fresh, n=100_000, **when)
    _ = analytic.expected_kin(fresh, **when).summary


def families(times: int) -> Work:
    return partial(simulate, slovakia(), n=100_000 * times)


def periods(times: int) -> Work:
    return partial(both_sides, drifting(75 * times), cohort=75 * times - 25)


def stages(times: int) -> Work:
    return partial(both_sides, ring(6 * times))


def people(times: float) -> Work:
    return partial(simulate, slovakia(), engine="population", n=int(50_000 * times))


def _peak_of(work: Callable[[int], Work], times: float) -> float:
    return peak_megabytes(f"from {work.__module__} import {work.__name__} as work; work({times})()")


def tenfold(work: Callable[[int], Work]) -> Row:
    """`work` takes how many times its usual size it is to be."""
    usual, large = best([work(1), work(10)])
    measured = f"{large / usual:.1f} times the time; {_peak_of(work, 1):.0f} and {_peak_of(work, 10):.0f} MB"
    return f"ten times the {work.__name__.replace('_', ' ')}", measured, "11 times"


def scaling() -> Iterator[Row]:
    yield from map(tenfold, (families, periods, stages, people))
    least, small, large = (_peak_of(people, times) for times in (0.002, 1, 10))
    yield "ten times the people, memory above an empty run's", f"{(large - least) / (small - least):.1f} times", "11"


def slovak_sweep(last_year: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        config = SLOVAK_FILES | {"sweep": {"year": {"from": 1950, "to": last_year}}}
        experiments.sweep(config, n=100_000, seed=1, out=folder, no_report=True, progress=False)


def sweeps() -> Iterator[Row]:
    years = [kinsim.read_rates(**SLOVAK_FILES, year=year) for year in range(1950, 2010)]

    def alone() -> None:
        for rates in years:
            _ = kinsim.simulate(rates, n=100_000, seed=1, progress=False).summary
            expected = analytic.expected_kin(rates)
            _ = expected.summary, expected.probabilities, expected.caswell_means

    slovak_sweep(1951)
    whole, parts = np.sum([(seconds(partial(slovak_sweep, 2009)), seconds(alone)) for _ in range(2)], axis=0)
    yield "sweep of Slovakia's 60 years", f"{whole / parts:.2f} times its simulation and analysis alone", "1.3"
    few, many = (peak_megabytes(f"from benchmarks.large_work import *; slovak_sweep({year})") for year in (1955, 2009))
    yield "its peak memory, with 6 and with 60 scenarios", f"{few:.0f} and {many:.0f} MB", "no growth"


def _write_trajectories(path: Path, n_trajectories: int) -> None:
    """Both sexes for 30 years, in which mortality and fertility each wander from the model schedules."""
    rates, generator = kinsim.model_rates(parity_progression=False, father_age_gap=3), np.random.default_rng(1)
    year, age = np.indices((30, rates.n_ages)).reshape(2, -1)
    with path.open("wb") as file:
        for trajectory in range(n_trajectories):
            hazard, births = np.exp(generator.normal(0, 0.02, (2, 30)).cumsum(axis=1))[:, year]
            for place, (sex, own) in enumerate(zip(("female", "male"), rates.by_sex, strict=True)):
                keys = {"trajectory": trajectory, "sex": sex, "year": 2020 + year, "age": age}
                values = {"qx": 1 - own.survival[0, age, 0] ** hazard, "asfr": own.fertility[0, age, 0] * births}
                pl.DataFrame(keys | values).write_csv(file, include_header=trajectory + place == 0, float_precision=6)


def trajectories() -> Iterator[Row]:
    """The whole sweep in a process of its own, from a CSV file to `uncertainty.csv`. Its thousand rounds are summed."""
    memory = []
    for n in (100, 1000):
        with tempfile.TemporaryDirectory() as folder:
            _write_trajectories(path := Path(folder, "draws.csv"), n)
            config = {"rates": str(path), "two_sex": True, "cohort": 2020, "ages": 30, "out": f"{folder}/out"}
            code = f"import experiments; experiments.sweep({config!r}, analytic_only=True, no_report=True)"
            before, one_draw = sum(os.times()[2:4]), draw()
            memory.append(peak_megabytes(code))
            each = (sum(os.times()[2:4]) - before) / n
    measured = Cost(each, each / min(one_draw, draw()))
    yield "each of 1,000 trajectories, two sexes, 30 years, one cohort and age", str(measured), "10^8"
    yield "its peak memory, with 100 and with 1,000", f"{memory[0]:.0f} and {memory[1]:.0f} MB", "no growth"


def files() -> Iterator[Row]:
    """In the layout of the UN's complete life tables, with made-up places and numbers."""
    header = "LocID,ISO3_code,Location,Variant,Time,Sex,AgeGrp,AgeGrpStart,AgeGrpSpan,mx,qx,px,lx,dx,Lx,Sx,Tx,ex,ax\n"
    numbers = "0.01005034,0.01000000,0.99000000,100000.000,1000.000,99500.000,0.99000000,6350000.000,63.5000,0.5000"
    rows = [
        f"Medium,{year},{sex},{age},{age},{1 if age < 100 else -1},{numbers}\n"
        for year in range(1950, 2101)
        for sex in ("Male", "Female", "Total")
        for age in range(101)
    ]
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "all.csv")).open("w") as file:
            file.write(header)
            for place in takewhile(lambda _: file.tell() < 2e9, count(1)):
                start = f"{place},P{place},Republic of Place {place},"
                file.write(start + start.join(rows))
        for country in ("Republic of Place 77", "4"):
            code = f"import kinsim; kinsim.read_rates(mortality={str(path)!r}, country={country!r}, year=2000, "
            code += "fertility=[0] * 25 + [0.2] * 10)"
            start_time, memory = time.perf_counter(), peak_megabytes(code)
            yield (
                f"the country {country!r}, from a file of 2 GB",
                f"{time.perf_counter() - start_time:.0f} s, {memory:.0f} MB",
                "60 s, 1,000 MB",
            )
