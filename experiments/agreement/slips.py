"""The usual slips in kinship code, each as what it would do to the expected means."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analytic import Expectation
from kinsim.arrays import Floats
from kinsim.errors import InputError
from kinsim.rates import Rates
from kinsim.vocabulary.kin_types import Side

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
    swapped = tuple(
        kin._replace(
            terms=tuple(t._replace(kin=t.kin._replace(side=_SWAPPED.get(t.kin.side, t.kin.side))) for t in kin.terms)
        )
        for kin in question.kin
    )
    yield Slip(
        "older and younger swapped", "Swap the labels of the two sides.", Expectation(replace(question, kin=swapped))
    )
    if question.rates.n_sexes > 1:  # the other slips are about the share of births that one sex keeps
        return
    share = float(question.rates.female_share.mean())
    generations = np.array([[kin.terms[0].kin.down] for kin, _ in question.cells])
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
    law = {} if rates.births != "bernoulli" or rates.process.children.max() <= share.min() else {"births": "poisson"}
    return rates.with_schedules(rates.survival, fertility, female_share=share ** (1 + power), **law)
