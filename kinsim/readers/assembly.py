"""`read_rates`: reading each input, and putting them together."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kinsim import defaults
from kinsim.checks import whole_number
from kinsim.errors import InputError, listing
from kinsim.notes import Note, warning
from kinsim.rates import Rates
from kinsim.rates.axes import Axes
from kinsim.rates.changes import require_scales, with_scaled_hazard
from kinsim.rates.description import long_steps_warning
from kinsim.rates.inputs import daughters_per_unit
from kinsim.readers.alignment import Aligned, Extent, SexSchedules, align, latest
from kinsim.readers.columns import Column, RateSources
from kinsim.readers.layouts import CONDITIONAL_RATE
from kinsim.readers.matrices import read_stage_only
from kinsim.readers.names import COUNTRY_COLUMNS
from kinsim.readers.patterns import read_pattern
from kinsim.readers.saved import has_stage_matrices, is_saved_with_men, saved_of_men, saved_settings, saved_step
from kinsim.readers.schedules import Schedule, read_fertility, read_mortality
from kinsim.readers.sources import Source, TableOpener, in_nearest_year, in_year, is_path
from kinsim.readers.stages import read_mothers_ages, read_moves, read_starting_structure
from kinsim.readers.table import Table
from kinsim.sexes import FEMALE, MALE


def read_rates(
    rates: Source = None,
    *,
    mortality: Source = None,
    fertility: Source = None,
    matu: Source = None,
    matf: Source = None,
    transitions: Source = None,
    newborn_stages: Source = None,
    starting_structure: Source = None,
    mothers_ages: Source = None,
    year: int | None = None,
    country: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    mortality_unit: str | None = None,
    fertility_unit: str | None = None,
    years: Sequence[int] | None = None,
    step: int | None = None,
    keep_age_groups: bool = False,
    births: str | None = None,
    litter_sizes: ArrayLike | None = None,
    female_share: ArrayLike | None = None,
    fertility_scale: float = 1.0,
    mortality_scale: float = 1.0,
    two_sex: bool = False,
    male_mortality: Source = None,
    male_fertility: Source = None,
    father_age_gap: float | None = None,
    parity_pattern: Source = None,
    fertility_spread: float | None = None,
    heritability: float | None = None,
    birth_interval: float | None = None,
) -> Rates:
    """Read rates from files, polars or pandas frames, or arrays. Print the result to see what was understood.

    Give `rates`, or `mortality` and `fertility`, or `matu` and `matf`.

    Args:
        rates: A tidy table with both mortality and fertility.
        mortality: A life table, death rates or survival probabilities.
        fertility: Age-specific rates, or rates by parity.
        matu: A stage-only model's matrix of survival and transitions, `[to, from]`.
        matf: Its matrix of daughters.
        transitions: A table of `age, from, to, probability`, and optionally `year` and `sex`.
        newborn_stages: A table of `from, to, probability`: a child's stage, given its mother's.
        starting_structure: A table of `stage, share`, or a mapping: the shares of births, where not unique.
        mothers_ages: A table of `age, share`: measured ages of mothers, for Caswell's model.
        year: Take this year, and hold its rates constant. Without it, all years are kept.
        country: Which country of a file that has several, by its name or code there.
        sheet: Which sheet of a workbook, or file of a zip archive.
        encoding: The code page of text that is neither UTF-8 nor marked.
        mortality_unit: What the mortality values are, if the header does not say: survival, qx, mx or lx.
        fertility_unit: Likewise: asfr, daughters or birth_probability.
        years: The years of the columns of two-dimensional arrays.
        step: Years in a step: those of a stage-only model, or the width of the age groups, or 1 to split them.
        keep_age_groups: Take the width of the age groups as the step, also for a life table with `asfr`.
        births: The birth law: `parity`, `bernoulli`, `poisson` or `litter`.
        litter_sizes: Probabilities of 1, 2, ... children in a litter.
        female_share: Share of births that are daughters. By default the table's own, or 1/2.04.
        fertility_scale: Multiply fertility by this.
        mortality_scale: Multiply the hazard of death by this.
        two_sex: Follow men too. Any of the next three implies it.
        male_mortality: Without it, the men in the table of mortality; failing that the women's, with a warning.
        male_fertility: Without it, the men in the table of fertility; failing that the women's. Outside its
            years, the nearest year holds.
        father_age_gap: Years by which men who take the women's fertility have it later.
        parity_pattern: An HFD `mi` or `pft` file of any country, or `stylised`. Only its ratios between parities
            matter. This and the next three make people differ, and keep the given rates as the average.
        fertility_spread: The coefficient of variation of a lifelong factor on the hazard of a birth.
        heritability: The chance that a child has its mother's factor.
        birth_interval: The fewest years between two births.
    """
    _require_one_form(rates=rates, mortality=mortality, fertility=fertility, matu=matu, matf=matf)
    require_scales(fertility_scale, mortality_scale)
    year = None if year is None else whole_number(year, "The year")
    opener = TableOpener(country, sheet, encoding, years)
    arguments = _without_none(
        births=births, litter_sizes=litter_sizes, female_share=female_share, father_age_gap=father_age_gap
    )
    arguments |= _without_none(
        fertility_spread=fertility_spread, heritability=heritability, birth_interval=birth_interval
    )
    if matu is not None:
        others = (transitions, newborn_stages, mothers_ages, male_mortality, male_fertility, year, country)
        if any(other is not None for other in others):
            raise InputError("--matu and --matf hold the whole model. Leave out other files, the year and the country.")
        arguments |= {"step": 1 if step is None else step, "two_sex": two_sex}
        arguments["parity_pattern"], _ = read_pattern(parity_pattern, opener, Extent(None, 1, 1, []), year)
        built = read_stage_only(matu, matf, starting_structure, opener, arguments)
        return built.scaled(fertility=fertility_scale, mortality=mortality_scale)

    dying = RateSources("mortality", rates if mortality is None else mortality, male_mortality, mortality_unit)
    bearing = RateSources("fertility", rates if fertility is None else fertility, male_fertility, fertility_unit)
    women = _Columns(dying.womens(opener), bearing.womens(opener))
    two_sex |= is_saved_with_men(women.fertility.table)
    two_sex |= any(given is not None for given in (male_mortality, male_fertility, father_age_gap))
    men = (dying.mens(opener, women.mortality), bearing.mens(opener, women.fertility)) if two_sex else (None, None)
    moves = _tables_of_moves(opener, transitions, newborn_stages, year, two_sex)

    step = step or saved_step(women.fertility.table)
    has_moves = bool(moves) or has_stage_matrices(women.fertility.table)
    is_split_by_default = women.mortality.is_life_table and women.fertility.unit == "asfr"
    in_single_years = step == 1 or (step is None and is_split_by_default and not (keep_age_groups or has_moves))
    reading = _Reading(year, fertility_scale, mortality_scale, in_single_years)
    by_sex = [reading.schedules_of_women(women)]
    by_sex += [reading.schedules_of_men(*men, by_sex[FEMALE])] if two_sex else []
    aligned = align(by_sex, moves.values(), step)

    extent, notes = aligned.extent, _notes_on_reading(by_sex, aligned)
    if women.mortality.is_life_table and women.fertility.unit == "daughters" and extent.step > 1 and extent.n_ages > 1:
        notes.append(long_steps_warning(extent.step))
    arguments = saved_settings(by_sex[FEMALE].fertile, extent, keep_law=litter_sizes is None) | arguments
    for name, table in moves.items():
        arguments[name], more = read_moves(table, extent)
        notes += more
    if parity_pattern is not None:
        arguments["parity_pattern"], more = read_pattern(parity_pattern, opener, extent, year)
        notes += more
    if starting_structure is not None:
        arguments["starting_structure"] = read_starting_structure(starting_structure, opener, extent.stages)
    if mothers_ages is not None:
        arguments["mothers_ages"] = read_mothers_ages(opener.table(mothers_ages, "mothers_ages", ["share"]), extent)
    notes += _unused(
        None if is_path(parity_pattern) else country,
        year,
        [*(schedule.table for pair in by_sex for schedule in pair), *moves.values()],
    )
    return _assembled(by_sex, aligned, arguments | {"notes": list(dict.fromkeys(notes))}, reading)


class _Columns(NamedTuple):
    mortality: Column
    fertility: Column


class _Reading(NamedTuple):
    """The choices by which columns become schedules."""

    year: int | None
    fertility_scale: float
    mortality_scale: float
    in_single_years: bool

    def schedules_of_women(self, columns: _Columns) -> SexSchedules:
        deaths, (table, name, unit) = self._deaths(columns.mortality), columns.fertility
        return SexSchedules(deaths, read_fertility(in_year(table, name, self.year), name, unit, self.fertility_scale))

    def schedules_of_men(self, mortality: Column | None, fertility: Column | None, women: SexSchedules) -> SexSchedules:
        """What men lack is the women's very schedule."""
        men = women if mortality is None else women._replace(deaths=self._deaths(mortality))
        if fertility is None:
            return men
        table = in_nearest_year(fertility.table, fertility.name, self.year)
        return men._replace(fertile=read_fertility(table, fertility.name, fertility.unit, self.fertility_scale))

    def _deaths(self, column: Column) -> Schedule:
        table = in_year(column.table, column.name, self.year)
        return read_mortality(table, column.name, column.unit, self.mortality_scale, self.in_single_years)


