"""Print the table of speed and memory. Name groups to run only those: python -m benchmarks engines analytic"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

import analytic
import experiments
import kinsim
from benchmarks.timing import DATA, draw, in_draws, medians, peak_megabytes, seconds
from kinsim.engines import population
from kinsim.engines.population_plan import plan_population
from kinsim.pedigree.scope import Scope
from kinsim.questions import ask

Row = tuple[str, str, str]  # the work, what was measured, and the target
SLOVAK_FILES = {
    "mortality": str(DATA / "slovakia/SVK.fltper_1x1.txt"),
    "fertility": str(DATA / "slovakia/mi_1950-2009.txt"),
}


def slovakia() -> kinsim.Rates:
    return kinsim.read_rates(DATA / "slovakia/caswell2020_rates.csv", female_share=0.5)


def simulate(rates: kinsim.Rates, **options: Any) -> object:
    """A run on one thread, with all three of its tables."""
    run = kinsim.simulate(rates, **{"seed": 1, "workers": 1, "progress": False} | options)
    return run.summary, run.distribution, run.structure


def grow(rates: kinsim.Rates, n: int) -> kinsim.Pedigree:
    """The population engine's pedigree, without the counting of kin that `simulate` goes on to."""
    plan = plan_population(question := ask(rates, {}), n, population.BYTES_PER_LIFE, 4)
    batches = population.draw_population(question, plan, 1, 1, False)
    return kinsim.Pedigree._of_run([(lives, np.zeros(0, dtype=int)) for lives in batches], rates, plan.end, Scope())


def engines() -> Iterator[Row]:
    rates, n = slovakia(), 1_000_000
    draws, duration = in_draws(partial(simulate, rates, n=n))
    yield (
        "network, Slovak parity, one thread",
        f"{draws / n:.0f} draws a family; {n / duration:,.0f} a second",
        "800; 150,000",
    )
    one, two = medians([partial(simulate, rates, n=2 * n, workers=workers) for workers in (1, 2)], rounds=3)
    yield "the same on two threads", f"{one / two:.2f} times as fast", "1.7"
    japan = kinsim.read_rates(mortality=DATA / "japan/JPN.fltper_1x1.txt", fertility=DATA / "japan/JPNasfrRR.txt")
    cases = [(rates, {}), (japan, {"cohort": 1970})]
    times = medians([partial(simulate, each, n=n, **when) for each, when in cases], rounds=3)
    sizes = [len(kinsim.simulate(each, n=20_000, seed=1, progress=False, **when).pedigree) for each, when in cases]
    yield "network, Japan, cohort 1970", f"{times[1] / sizes[1] / (times[0] / sizes[0]):.2f} times the cost a life", "2"
    memory = peak_megabytes("from benchmarks.__main__ import *; simulate(slovakia(), n=10**7, workers=2)")
    yield "network, peak memory at n = 10^7", f"{memory:.0f} MB", "600"

    lives = len(grow(rates, 100_000))
    draws, duration = in_draws(partial(grow, rates, 100_000))
    yield (
        "population, with its pedigree",
        f"{draws / lives:.0f} draws a life; {lives / duration:,.0f} a second",
        "150; 10^6",
    )
    draws, duration = in_draws(partial(simulate, rates, engine="population", n=100_000))
    yield (
        "the same, counting all kin at every age",
        f"{draws / lives:.0f} draws a life; {lives / duration:,.0f} a second",
        "",
    )
    pedigree = kinsim.simulate(rates, engine="population", n=100_000, seed=1, progress=False).pedigree
    alive = pedigree.count_kin("focal", year=20, focals=range(len(pedigree)))["id"]
    draws, _ = in_draws(partial(pedigree.count_kin, year=20, focals=alive))
    yield "counting all default kin in a pedigree, at one time", f"{draws / len(alive):.0f} draws a Focal", "500"
    agents = len(kinsim.simulate(rates, engine="mesa", n=300, seed=1, progress=False).pedigree)
    draws, _ = in_draws(partial(simulate, rates, engine="mesa", n=300), rounds=1)
    yield "Mesa, the plain baseline", f"{draws / agents:,.0f} draws a life", ""


def slovakia_with_men() -> kinsim.Rates:
    return kinsim.read_rates(
        **SLOVAK_FILES, male_mortality=DATA / "slovakia/SVK.mltper_1x1.txt", year=1980, father_age_gap=3
    )


def cost_of_a_life(plain: kinsim.Rates, other: kinsim.Rates, n: int) -> float:
    """In the network engine, relative to that under the plain rates."""
    sizes = [len(kinsim.simulate(each, n=10_000, seed=1, progress=False).pedigree) for each in (plain, other)]
    same_lives = (n, int(n * sizes[0] / sizes[1]))
    works = [partial(simulate, each, n=n_focals) for each, n_focals in zip((plain, other), same_lives, strict=True)]
    times = medians(works)
    return times[1] / times[0]


