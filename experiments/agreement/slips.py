"""The usual slips in kinship code, each as what it would do to the expected means."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analytic import Expectation
from analytic.caswell import caswell_means
from analytic.means import Means
from kinsim.arrays import Floats
from kinsim.errors import InputError
from kinsim.notes import silenced
from kinsim.questions import Question
from kinsim.rates import Rates
from kinsim.rates.given.birth_laws import BERNOULLI, POISSON
from kinsim.sexes import MALE, SEXES
from kinsim.vocabulary.paths import SAME_MOTHER, SIBLINGS_THROUGH, KinPath, Side

_SWAPPED = {Side.OLDER: Side.YOUNGER, Side.YOUNGER: Side.OLDER}


class Slip(NamedTuple):
    """A table with this slip has, at Focal's age x, `factors` times what `expected` has at x + `shift` steps."""

    name: str
    advice: str
    expected: Expectation
    shift: int = 0
    factors: Floats | float = 1.0
    counts: tuple[str, ...] = ()  # those that it touches; by default all


def slips_of(expected: Expectation) -> Iterator[Slip]:
    """The narrowest first, so that a slip in the deaths alone is not blamed on all ages."""
    question = expected.question
    for shift, when in ((1, "early"), (-1, "late")):
        advice = f"Deaths come one step {when}. `deaths` at age x fall between x and x + 1; `lost` at x, before x."
        yield Slip("deaths a year off", advice, expected, shift, counts=("deaths", "lost"))
    for shift, sign in ((1, "+"), (-1, "-")):
        yield Slip(
            "ages shifted by one",
            f"Its age x holds the kin of age x {sign} 1. Focal is born at age 0.",
            expected,
            shift,
        )
    yield Slip("older and younger swapped", "Swap the labels of the two sides.", _with_paths(question, _swapped))
    if question.rates.is_changing:
        yield from _slips_in_years(question)
    yield from _slips_about_men(question) if question.rates.n_sexes > 1 else _slips_in_the_share(expected)


def _slips_in_years(question: Question) -> Iterator[Slip]:
    advice = "It is of the year {}. kinsim labels a state by the year that has just acted, and DemoKin by the next."
    for shift, which in ((1, "after"), (-1, "before")):
        cohorts, periods = (
            tuple(year + shift * question.rates.step for year in years)
            for years in (question.cohorts, question.periods)
        )
        yield Slip(
            "years off by one", advice.format(which), Expectation(replace(question, cohorts=cohorts, periods=periods))
        )


class _ThroughFathers(Expectation):
    """Caswell's model, with the father's children among the siblings on some sides."""

    def __init__(self, question: Question, sides: Collection[Side]) -> None:
        super().__init__(question)
        self._sides = sides

    def _means_by_path(self, question: Question) -> Means:
        return caswell_means(question, self._sides)


def _slips_about_men(question: Question) -> Iterator[Slip]:
    rates, other_sex = question.rates, MALE - question.focal_sex
    advice = f"Its Focal is {SEXES[other_sex]}. Give --focal-sex {SEXES[other_sex]}."
    yield Slip("Focal's sex mistaken", advice, Expectation(replace(question, focal_sex=other_sex)))
    with suppress(InputError):
        with silenced():
            as_women = replace(question, rates=rates.replace(male_survival=None, male_transitions=None))
        yield Slip("men given women's survival", "Use the men's own life table for men.", Expectation(as_women))

    name, advice = "siblings counted through both parents", "Siblings are the mother's other children: count each once."
    if question.model == "caswell":
        for sides in ([Side.YOUNGER], [Side.OLDER, Side.YOUNGER], [Side.OLDER]):
            yield Slip(name, advice, _ThroughFathers(question, sides))
    else:
        own_siblings = _with_paths(question, lambda path: _through_either(path) if len(path.steps) == 1 else path)
        yield Slip(name, advice, own_siblings)
        advice = "All its kin come through either parent. To check that, give --siblings-through either."
        yield Slip(name, advice, _with_paths(question, _through_either))


def _with_paths(question: Question, change: Callable[[KinPath], KinPath]) -> Expectation:
    """Under the same names."""
    kin = tuple(
        kin._replace(terms=tuple(term._replace(path=change(term.path)) for term in kin.terms)) for kin in question.kin
    )
    return Expectation(replace(question, kin=kin))


def _swapped(path: KinPath) -> KinPath:
    sides = path.sideways.sides if path.sideways else ()
    return path.with_sideways(sides=frozenset(_SWAPPED.get(side, side) for side in sides))


def _through_either(path: KinPath) -> KinPath:
    return path.with_sideways(shared=SIBLINGS_THROUGH["either"]) if path.shared == SAME_MOTHER else path


def _slips_in_the_share(expected: Expectation) -> Iterator[Slip]:
    question = expected.question
    share = float(question.rates.female_share.mean())
    generations = np.array([[kin.terms[0].path.down] for kin, _ in question.cells])
    for name, power, advice in (
        ("the female share left out", -1, "Multiply fertility by the share of births that are daughters."),
        ("the female share applied twice", 1, "The fertility already counts daughters only."),
    ):
        with suppress(InputError):
            yield Slip(name, advice, Expectation(replace(question, rates=_with_share(question.rates, power))))
        # The same slip, made after the stable population was found: in each birth, or once at the end.
        for factors in (share ** (power * generations), share ** (power * (generations > 0)), share**power):
            yield Slip(name, advice, expected, factors=factors)


def _with_share(rates: Rates, power: int) -> Rates:
    share = rates.female_share
    fertility = rates.fertility * (share[:, None, None] ** power if rates.fertility_unit == "daughters" else 1)
    law = {"births": POISSON.name} if rates.law == BERNOULLI and rates.process.children.max() > share.min() else {}
    return rates.with_schedules(rates.survival, fertility, female_share=share ** (1 + power), **law)