def _tables_of_moves(
    opener: TableOpener, transitions: Source, newborn_stages: Source, year: int | None, two_sex: bool
) -> dict[str, Table]:
    """By the argument of `Rates` that each is for."""
    sources = _without_none(transitions=transitions, newborn_stages=newborn_stages)
    tables = {name: opener.table(source, name, ["to"]) for name, source in sources.items()}
    if two_sex and transitions is not None and opener.has_both_sexes(transitions, "transitions", ["to"]):
        tables["male_transitions"] = opener.table(transitions, "transitions", ["to"], MALE)
    return {name: in_year(table, "probability", year) for name, table in tables.items()}


def _assembled(
    by_sex: Sequence[SexSchedules], aligned: Aligned, arguments: Mapping[str, Any], reading: _Reading
) -> Rates:
    """The rates, with both scales applied."""
    extent, women = aligned.extent, by_sex[FEMALE]
    axes = (slice(None) if extent.years else 0, slice(None), slice(None) if extent.stages else 0)
    survival = [array[axes] for array in aligned.survival]
    # Death rates per 1,000 leave nobody alive to give birth, so they are scaled before the rates are built.
    is_scaled_first = women.deaths.unit == "mx"
    if is_scaled_first:
        survival = [with_scaled_hazard(array, reading.mortality_scale) for array in survival]
    by_parity = any(schedule.by_parity for pair in by_sex for schedule in pair)
    layout: dict[str, Any] = {
        "stages": extent.stages or None,
        "years": extent.years,
        "step": extent.step,
        "by_parity": by_parity,
    }
    rates: dict[str, Any] = {women.fertile.unit: aligned.fertility[FEMALE][axes] * reading.fertility_scale}

    for men in by_sex[MALE:]:
        rates |= {"two_sex": True, "male_survival": None if men.deaths is women.deaths else survival[MALE]}
        if men.fertile is not women.fertile:
            shares = Axes.of(survival[FEMALE], *layout.values()).share(
                arguments.get("female_share", defaults.FEMALE_SHARE)
            )
            his, hers = (
                daughters_per_unit(fertile.unit, shares, extent.step) for fertile in (men.fertile, women.fertile)
            )
            rates["male_fertility"] = (aligned.fertility[MALE] * (his / hers))[axes] * reading.fertility_scale
            rates["borrowed_male_fertility"] = _is_borrowed(men.fertile, extent)
            rates |= saved_of_men(men.fertile, extent)
    built = Rates(survival[FEMALE], **layout | rates | dict(arguments))
    return built if is_scaled_first else built.scaled(mortality=reading.mortality_scale)