def men() -> Iterator[Row]:
    rates, women = slovakia_with_men(), kinsim.read_rates(**SLOVAK_FILES, year=1980)
    yield (
        "network, two sexes, Slovakia 1980",
        f"{cost_of_a_life(women, rates, 10**6):.2f} times the cost a life",
        "1.25",
    )
    memory = peak_megabytes("from benchmarks.__main__ import *; simulate(slovakia_with_men(), n=10**7, workers=2)")
    yield "its peak memory at n = 10^7", f"{memory:.0f} MB", "700"
    lives = len(grow(rates, 30_000))
    draws, duration = in_draws(partial(grow, rates, 30_000))
    yield "population, two sexes", f"{draws / lives:.0f} draws a life; {lives / duration:,.0f} a second", "10^6"
    draws, _ = in_draws(lambda: analytic.expected_kin(rates.replace()).distribution, rounds=3)
    yield "exact distributions, two sexes, the eleven default kin", f"{draws / 1e9:.2f} x 10^9 draws", "3 x 10^9"


ALL_FOUR: dict[str, Any] = {
    "parity_pattern": "stylised",
    "fertility_spread": 0.3,
    "heritability": 0.3,
    "birth_interval": 2,
}


def differences() -> Iterator[Row]:
    by_parity, differing = kinsim.model_rates(), kinsim.model_rates(**ALL_FOUR)
    for name, plain in (("by age alone", kinsim.model_rates(parity_progression=False)), ("by parity", by_parity)):
        cost = cost_of_a_life(plain, differing, 10**6)
        yield f"network, all four differences, against plain rates {name}", f"{cost:.2f} times the cost a life", "2"
    sweden: dict[str, Any] = {
        "mortality": DATA / "sweden/SWE.fltper_1x1.txt",
        "male_mortality": DATA / "sweden/SWE.mltper_1x1.txt",
        "fertility": DATA / "sweden/fertility_wide.csv",
        "male_fertility": DATA / "as-downloaded/m_HFC_ASFRstand_TOT.txt",
        "parity_pattern": DATA / "as-downloaded/mi_allcountries_2014.txt",
    }
    draws, _ = in_draws(partial(kinsim.read_rates, country="SWE", **ALL_FOUR | sweden), rounds=3)
    yield "building Sweden's rates of both sexes with all four", f"{draws / 1e9:.2f} x 10^9 draws", "10^9"


def analytic_side() -> Iterator[Row]:
    sweden = partial(
        kinsim.read_rates, mortality=DATA / "sweden/survival_wide.csv", fertility=DATA / "sweden/fertility_wide.csv"
    )
    fourteen = "d,gd,ggd,m,gm,ggm,os,ys,nos,nys,oa,ya,coa,cya"
    for name, rates, asked, part, target in (
        (
            "Caswell's model, Slovak parity, 14 kin, full structure",
            slovakia(),
            {"model": "caswell", "kin": fourteen},
            "structure",
            4,
        ),
        ("exact means, Sweden, cohort 1960", sweden(), {"cohort": 1960}, "means", 10),
        ("exact distributions, Slovak parity, all default kin and ages", slovakia(), {}, "distribution", 40),
    ):
        # `replace` makes new rates, so that nothing derived from them is carried from one round to the next.
        draws, _ = in_draws(lambda r=rates, a=asked, p=part: getattr(analytic.expected_kin(r.replace(), **a), p))
        yield name, f"{draws / 1e7:.1f} x 10^7 draws", f"{target} x 10^7"


def caswell_through_time() -> Iterator[Row]:
    files = {
        name: DATA / f"sweden/{file}_wide.csv" for name, file in (("mortality", "survival"), ("fertility", "fertility"))
    }
    women = kinsim.read_rates(mortality=files["mortality"], fertility=files["fertility"])
    rates = women.replace(male_survival=women.as_argument(women.survival) ** 1.5, father_age_gap=5)
    for cohort in (1960, 2018):
        copies = [rates.replace() for _ in range(6)]  # so that no round finds the projection already made
        draws, _ = in_draws(lambda c=cohort, r=copies: analytic.expected_kin(r.pop(), model="caswell", cohort=c).means)
        yield (
            f"Caswell's model, two sexes, Sweden's 119 years, cohort {cohort}",
            f"{draws / 1e7:.1f} x 10^7 draws",
            "10 x 10^7",
        )


def ring(n_stages: int) -> kinsim.Rates:
    """Regions in a ring, with moves to the next only, so that the non-zero transitions grow as the stages."""
    plain = kinsim.model_rates(parity_progression=False)
    moves = 0.97 * np.eye(n_stages) + 0.03 * np.roll(np.eye(n_stages), 1, axis=0)
    survival, asfr = (np.repeat(array[0], n_stages, axis=1) for array in (plain.survival, plain.fertility))
    return kinsim.Rates(survival, asfr=asfr * np.linspace(0.99, 1.01, n_stages), transitions=moves)


