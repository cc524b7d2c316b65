"""One country's schedules by single ages and years, from the UN's five-year patterns and its yearly levels.

The patterns are interpolated between the middles of their periods, split smoothly, and then scaled to each year's life
expectancy and TFR. That keeps wars and pandemics in their years.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from kinsim import defaults
from kinsim.arrays import Floats
from kinsim.errors import InputError, listing, unknown
from kinsim.file_keys import File
from kinsim.notes import Note, Reading
from kinsim.readers.cells.grids import ROW
from kinsim.readers.layout.table import Table
from kinsim.readers.schedules.age_groups import Groups, split_births, split_smoothly
from kinsim.readers.schedules.readings import figure_of
from kinsim.readers.schedules.schedule import Key, Schedule
from kinsim.readers.united_nations.download import FIRST_PROJECTED_YEAR, VARIANTS, YEARS, prospects
from kinsim.readers.united_nations.places import place_of
from kinsim.sexes import FEMALE, MALE, PEOPLE

FATHER_AGE_GAP = 3
_WIDTHS_OF_MORTALITY = np.array([1, 4] + [5] * 19)  # and then the open group
_YEARS_LIVED_BY_THE_YOUNGEST_DEAD = np.array([0.3, 1.5])  # in the first two groups
_LAST_AGE, _FIRST_FERTILE_AGE = 110, 15
_MIDDLE_OF_FIRST_PERIOD, _YEARS_IN_A_PERIOD = 1953.0, 5
_YEARS_LOST_IN_A_CRISIS = 15  # of life expectancy
_N_HALVINGS, _WIDEST_LOG_FACTOR = 40, 5.0


class CountrySchedules(NamedTuple):
    deaths_of_women: Schedule
    deaths_of_men: Schedule
    fertility: Schedule


def schedules_of(country: object, variant: str | None, year: int | None) -> CountrySchedules:
    """Of one year, or of all."""
    variant = "medium" if variant is None else variant.lower()
    if variant not in VARIANTS:
        raise unknown("variant", variant, list(VARIANTS))
    if year is not None and year not in YEARS:
        raise InputError(f"The UN's rates have no year {year}. Choose from: {listing(YEARS)}.")
    figures, years = prospects(), list(YEARS) if year is None else [year]
    place, times = place_of(country, figures), np.array(years) - YEARS[0]
    name, female_share = str(figures.names[place]), 1 / (1 + figures.boys_per_girl[place, times])
    cells = pl.DataFrame({"country": name, "year": years, "female_share": female_share}).cast(pl.String)
    table = Table(defaults.UN_RATES, {}, cells.with_row_index(ROW, 1), File(defaults.UN_RATES))

    def schedule(role: str, unit: str, values: Floats, first_age: int, whose: str, made_of: str) -> Schedule:
        ages = first_age + np.arange(values.shape[1])
        groups = Groups(np.zeros_like(ages), ages, np.ones_like(ages), ends_open=False)
        parts: dict[Key, tuple[Groups, Floats]] = {
            (each, None): (groups, by_age) for each, by_age in zip(years, values, strict=True)
        }
        made = Schedule(table, unit, years, None, parts, [], {each: each for each in years})
        rows = f"{name} (code {figures.codes[place]}), {whose}, {' to '.join(map(str, sorted({years[0], years[-1]})))}"
        made.readings.append(Reading(role, table.source, rows, made_of, figure_of(made)))
        return made

    deaths = []
    for sex, role in ((FEMALE, "mortality"), (MALE, "male mortality")):
        hazards = _yearly_hazards(np.exp(_in_years(np.log(figures.death_rates[place, :, :, sex].clip(1e-9)), years)))
        survival = _with_life_expectancy(hazards, figures.life_expectancy[place, times, sex])
        deaths.append(schedule(role, "survival", survival, 0, PEOPLE[sex], "death rates, at each year's level"))

    shares = _in_years(figures.shares_of_births[place], years)
    asfr = split_births(shares.T, np.full(shares.shape[1], 5)).T.clip(min=0)
    asfr *= (figures.tfr[place, times, list(VARIANTS).index(variant)] / asfr.sum(axis=1))[:, None]
    fertility = schedule(
        "fertility", "asfr", asfr, _FIRST_FERTILE_AGE, f"variant {variant}", "shares of each year's TFR"
    )
    fertility.notes += [Note(text) for text in _what_is_assumed(years, variant)]
    life_expectancy = figures.life_expectancy[place].mean(axis=-1)
    if year is None and life_expectancy[0] < life_expectancy[_YEARS_IN_A_PERIOD] - _YEARS_LOST_IN_A_CRISIS:
        text = f"{YEARS[0]} was a year of crisis, and its rates are taken for all the past."
        fertility.notes.append(Note(f"{text} That gives too few older kin to those who were born near it."))
    return CountrySchedules(deaths[FEMALE], deaths[MALE], fertility)


def _what_is_assumed(years: list[int], variant: str) -> list[str]:
    projected = (
        f"From {FIRST_PROJECTED_YEAR} the rates are the UN's projection, with the {variant} variant of fertility."
    )
    return [
        "Life expectancy and the TFR are the UN's for each year. The age patterns are interpolated from the five-year "
        "tables of the R package wpp2024, which are not official UN data.",
        *[projected] * (years[-1] >= FIRST_PROJECTED_YEAR),
    ]


def _in_years(by_period: Floats, years: list[int]) -> Floats:
    """`[year, age group]`, on straight lines between the middles of the periods. The first and the last go on."""
    middles = _MIDDLE_OF_FIRST_PERIOD + _YEARS_IN_A_PERIOD * np.arange(len(by_period))
    return np.column_stack([np.interp(np.array(years) + 0.5, middles, of_group) for of_group in by_period.T])


def _yearly_hazards(death_rates: Floats) -> Floats:
    """`[year, age]`, below the last age. The open group's rate holds from 100.

    A group's hazard is by the formula of Reed and Merrell (1939), except for the first two, whose deaths come early.
    """
    rates, widths = death_rates[:, :-1], _WIDTHS_OF_MORTALITY
    hazards = widths * rates + 0.008 * widths**3 * rates**2
    dying = widths[:2] * rates[:, :2] / (1 + (widths[:2] - _YEARS_LIVED_BY_THE_YOUNGEST_DEAD) * rates[:, :2])
    hazards[:, :2] = -np.log1p(-dying)
    oldest = np.repeat(death_rates[:, -1:], _LAST_AGE - widths.sum(), axis=1)
    return np.hstack([split_smoothly(hazards.T, widths).T.clip(min=0), oldest])


def _with_life_expectancy(hazards: Floats, life_expectancy: Floats) -> Floats:
    """Survival, with each year's hazards multiplied by the factor that gives its life expectancy."""
    log_factor, uncertainty = np.zeros((len(hazards), 1)), _WIDEST_LOG_FACTOR
    cumulative = hazards.cumsum(axis=1)
    for _ in range(_N_HALVINGS):
        uncertainty /= 2
        years_lived = 0.5 + np.exp(-np.exp(log_factor) * cumulative).sum(axis=1)
        log_factor[:, 0] += uncertainty * np.sign(years_lived - life_expectancy)
    return np.pad(np.exp(-np.exp(log_factor) * hazards), [(0, 0), (0, 1)])
