"""How the mean, the variance and the probability of none respond to each rate.

Each rate is nudged, and the whole exact model is solved again, so that the response includes that of the stable
population. Differences of the second order give about seven digits. Where the `adjoint` applies, it takes the place of
the solutions for each age.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Unpack

import numpy as np
import polars as pl

from analytic import adjoint, distributions
from analytic.nudges import Nudge, Place, nudges, nudges_at
from kinsim.arrays import Floats, divide
from kinsim.checks import as_list
from kinsim.errors import InputError
from kinsim.notes import silenced
from kinsim.progress import bars_shown, progress_bar
from kinsim.questions import Asked, Question, ask
from kinsim.rates import Rates
from kinsim.rates.given import changes
from kinsim.sexes import FEMALE, MALE
from kinsim.threads import in_threads
from kinsim.vocabulary.kin import Names, Numbers, split

MEASURES = ("mean", "variance", "p_none")
_SIZE = 1e-5
_NUDGES_TO_AN_ADJOINT = 12  # which take about as long as the adjoint does for one slot

Slopes = tuple[Floats, Floats]  # when a rate is added to, and when it is multiplied
Measured = Callable[[Rates], Floats]


def sensitivities(
    rates: Rates, *, at: Numbers | None = None, by: Names = "age", **asked: Unpack[Asked]
) -> pl.DataFrame:
    """Derivatives and elasticities of exact kin counts to the rates of each age, stage or entry of a stage matrix.

    Fertility is in the unit in which it was given: `asfr`, `daughters` or `birth_probability`. Mortality is the
    hazard of a step, -log(survival). A `derivative` adds the same amount in all the ages, stages and periods that a
    row stands for; an `elasticity` multiplies them all. Both are empty where the rate cannot change, as at a survival
    of 0. With births at the end of the step, fertility is F, and a change in mortality keeps that of the survivors.

    Args:
        rates: The rates to start from.
        at: The ages whose rates are changed, one at a time, in years. By default each age in turn or, by stage and
            by entry, all ages together.
        by: Any of `age`, `stage` and `entry`. Entries are those of U and F that are not 0. Each changes alone, so
            that a larger entry of U means fewer deaths.
        **asked: `kin`, `count`, `ages` and the rest, as for `expected_kin`.

    Returns:
        `kin, count, age_focal, measure, rate, age, value, derivative, elasticity`. The `measure` is `mean`,
        `variance` or `p_none`. The `rate` is the women's `fertility`, `mortality`, `U` or `F` or, with two sexes,
        `male_fertility`, `male_mortality` or `male_U`. By stage or entry there are also `stage` and `to_stage`.
    """
    question, groupings = ask(rates, asked), list(dict.fromkeys(split(by))) or [""]
    rates = question.rates
    if question.model != "exact":
        raise InputError("Sensitivities are those of the exact model. Leave out model='caswell'.")
    if rates.men is not None:  # so that men who take the women's rates do not follow a change in those
        with silenced():
            question = replace(question, rates=rates.replace(**changes.with_rates_of(rates, MALE, rates.men)))
    all_nudges = list(nudges(question.rates, groupings, None if at is None else _age_classes(rates, at)))

    def solved_again(changed: Rates) -> Floats:
        return _measures(replace(question, rates=changed))

    def slopes_of(nudge: Nudge) -> Slopes:
        if nudge.added is not None and (nudge.rate, nudge.place) in by_adjoint:
            return by_adjoint[nudge.rate, nudge.place]
        return _slopes(question.rates, nudge, solved_again, value)

    value, slopes = _measures(question), []
    by_adjoint = _slopes_by_age(question, value) if _is_adjoint_quicker(question, all_nudges) else {}
    with progress_bar(len(all_nudges), "Sensitivities") as bar, bars_shown(False):
        # Most of the time goes to building rates in Python, which a second thread would only hold up.
        for both in in_threads(slopes_of, all_nudges, 1):
            slopes.append(both)
            bar.update()
    derivative, proportional = np.array(slopes).swapaxes(0, 1)
    elasticity = divide(proportional, np.where(value > 1e-12, value, 0), otherwise=np.nan)
    table = _table(question, all_nudges, value=value, derivative=derivative, elasticity=elasticity)
    return table.drop("stage", "to_stage") if groupings == ["age"] else table


def _age_classes(rates: Rates, at: Numbers) -> list[int]:
    if not (ages := as_list(at)):
        raise InputError("`at` is empty. Give some ages, or leave it out for all.")
    for age in ages:
        if age not in rates.ages:
            raise InputError(f"No age class starts at {age}. They run from 0 to {rates.ages[-1]}.")
    return [int(age) // rates.step for age in ages]


def _measures(question: Question) -> Floats:
    """`[measure, cell, slot]`."""
    mean, square, none = np.moveaxis(distributions.profiles(question, question.marks), -1, 0)
    return np.array([mean, square - mean**2, none])


def _is_adjoint_quicker(question: Question, all_nudges: Sequence[Nudge]) -> bool:
    """It serves all ages of the rates at once, while a solution serves all ages of Focal."""
    n_by_age = sum(nudge.place.stage is None for nudge in all_nudges)
    return n_by_age > _NUDGES_TO_AN_ADJOINT * question.n_slots and adjoint.applies_to(question)


def _slopes_by_age(question: Question, value: Floats) -> dict[tuple[str, Place], Slopes]:
    """Those of fertility and of mortality. All ages are nudged together, and the adjoint tells their effects apart."""
    rates, counts = question.rates, list(product(question.marks, question.slot_ages.tolist()))
    with progress_bar(len(counts), "Sensitivities") as bar:
        at_tiny_step, at_zero = [], []
        for marks, age in counts:
            at_tiny_step.append(adjoint.derivatives(question, marks, age, distributions.TINY_STEP))
            at_zero.append(adjoint.derivatives(question, marks, age, distributions.AT_ZERO))
            bar.update()

    def to_first_order(changed: Rates) -> Floats:
        """`[age, measure, cell, slot]`: each age's part in the measures, but for a constant."""
        mean, square = distributions.mean_and_square(adjoint.by_age(at_tiny_step, changed.process))
        none = adjoint.by_age(at_zero, changed.process)
        variance = square - 2 * value[0].ravel() * mean
        return np.stack([mean, variance, none], axis=1).reshape(rates.n_ages, *value.shape)

    known, unchanged = {}, to_first_order(rates)
    for nudge in nudges_at(rates, FEMALE, [Place()]):
        for age, slopes in enumerate(zip(*_slopes(rates, nudge, to_first_order, unchanged), strict=True)):
            # A probability of 0 can only rise, and one of 1 only fall. With both, each age needs a nudge of its own.
            if not np.isnan(slopes).all(axis=(1, 2, 3)).any():
                known[nudge.rate, Place(age)] = slopes
    return known


