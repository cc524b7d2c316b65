"""How the mean, the variance and the probability of none respond to the rates of each age.

Each rate is nudged, and the whole exact model is solved again, so that the response includes that of the stable
population. Differences of the second order give about seven digits.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Unpack

import numpy as np
import polars as pl

from analytic import distributions
from kinsim.arrays import Floats, divide
from kinsim.checks import as_list
from kinsim.errors import InputError
from kinsim.notes import silenced
from kinsim.questions import Asked, Question, ask
from kinsim.rates import Rates, changes
from kinsim.rates.sex_rates import SexRates
from kinsim.sexes import FEMALE, MALE
from kinsim.vocabulary.kin import Numbers

MEASURES = ("mean", "variance", "p_none")
_NUDGE = 1e-5
_RATES = {
    "fertility": (FEMALE, "fertility"),
    "mortality": (FEMALE, "mortality"),
    "male_fertility": (MALE, "fertility"),
    "male_mortality": (MALE, "mortality"),
}


def sensitivities(rates: Rates, *, at: Numbers | None = None, **asked: Unpack[Asked]) -> pl.DataFrame:
    """Derivatives and elasticities of exact kin counts to the fertility and the mortality of each age.

    Fertility is in the unit in which it was given: `asfr`, `daughters` or `birth_probability`. Mortality is the
    hazard of a step, -log(survival). A `derivative` adds the same amount in every stage and period; an
    `elasticity` multiplies them all. Both are empty where the rate cannot change, as at a survival of 0. With births
    at the end of the step, fertility is F, and a change in mortality keeps that of the survivors.

    Args:
        rates: The rates to start from.
        at: The ages whose rates are changed, in years. By default all.
        **asked: `kin`, `count`, `ages` and the rest, as for `expected_kin`.

    Returns:
        `kin, count, age_focal, measure, rate, age, value, derivative, elasticity`. The `measure` is `mean`,
        `variance` or `p_none`; the `rate` is the women's `fertility` or `mortality` or, with two sexes,
        `male_fertility` or `male_mortality`.
    """
    question = ask(rates, asked)
    rates = question.rates
    if question.model != "exact":
        raise InputError("Sensitivities are those of the exact model. Leave out model='caswell'.")
    ages = rates.ages.tolist() if at is None else as_list(at)
    if not ages:
        raise InputError("`at` is empty. Give some ages, or leave it out for all.")
    if rates.men is not None:  # so that men who take the women's rates do not follow a change in those
        with silenced():
            question = replace(question, rates=rates.replace(**changes.with_rates_of(rates, MALE, rates.men)))
    value = _measures(question)
    frames = []
    for rate, (sex, kind) in list(_RATES.items())[: 2 * rates.n_sexes]:
        for age in ages:
            if age not in rates.ages:
                raise InputError(f"No age class starts at {age}. They run from 0 to {rates.ages[-1]}.")
            derivative, proportional = _responses(question, sex, kind, int(age) // rates.step, value)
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


def _responses(question: Question, sex: int, kind: str, age: int, value: Floats) -> tuple[Floats, Floats]:
    """The slopes when one age's fertility or mortality is added to, and when it is multiplied."""
    rates, process = question.rates.by_sex[sex], question.rates.plain.process
    at_age = (np.arange(question.rates.n_ages) == age)[:, None]
    if kind == "mortality" and not rates.survival[:, age].any():
        return value * np.nan, value * np.nan

    def added(nudge: float) -> SexRates:
        if kind == "fertility":
            return rates._replace(fertility=rates.fertility + nudge * at_age)
        return rates._replace(survival=rates.survival * np.exp(-nudge * at_age))

    def multiplied(nudge: float) -> SexRates:
        factor = 1 + nudge * at_age
        return changes.scaled_rates(rates, *((factor, 1.0) if kind == "fertility" else (1.0, factor)))

    derivative = _slope(question, sex, added, value)
    hazard = -np.log(process.by_sex(process.survival)[:, age, sex].clip(1e-300))
    level = rates.fertility[:, age] if kind == "fertility" else hazard
    if np.ptp(level) == 0:
        return derivative, derivative * level.flat[0]
    return derivative, _slope(question, sex, multiplied, value)


def _slope(question: Question, sex: int, nudged: Callable[[float], SexRates], value: Floats) -> Floats:
    """A one-sided difference of the second order, on whichever side the rates stay valid."""

    def change(nudge: float) -> Floats:
        own = changes.with_fertility_of_survivors(question.rates, nudged(nudge)) if sex == FEMALE else nudged(nudge)
        with silenced():
            rates = question.rates.replace(**changes.with_rates_of(question.rates, sex, own))
        return _measures(replace(question, rates=rates)) - value

    for nudge in (_NUDGE, -_NUDGE):
        with suppress(InputError):
            return (4 * change(nudge) - change(2 * nudge)) / (2 * nudge)
    return value * np.nan