def _is_borrowed(fertile: Schedule, extent: Extent) -> list[bool]:
    """Whether each period takes the rates of a year that does not cover it."""
    if not (fertile.years and extent.years):
        return [False]
    spacing = min(np.diff(fertile.years), default=1)
    return [not 0 <= year - (latest(fertile.years, year) or 0) < spacing for year in extent.years]


def _notes_on_reading(by_sex: Sequence[SexSchedules], aligned: Aligned) -> list[Note]:
    women = by_sex[FEMALE]
    schedules = {"Mortality": women.deaths, "Fertility": women.fertile}
    notes = list(aligned.notes)
    for men in by_sex[MALE:]:
        schedules |= {
            f"Men's {role.lower()}": his
            for (role, hers), his in zip(schedules.items(), men, strict=True)
            if his is not hers
        }
        if men.fertile is not women.fertile and any(_is_borrowed(men.fertile, aligned.extent)):
            held = listing(men.fertile.years or [], most=8)
            notes.append(Note(f"{men.fertile.table.source}: outside the years {held}, the nearest of them holds."))
    origins = [_origin(role, schedule) for role, schedule in schedules.items()]
    return [*origins, *(note for schedule in schedules.values() for note in schedule.notes), *notes]


def _without_none(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _require_one_form(**sources: Source) -> None:
    names = list(_without_none(**sources))
    if names not in (["rates"], ["mortality", "fertility"], ["matu", "matf"]):
        found = " with ".join(f"--{name}" for name in names) + (" alone" if len(names) == 1 else "")
        wanted = "Give --rates, or --mortality and --fertility, or --matu and --matf"
        raise InputError(f"{wanted}, not {found}." if names else f"{wanted}.")


def _origin(role: str, schedule: Schedule) -> Note:
    """Which file was read as what. Its title shows up a wrong country or sex."""
    title = re.split(r"\t|\s*Last modified", schedule.table.title)[0]
    title = textwrap.shorten(title, 70, placeholder=" ...").strip(" ,")
    unit = "conditional rates by birth order" if CONDITIONAL_RATE in schedule.table else schedule.unit
    source = re.sub(r"^The (?=[\w ]+ table$)", "the ", schedule.table.source)
    return Note(f"{role}: {unit} from {source}" + (f', "{title}".' if title else "."))


def _unused(country: str | None, year: int | None, tables: list[Table]) -> list[Note]:
    """A choice that no input offers may be a mistake, such as the wrong file."""
    notes = []
    if year is not None and not any("year" in table for table in tables):
        notes.append(warning(f"No input has years, so the year {year} chooses nothing."))
    if country is not None and not any(column in table for table in tables for column in COUNTRY_COLUMNS):
        notes.append(Note(f"No input has a column of countries, so the country {country} chooses nothing."))
    return notes
