"""The speed and memory of couples, with Sweden's rates and its parity pattern."""

from collections.abc import Iterator
from functools import partial

import analytic
import kinsim
from benchmarks.cases import sweden_with_men
from benchmarks.exact import computing
from benchmarks.large_work import both_sides, tenfold
from benchmarks.simulating import grow, lives_in_a_family, simulate
from benchmarks.timing import Row, Work, cost, peak_megabytes

PERIOD = {"period": 2017}


def sweden_in_couples() -> kinsim.Rates:
    return sweden_with_men(couples="stylised")


def couples() -> Iterator[Row]:
    rates = sweden_in_couples()
    yield "couples: building Sweden's rates", str(cost(sweden_in_couples)), "2 x 10^9"
    yield (
        "couples: exact distributions, default kin, 2017",
        str(cost(computing("distribution", rates, **PERIOD))),
        "5 x 10^9",
    )
    code = "from benchmarks.couples import *; analytic.expected_kin(sweden_in_couples(), **PERIOD).distribution"
    yield "couples: their peak memory", f"{peak_megabytes(code):.0f} MB", "1,500"
    yield (
        "couples: exact means by age and parity, 2017",
        str(cost(lambda: analytic.expected_kin(rates, **PERIOD).means)),
        "",
    )

    n, cohort = 200_000, {"cohort": 1960}
    lives = int(n * lives_in_a_family(rates, **cohort))
    yield (
        "couples: network, cohort 1960",
        cost(partial(simulate, rates, n=n, **cohort)).each(lives, "lives"),
        "200 draws",
    )
    growing = partial(grow, rates, 10_000, **cohort)
    yield "couples: population, cohort 1960", cost(growing).each(len(growing()), "lives"), "800 draws"


def age_gaps(times: int) -> Work:
    n_gaps = 3 * times
    gaps = dict.fromkeys(range(2 - n_gaps // 2, 2 - n_gaps // 2 + n_gaps), 1 / n_gaps)
    return lambda: both_sides(kinsim.model_rates(couples="stylised", age_gaps=gaps))


def gaps() -> Iterator[Row]:
    yield tenfold(age_gaps)
