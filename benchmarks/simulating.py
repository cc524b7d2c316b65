"""The speed and memory of the three engines."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any, cast

import numpy as np

import kinsim
from benchmarks.cases import ALL_FOUR, SLOVAK_FILES, slovakia, slovakia_with_men, sweden, sweden_with_men
from benchmarks.timing import DATA, Row, best, cost, peak_megabytes
from kinsim.engines import population
from kinsim.engines.population_plan import plan_population
from kinsim.pedigree.scope import Scope
from kinsim.questions import Asked, ask


def simulate(rates: kinsim.Rates, **options: Any) -> object:
    """A run on one thread, with all three of its tables."""
    run = kinsim.simulate(rates, **{"seed": 1, "workers": 1, "progress": False} | options)
    return run.summary, run.distribution, run.structure


def grow(rates: kinsim.Rates, n: int, **when: Any) -> kinsim.Pedigree:
    """The population engine's pedigree, without the counting of kin that `simulate` goes on to."""
    plan = plan_population(question := ask(rates, cast(Asked, when)), n, population.BYTES_PER_LIFE, 4)
    batches = population.draw_population(question, plan, 1, 1, False)
    return kinsim.Pedigree._of_run([(lives, np.zeros(0, dtype=int)) for lives in batches], rates, plan.end, Scope())


def lives_in_a_family(rates: kinsim.Rates, **when: Any) -> float:
    return len(kinsim.simulate(rates, n=10_000, seed=1, progress=False, **when).pedigree) / 10_000


def _cost_of_a_life(plain: kinsim.Rates, other: kinsim.Rates, **when: Any) -> str:
    """In the network engine, relative to that under the plain rates."""
    n, ratio = 500_000, lives_in_a_family(plain) / lives_in_a_family(other, **when)
    usual, changed = best([partial(simulate, plain, n=n), partial(simulate, other, n=int(n * ratio), **when)])
    return f"{changed / usual:.2f} times the cost a life"


def _memory(rates: str) -> str:
    return f"{peak_megabytes(f'from benchmarks.simulating import *; simulate({rates}(), n=10**7, workers=2)'):.0f} MB"


def network() -> Iterator[Row]:
    rates, n = slovakia(), 1_000_000
    yield "network, Slovak, one thread", cost(partial(simulate, rates, n=n)).each(n, "families"), "800 draws"
    one, two = best([partial(simulate, rates, n=n, workers=workers) for workers in (1, 2)], clock=time.perf_counter)
    yield "the same on two threads", f"{one / two:.2f} times as fast", "1.7"
    swedish = sweden()
    period = partial(simulate, swedish, n=10_000, period=2017)
    yield "network, Sweden in 2017, all ages", cost(period).each(10_000 * swedish.n_ages, "families"), "2,200 draws"
    japan = kinsim.read_rates(mortality=DATA / "japan/JPN.fltper_1x1.txt", fertility=DATA / "japan/JPNasfrRR.txt")
    yield "network, Japan's cohort of 1970, against Slovak", _cost_of_a_life(rates, japan, cohort=1970), "2"
    yield "network, Slovak, peak memory at n = 10^7", _memory("slovakia"), "600"


def men() -> Iterator[Row]:
    rates, n = slovakia_with_men(), 200_000
    lives = int(n * lives_in_a_family(rates))
    yield "network, two sexes, Slovakia 1980", cost(partial(simulate, rates, n=n)).each(lives, "lives"), "55 draws"
    yield "the same, against one sex", _cost_of_a_life(kinsim.read_rates(**SLOVAK_FILES, year=1980), rates), "1.25"
    yield "its peak memory at n = 10^7", _memory("slovakia_with_men"), "700"
    yield (
        "population, two sexes",
        cost(partial(grow, rates, 30_000)).each(len(grow(rates, 30_000)), "lives"),
        "10^6 a second",
    )


def differences() -> Iterator[Row]:
    differing = kinsim.model_rates(**ALL_FOUR)
    for name, by_parity in (("by age alone", False), ("by parity", True)):
        plain = kinsim.model_rates(parity_progression=by_parity)
        yield f"network, all four differences, against plain rates {name}", _cost_of_a_life(plain, differing), "2"
    building = cost(partial(sweden_with_men, **ALL_FOUR))
    yield "building Sweden's rates of both sexes with all four", str(building), "10^9"


def populations() -> Iterator[Row]:
    rates, n = slovakia(), 100_000
    lives = len(grow(rates, n))
    yield "population, Slovak, with its pedigree", cost(partial(grow, rates, n)).each(lives, "lives"), "150 draws"
    counting = cost(partial(simulate, rates, engine="population", n=n))
    yield "the same, counting all kin at every age", counting.each(lives, "lives"), ""
    n_agents = len(kinsim.simulate(rates, engine="mesa", n=300, seed=1, progress=False).pedigree)
    yield "the same in Mesa", cost(partial(simulate, rates, engine="mesa", n=300)).each(n_agents, "lives"), ""
    pedigree = kinsim.simulate(rates, engine="population", n=n, seed=1, progress=False).pedigree
    alive = pedigree.count_kin("focal", year=20, focals=range(len(pedigree)))["id"]
    counting = cost(partial(pedigree.count_kin, year=20, focals=alive))
    yield "counting all default kin in a pedigree, at one time", counting.each(len(alive), "Focals"), "500 draws"