def drifting(n_periods: int) -> kinsim.Rates:
    plain = kinsim.model_rates(parity_progression=False)
    asfr = np.outer(np.linspace(1.1, 0.9, n_periods), plain.fertility.ravel())
    return kinsim.Rates(np.tile(plain.survival.ravel(), (n_periods, 1)), asfr=asfr, years=range(n_periods))


def scaling() -> Iterator[Row]:
    def both_sides(rates: kinsim.Rates, **when: Any) -> None:
        fresh = rates.replace()
        simulate(fresh, n=100_000, **when)
        _ = analytic.expected_kin(fresh, **when).summary

    rates = slovakia()
    for name, usual, tenfold, target in (
        ("n", partial(simulate, rates, n=100_000), partial(simulate, rates, n=1_000_000), "10"),
        ("periods", partial(both_sides, drifting(75), cohort=50), partial(both_sides, drifting(750), cohort=700), "10"),
        ("stages", partial(both_sides, ring(6)), partial(both_sides, ring(60)), "10"),
        ("people, kin counted", *(partial(simulate, rates, engine="population", n=n) for n in (50_000, 500_000)), "13"),
    ):
        small, large = medians([usual, tenfold], rounds=3)
        yield f"ten times the {name}", f"{large / small:.1f} times the time", target
    code = "from benchmarks.__main__ import *; simulate(slovakia(), engine='population', n={})"
    least, small, large = (peak_megabytes(code.format(n)) for n in (100, 50_000, 500_000))
    yield "ten times the people, memory above an empty run's", f"{(large - least) / (small - least):.1f} times", "13"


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
    few, many = (peak_megabytes(f"from benchmarks.__main__ import *; slovak_sweep({year})") for year in (1955, 2009))
    yield "its peak memory, with 6 and with 60 scenarios", f"{few:.0f} and {many:.0f} MB", "no growth"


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


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/compiled"}

        def kinsim_command(*arguments: str) -> None:
            command = [sys.executable, "-m", "experiments", *arguments]
            subprocess.run(command, check=True, capture_output=True, cwd=folder, env=environment)

        run = partial(kinsim_command, "run", "--seed", "1", "--out", "run", "--overwrite")
        yield "first `kinsim run`, with compiling", f"{seconds(run):.1f} s", "30"
        helping, bare, warm = medians([partial(kinsim_command, "--help"), partial(run, "--no-report"), run])
        yield "`kinsim run`, warm", f"{warm:.1f} s", "6"
        yield "`kinsim --help`", f"{helping:.2f} s", "0.4"
        size = Path(folder, "run/report.html").stat().st_size / 1e6
        yield "what the report adds to a run", f"{warm - bare:.1f} s, {size:.1f} MB", "4 s, 3 MB"
        warm_delay = max(_ctrl_c_delay(moment, environment, folder) for moment in (0.5, 1, 2, 4))
        cold_delay = max(
            _ctrl_c_delay(moment, os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cold{moment}"}, folder)
            for moment in range(2, 10)
        )
        yield "the longest wait after Ctrl-C, warm; compiling", f"{warm_delay:.2f} s; {cold_delay:.2f} s", "2"
    yield from _page()


def _ctrl_c_delay(moment: float, environment: dict[str, str], folder: str) -> float:
    command = [sys.executable, "-m", "experiments", "run", "-n", "1e9", "--quiet"]
    with subprocess.Popen(command, cwd=folder, env=environment) as process:
        time.sleep(moment)
        process.send_signal(signal.SIGINT)
        return seconds(process.wait)


def _page() -> Iterator[Row]:
    from tests.browser import CHROMIUM, teaching_page

    if CHROMIUM is None:
        yield "the teaching page answers a slider", "not measured: no Chromium", "1"
        return
    with teaching_page() as page:

        def slide() -> None:
            page.changing(".drawn", lambda: page.nudge("tfr"))

        page.changing(".drawn", page.page.get_by_role("button", name="Draw a thousand").click)
        yield "the teaching page answers a slider, in a browser", f"{medians([slide], rounds=9)[0]:.2f} s", "1"


GROUPS = {
    "engines": engines,
    "men": men,
    "differences": differences,
    "analytic": analytic_side,
    "caswell": caswell_through_time,
    "scaling": scaling,
    "sweeps": sweeps,
    "files": files,
    "commands": commands,
}

if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(f"The benchmarks need the reference data, which is not in {DATA.parent}. Set KINSIM_REFERENCE_DATA.")
    print(f"One draw takes {draw() * 1e9:.1f} ns.\n\n| work | measured | target |\n|---|---|---|")
    for group in sys.argv[1:] or GROUPS:
        for row in GROUPS[group]():
            print("|", " | ".join(row), "|", flush=True)
