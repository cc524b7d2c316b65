"""From aligned schedules to `Rates`, with the notes on how they were read."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kinsim import defaults
from kinsim.arrays import Floats
from kinsim.errors import InputError, listing
from kinsim.notes import Note, Reading
from kinsim.rates import Rates
from kinsim.rates.axes import Axes
from kinsim.rates.changes import with_scaled_hazard
from kinsim.rates.inputs import daughters_per_unit
from kinsim.readers.alignment import Aligned, Extent, SexSchedules, latest
from kinsim.readers.columns import ScheduleReader
from kinsim.readers.readings import population_named
from kinsim.readers.saved import saved_of_men
from kinsim.readers.schedules import Schedule
from kinsim.sexes import FEMALE, MALE


def build_rates(
    by_sex: Sequence[SexSchedules], aligned: Aligned, given: Mapping[str, Any], reading: ScheduleReader
) -> Rates:
    """With both scales applied. `given` holds the other arguments of `Rates`."""
    extent, women, survival = aligned.extent, by_sex[FEMALE], aligned.survival
    # Death rates per 1,000 leave nobody alive to give birth, so they are scaled before the rates are built.
    # Otherwise, where only survivors bear, more mortality must lower F too, as `Rates.scaled` sees to.
    is_scaled_first = women.deaths.unit == "mx" and (women.deaths.needs_scale or given.get("census") != "post")
    if is_scaled_first:
        survival = [with_scaled_hazard(array, reading.mortality_scale) for array in survival]
    fertility = [
        reading.fertility_scale * (_of_steps(values, alive, given) if fertile.is_of_survivors else values)
        for (_, fertile), values, alive in zip(by_sex, aligned.fertility, survival, strict=True)
    ]

    axes = (slice(None) if extent.years else 0, slice(None), slice(None) if extent.stages else 0)
    by_parity = any(schedule.by_parity for pair in by_sex for schedule in pair)
    layout: dict[str, Any] = {"stages": extent.stages or None, "years": extent.years, "step": extent.step}
    arguments: dict[str, Any] = {women.fertile.unit: fertility[FEMALE][axes], "by_parity": by_parity, **layout}
    arguments["name"] = population_named(women.deaths.table) or population_named(women.fertile.table)
    if women.fertile.is_of_survivors:
        arguments["census"] = "post"
    for men in by_sex[MALE:]:
        arguments |= {"two_sex": True, "male_survival": None if men.deaths is women.deaths else survival[MALE][axes]}
        if men.fertile is not women.fertile:
            all_axes = Axes.of(survival[FEMALE][axes], by_parity=by_parity, **layout)
            shares = all_axes.share(given.get("female_share", defaults.FEMALE_SHARE))
            his, hers = (daughters_per_unit(sex.fertile.unit, shares, extent.step) for sex in (men, women))
            arguments["male_fertility"] = (fertility[MALE] * (his / hers))[axes]
            arguments["borrowed_male_fertility"] = _is_borrowed(men.fertile, extent)
            arguments |= saved_of_men(men.fertile, extent, given)
    built = Rates(survival[FEMALE][axes], **arguments | dict(given))
    return built if is_scaled_first else built.scaled(mortality=reading.mortality_scale)


def _of_steps(fecundity: Floats, survival: Floats, given: Mapping[str, Any]) -> Floats:
    """F[a] = p[a] * m[a + 1]: those who survive a step bear at the age that they reach."""
    if "transitions" in given:
        raise InputError("With transitions, give daughters per step and --census post, in place of lx and mx.")
    return survival * np.concatenate([fecundity[:, 1:], fecundity[:, -1:]], axis=1)


def _is_borrowed(fertile: Schedule, extent: Extent) -> list[bool]:
    """Whether each period takes the rates of a year that does not cover it."""
    if not (fertile.years and extent.years):
        return [False]
    taken = [latest(fertile.years, year) or 0 for year in extent.years]
    return [not held <= year <= fertile.last_years[held] for year, held in zip(extent.years, taken, strict=True)]


def what_is_said(by_sex: Sequence[SexSchedules], aligned: Aligned) -> tuple[list[Note], list[Reading]]:
    """Of each schedule, once. What men lack is the women's very schedule."""
    schedules = list({id(schedule): schedule for of_one_sex in by_sex for schedule in of_one_sex}.values())
    notes = [*(note for schedule in schedules for note in schedule.notes), *aligned.notes]
    for men in by_sex[MALE:]:
        if men.fertile is not by_sex[FEMALE].fertile and any(_is_borrowed(men.fertile, aligned.extent)):
            held = listing(men.fertile.years or [], most=8)
            notes.append(Note(f"{men.fertile.table.source}: outside the years {held}, the nearest of them holds."))
    return notes, [reading for schedule in schedules for reading in schedule.readings]