def _slopes(rates: Rates, nudge: Nudge, measured: Measured, value: Floats) -> Slopes:
    """`value` is what is measured without the nudge."""
    if nudge.added is None:
        return value * np.nan, value * np.nan
    derivative = _slope(rates, nudge.added, measured, value)
    if np.ptp(nudge.levels) <= 1e-12 * nudge.levels.max():
        return derivative, derivative * nudge.levels.flat[0]
    return derivative, _slope(rates, nudge.multiplied, measured, value)


def _slope(rates: Rates, changed_by: Callable[[float], changes.Changes], measured: Measured, value: Floats) -> Floats:
    """A one-sided difference of the second order, on whichever side the rates stay valid."""

    def change(size: float) -> Floats:
        with silenced():
            return measured(rates.replace(**changed_by(size))) - value

    for size in (_SIZE, -_SIZE):
        with suppress(InputError):
            return (4 * change(size) - change(2 * size)) / (2 * size)
    return value * np.nan


def _table(question: Question, all_nudges: list[Nudge], **numbers: Floats) -> pl.DataFrame:
    """From arrays `[nudge, measure, cell, slot]`."""
    shape = (len(all_nudges), len(MEASURES), len(question.cells), question.n_slots)
    nudge, measure, cells, slots = np.indices(shape).reshape(4, -1)
    ages, stages, to_stages = (
        pl.Series(part, dtype=pl.Int64) for part in zip(*(each.place for each in all_nudges), strict=True)
    )
    stage_labels = pl.Series(question.rates.stages or [""])
    labels = {
        "rate": pl.Series([each.rate for each in all_nudges]),
        "age": ages * question.rates.step,
        "stage": stage_labels.gather(stages),
        "to_stage": stage_labels.gather(to_stages),
    }
    columns = {"measure": pl.Series(MEASURES).gather(measure)} | {
        name: each.gather(nudge) for name, each in labels.items()
    }
    return question.rows(
        cells, slots, columns | {name: np.broadcast_to(each, shape).ravel() for name, each in numbers.items()}
    )
