"""How the mean, the variance and the probability of none respond to the rates of each age.

Each rate is nudged, and the whole exact model is solved again, so that the response includes that of the stable
population. Differences of the second order give about seven digits.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Unpack

import numpy as np
import polars as pl

from analytic import distributions
from kinsim.arrays import Floats, divide
from kinsim.checks import as_list
from kinsim.errors import InputError
from kinsim.questions import Asked, Question, ask
from kinsim.rates import Rates
from kinsim.vocabulary.kin import Numbers

MEASURES = ("mean", "variance", "p_none")
_NUDGE = 1e-5


def sensitivities(rates: Rates, *, at: Numbers | None = None, **asked: Unpack[Asked]) -> pl.DataFrame:
    """Derivatives and elasticities of exact kin counts to the fertility and the mortality of each age.

    Fertility is in the unit in which it was given: `asfr`, `daughters` or `birth_probability`. Mortality is the
    hazard of a step, -log(survival). A `derivative` adds the same amount in every stage and period; an
    `elasticity` multiplies them all. Both are empty where the rate cannot change, as at a survival of 0.

    Args:
        rates: The rates to start from.
        at: The ages whose rates are changed, in years. By default all.
        **asked: `kin`, `count`, `ages` and the rest, as for `expected_kin`.

    Returns:
        `kin, count, age_focal, measure, rate, age, value, derivative, elasticity`. The `measure` is `mean`,
        `variance` or `p_none`; the `rate` is `fertility` or `mortality`.
    """
    question = ask(rates, asked)
    rates = question.rates
    if question.model != "exact":
        raise InputError("Sensitivities are those of the exact model. Leave out model='caswell'.")
    ages = rates.ages.tolist() if at is None else as_list(at)
    if not ages:
        raise InputError("`at` is empty. Give some ages, or leave it out for all.")
    value = _measures(question)
    frames = []
    for rate in ("fertility", "mortality"):
        for age in ages:
            if age not in rates.ages:
                raise InputError(f"No age class starts at {age}. They run from 0 to {rates.ages[-1]}.")
            derivative, proportional = _responses(question, rate, int(age) // rates.step, value)
            elasticity = divide(proportional, np.where(value > 1e-12, value, 0), otherwise=np.nan)
            for place, measure in enumerate(MEASURES):
                frame = question.frame(value=value[place], derivative=derivative[place], elasticity=elasticity[place])
                labels = {"measure": measure, "rate": rate, "age": int(age)}
                columns = [pl.lit(label).alias(name) for name, label in labels.items()]
                frames.append(frame.select(*frame.columns[:3], *columns, *frame.columns[3:]))
    return pl.concat(frames).cast({"age": pl.Int64})


def _measures(question: Question) -> Floats:
    """`[measure, cell, slot]`."""
    mean, square = np.moveaxis(distributions.moments(question, question.marks), -1, 0)
    return np.array([mean, square - mean**2, distributions.chances_of_none(question, question.marks)])


def _responses(question: Question, rate: str, age: int, value: Floats) -> tuple[Floats, Floats]:
    """The slopes when one age's rate is added to, and when it is multiplied."""
    rates = question.rates
    at_age = np.arange(rates.n_ages) == age
    if rate == "mortality" and not rates.survival[:, age].any():
        return value * np.nan, value * np.nan

    def added(nudge: float) -> Rates:
        if rate == "fertility":
            return rates.with_schedules(rates.survival, rates.fertility + nudge * at_age[:, None])
        return rates.with_schedules(rates.survival * np.exp(-nudge * at_age[:, None]), rates.fertility)

    def multiplied(nudge: float) -> Rates:
        return rates.scaled(**{rate: 1 + nudge * at_age})

    derivative = _slope(question, added, value)
    level = rates.fertility[:, age] if rate == "fertility" else -np.log(rates.process.survival[:, age].clip(1e-300))
    if np.ptp(level) == 0:
        return derivative, derivative * level.flat[0]
    return derivative, _slope(question, multiplied, value)


def _slope(question: Question, nudged: Callable[[float], Rates], value: Floats) -> Floats:
    """A one-sided difference of the second order, on whichever side the rates stay valid."""
    for nudge in (_NUDGE, -_NUDGE):
        try:
            near, far = (_measures(replace(question, rates=nudged(size))) - value for size in (nudge, 2 * nudge))
        except InputError:
            continue
        return (4 * near - far) / (2 * nudge)
    return value * np.nan
