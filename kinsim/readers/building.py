"""From aligned schedules to `Rates`, with the notes on how they were read."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kinsim import defaults
from kinsim.arrays import Floats
from kinsim.errors import InputError, listing
from kinsim.notes import Note
from kinsim.rates import Rates
from kinsim.rates.axes import Axes
from kinsim.rates.changes import with_scaled_hazard
from kinsim.rates.inputs import daughters_per_unit
from kinsim.readers.alignment import Aligned, Extent, SexSchedules, latest
from kinsim.readers.columns import Reading
from kinsim.readers.layouts import CONDITIONAL_RATE
from kinsim.readers.saved import saved_of_men
from kinsim.readers.schedules import Schedule
from kinsim.readers.table import Table
from kinsim.sexes import FEMALE, MALE

_ABOUT_A_TABLE = re.compile(
    r"\d|table|rate|period|fertility|mortality|male|\bmen|women|sex|total|\bages?\b", re.IGNORECASE
)


def build_rates(by_sex: Sequence[SexSchedules], aligned: Aligned, given: Mapping[str, Any], reading: Reading) -> Rates:
    """With both scales applied. `given` holds the other arguments of `Rates`."""
    extent, women, survival = aligned.extent, by_sex[FEMALE], aligned.survival
    # Death rates per 1,000 leave nobody alive to give birth, so they are scaled before the rates are built.
    is_scaled_first = women.deaths.unit == "mx"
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
    arguments["name"] = _population_named(women.deaths.table) or _population_named(women.fertile.table)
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


def _population_named(table: Table) -> str:
    """By a column of countries, or else by a part of the title that is not about the table itself."""
    names = [table.cells[column][0] or "" for column in ("country", "iso3") if column in table]
    parts = [part.strip() for part in re.split(r"\t|\s*Last modified", table.title)[0].split(",")]
    names += [part for part in parts if len(parts) > 1 and len(part) <= 40 and not _ABOUT_A_TABLE.search(part)][:1]
    return max((name for name in names if not name.isdigit()), key=len, default="")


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


def notes_on_reading(by_sex: Sequence[SexSchedules], aligned: Aligned) -> list[Note]:
    women, notes = by_sex[FEMALE], list(aligned.notes)
    schedules = {"Mortality": women.deaths, "Fertility": women.fertile}
    for men in by_sex[MALE:]:
        if men.deaths is not women.deaths:
            schedules["Men's mortality"] = men.deaths
        if men.fertile is not women.fertile:
            schedules["Men's fertility"] = men.fertile
            if any(_is_borrowed(men.fertile, aligned.extent)):
                held = listing(men.fertile.years or [], most=8)
                notes.append(Note(f"{men.fertile.table.source}: outside the years {held}, the nearest of them holds."))
    origins = [_origin(role, schedule) for role, schedule in schedules.items()]
    return [*origins, *(note for schedule in schedules.values() for note in schedule.notes), *notes]


def _origin(role: str, schedule: Schedule) -> Note:
    """Which file was read as what. Its title shows up a wrong country or sex."""
    title = re.split(r"\t|\s*Last modified", schedule.table.title)[0]
    title = textwrap.shorten(title, 70, placeholder=" ...").strip(" ,")
    unit = "conditional rates by birth order" if CONDITIONAL_RATE in schedule.table else schedule.unit
    unit = "daughters for each female who reaches an age (an ecologist's mx)" if schedule.is_of_survivors else unit
    source = re.sub(r"^The (?=[\w ]+ table$)", "the ", schedule.table.source)
    return Note(f"{role}: {unit} from {source}" + (f', "{title}".' if title else "."))
