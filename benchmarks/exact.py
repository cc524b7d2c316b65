"""The speed of the exact results, and of Caswell's."""

import time
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import analytic
import kinsim
from benchmarks.cases import SLOVAK_FILES, slovakia, slovakia_with_men, sweden, sweden_with_men, swedish_women
from benchmarks.timing import ROUNDS, Row, Work, best, cost


def computing(part: str, rates: kinsim.Rates, **asked: Any) -> Work:
    """Each round has a fresh copy of the rates, so that it finds nothing already derived from them."""
    copies = [rates.replace() for _ in range(ROUNDS + 1)]
    return lambda: getattr(analytic.expected_kin(copies.pop(), **asked), part)


def distributions() -> Iterator[Row]:
    for name, rates, asked, target in (
        ("exact distributions, Slovak, default kin, all ages", slovakia(), {}, "4 x 10^7"),
        ("the same, for the count `lost`", slovakia(), {"count": "lost"}, "8 x 10^8"),
        ("the same, for Slovakia's cohort of 1960", kinsim.read_rates(**SLOVAK_FILES), {"cohort": 1960}, "1.5 x 10^9"),
        (
            "the same, two sexes, Sweden's cohort of 1960, with the stylised parity pattern",
            sweden(parity_pattern="stylised"),
            {"cohort": 1960},
            "4 x 10^9",
        ),
        ("the same, two sexes, Slovakia 1980", slovakia_with_men(), {}, "6 x 10^8"),
        (
            "the same, two sexes, Sweden in 2017, with the parity pattern",
            sweden_with_men(),
            {"period": 2017},
            "1.5 x 10^9",
        ),
    ):
        yield name, str(cost(computing("distribution", rates, **asked))), target

    alone, together = (computing("probabilities", slovakia_with_men()) for _ in range(2))
    on_one_thread = patch("analytic.distributions.available_cores", lambda: 1)(alone)
    one, two = best([on_one_thread, together], clock=time.perf_counter)
    yield "exact distributions, two sexes, on two threads", f"{one / two:.2f} times as fast", "1.7"


def sensitivities() -> Iterator[Row]:
    rates = slovakia()
    measured = cost(lambda: analytic.sensitivities(rates, kin="sisters,cousins", ages=40))
    yield "sensitivities of sisters and cousins at 40 to every age, Slovak", str(measured), "3 x 10^8"


def means() -> Iterator[Row]:
    women, fourteen = swedish_women(), "d,gd,ggd,m,gm,ggm,os,ys,nos,nys,oa,ya,coa,cya"
    yield "exact means, Sweden's cohort of 1960", str(cost(computing("means", women, cohort=1960))), "10^8"
    structure = computing("structure", slovakia(), model="caswell", kin=fourteen)
    yield "Caswell's model, Slovak, 14 kin by age and parity", str(cost(structure)), "4 x 10^7"
    both = women.replace(male_survival=women.as_argument(women.survival) ** 1.5, father_age_gap=5)
    for cohort in (1960, 2018):
        measured = cost(computing("means", both, model="caswell", cohort=cohort))
        yield f"Caswell's model, two sexes, Sweden's 119 years, cohort {cohort}", str(measured), "10^8"
