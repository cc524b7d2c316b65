"""`read_rates`: reading each input, and putting them together."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kinsim import defaults
from kinsim.arrays import Floats
from kinsim.checks import whole_number
from kinsim.errors import InputError, listing
from kinsim.file_keys import files_in
from kinsim.notes import Note, Reading, warning
from kinsim.rates import Rates
from kinsim.rates.description import long_steps_warning
from kinsim.rates.given.axes import Axes
from kinsim.rates.given.changes import note_on_scales, require_scales, with_scaled_hazard
from kinsim.rates.given.inputs import daughters_per_unit
from kinsim.readers.cells.names import COUNTRY_COLUMNS, FERTILITY_UNITS, MORTALITY_UNITS
from kinsim.readers.layout.rows import in_year
from kinsim.readers.layout.sources import Source, TableOpener
from kinsim.readers.layout.table import Table
from kinsim.readers.matrices import read_stage_only
from kinsim.readers.saved import (
    has_stage_matrices,
    is_saved_with_men,
    saved_couples,
    saved_of_men,
    saved_settings,
    saved_step,
)
from kinsim.readers.schedules.alignment import Aligned, Extent, SexSchedules, align, latest
from kinsim.readers.schedules.columns import Column, RateSources, ScheduleReader
from kinsim.readers.schedules.readings import population_named
from kinsim.readers.schedules.schedule import Schedule
from kinsim.readers.supplements.causes import read_causes
from kinsim.readers.supplements.patterns import read_pattern
from kinsim.readers.supplements.people import People, read_population
from kinsim.readers.supplements.stages import read_mothers_ages, read_moves, read_starting_structure
from kinsim.readers.supplements.unions import read_age_gaps, read_couples
from kinsim.readers.united_nations.country import FATHER_AGE_GAP, CountrySchedules, schedules_of
from kinsim.sexes import FEMALE, MALE
from kinsim.vocabulary.ages import Ages
from kinsim.vocabulary.kin import Numbers

_FORMS = (["rates"], ["mortality", "fertility"], ["matu", "matf"], ["matrix"])
_MAY_HAVE_TRAJECTORIES = {  # with the columns that tell their sheet in a workbook
    **dict.fromkeys(("rates", "mortality", "male_mortality"), (*MORTALITY_UNITS, "value", "deaths")),
    **dict.fromkeys(("fertility", "male_fertility"), (*FERTILITY_UNITS, "value", "births")),
    **dict.fromkeys(("transitions", "newborn_stages"), ("to",)),
    "causes": ("cause", "age"),
    **dict.fromkeys(("matu", "matf", "matrix"), ()),
}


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
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    mortality_unit: str | None = None,
    fertility_unit: str | None = None,
    years: Sequence[int] | None = None,
    step: int | None = None,
    keep_age_groups: bool = False,
    split_evenly: bool = False,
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
    infertile: float | None = None,
    matrix: Source = None,
    census: str | None = None,
    causes: Source = None,
    cause_scale: Mapping[str, float] | None = None,
    population: Source = None,
    trajectory: str | int | None = None,
    variant: str | None = None,
    scale_years: Numbers | None = None,
    scale_ages: Ages | None = None,
    couples: Source = None,
    age_gaps: Source = None,
    single_fertility: float | None = None,
    separation_scale: float | None = None,
) -> Rates:
    """Read rates from files, polars or pandas frames, or arrays. Print the result to see what was understood.

    Give `rates`, or `mortality` and `fertility`, or `matu` and `matf`, or `matrix`. A `country` without any of those
    means the UN's rates for both sexes from 1950 to 2100, which are downloaded once. Mortality and fertility, and
    the men's, may each be a list of inputs, in which a later one goes on where the earlier ends. Any input may be a
    `kinsim.File`, whose keys say what it is.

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
        country: Which country of the UN's rates, or of a file that has several, by its name or code.
        sheet: Which sheet of a workbook, or file of a zip archive. To tell inputs apart, give a list such as
            `["mortality=2019", "forecast.xlsx=Medium"]`.
        encoding: The code page of text that is neither UTF-8 nor marked.
        mortality_unit: What the mortality values are, if the header does not say: survival, qx, mx or lx.
        fertility_unit: Likewise: asfr, daughters or birth_probability.
        years: The years of the columns of two-dimensional arrays.
        step: Years in a step: those of a stage-only model, or the width of the age groups, or 1 to split them.
        keep_age_groups: Take the width of the age groups as the step, also for a life table with `asfr`.
        split_evenly: Where age groups are split, keep the rates constant within each. By default they are smooth.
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
            matter. This and the next four make people differ, and keep the given rates as the average.
        fertility_spread: The coefficient of variation of a lifelong factor on the hazard of a birth.
        heritability: The chance that a child has its mother's factor.
        birth_interval: The fewest years between two births.
        infertile: The share of people who can have no child. It is not inherited.
        matrix: One projection matrix, `[to, from]`, whose first row is the births.
        census: `pre`, or `post` if only those who survive a step give birth in it. A table of lx and mx implies `post`.
        causes: A table of `age, cause` and rates, deaths or shares, or with a column for each cause. They may be only
            some of the causes. This and `population` may be lists, with one input for each sex.
        cause_scale: Multiply these causes' parts of the hazard, as in `{"external": 0.5}`.
        population: People by age, and optionally sex and year, for the ages of parents in Caswell's model.
        trajectory: Which trajectory of the inputs that have a column `trajectory`. The others serve them all.
        variant: The UN's projected fertility: `low`, `medium` (the default) or `high`.
        scale_years: Limit the three scales to these years. See `Rates.scaled`.
        scale_ages: Limit them to these ages, such as `range(20, 40)` or `"50+"`.
        couples: `stylised`, a table of the yearly hazards `first_union`, `repartnering` and `separation` by age, or one
            of people by age, sex and marital status. It implies `two_sex`, and a `father_age_gap` of 3.
        age_gaps: A table of `gap, weight`, or a mapping: how often a man is so many years older than his partner.
        single_fertility: A single woman's hazard of a birth, over that of a partnered one. By default 0.05.
        separation_scale: Multiply the hazard of separation by this.
    """
    forms = _without_none(rates=rates, mortality=mortality, fertility=fertility, matu=matu, matf=matf, matrix=matrix)
    is_from_the_un, is_stage_only = country is not None and not forms, matu is not None or matrix is not None
    _require_one_form(list(forms), is_from_the_un, variant)
    is_limited = scale_years is not None or scale_ages is not None
    require_scales(fertility_scale, mortality_scale, is_limited)
    # A scale for all years and ages can be a file's unit, and is then applied as the file is read.
    scales: dict[str, Any] = {"causes": cause_scale, "years": scale_years, "ages": scale_ages}
    if is_stage_only or is_from_the_un or is_limited:
        scales |= {"fertility": fertility_scale, "mortality": mortality_scale}
        fertility_scale = mortality_scale = 1.0
    year = None if year is None else whole_number(year, "The year")
    opener = TableOpener(country, sheet, encoding, years, None if trajectory is None else str(trajectory))
    arguments = _without_none(births=births, litter_sizes=litter_sizes, female_share=female_share, census=census)
    arguments |= _without_none(father_age_gap=father_age_gap, birth_interval=birth_interval)
    arguments |= _without_none(fertility_spread=fertility_spread, heritability=heritability, infertile=infertile)
    arguments |= _without_none(single_fertility=single_fertility, separation_scale=separation_scale)
    has_couples = couples is not None and not (isinstance(couples, str) and couples == "none")
    if is_stage_only:
        if has_couples:
            raise InputError("Couples need rates by age, with no stages but parity. Leave out --couples.")
        other_files = (transitions, newborn_stages, mothers_ages, male_mortality, male_fertility, causes, population)
        if any(other is not None for other in (*other_files, cause_scale, year, country)):
            raise InputError("Matrices hold the whole model. Leave out other files, the year and the country.")
        arguments |= {"step": 1 if step is None else step, "two_sex": two_sex}
        arguments["parity_pattern"], *_ = read_pattern(parity_pattern, opener, Extent(None, 1, 1, []), year)
        return read_stage_only(forms, starting_structure, opener, arguments).scaled(**scales)

    dying = RateSources.of("mortality", rates, mortality, male_mortality, mortality_unit)
    bearing = RateSources.of("fertility", rates, fertility, male_fertility, fertility_unit)
    two_sex |= bool(dying.of_men or bearing.of_men) or father_age_gap is not None or has_couples
    if is_from_the_un:
        moves = _tables_of_moves(opener, transitions, newborn_stages, year, two_sex=True)
        reader = ScheduleReader(year, fertility_scale, mortality_scale, True, split_evenly)
        by_sex = _schedules_of_country(schedules_of(country, variant, year), dying, bearing, opener, reader)
        arguments = ({} if bearing.of_men else {"father_age_gap": FATHER_AGE_GAP}) | arguments
        women, has_steps_of_a_life_table = by_sex[FEMALE], False
    else:
        of_deaths, of_births = dying.womens(opener), bearing.womens(opener)
        two_sex |= is_saved_with_men(of_births[0].table)
        moves = _tables_of_moves(opener, transitions, newborn_stages, year, two_sex)
        step = step or saved_step(of_births[0].table)
        is_split = step is None and not (keep_age_groups or moves) and _is_split_by_default(of_deaths[0], of_births[0])
        reader = ScheduleReader(year, fertility_scale, mortality_scale, step == 1 or is_split, split_evenly)
        by_sex = [women := SexSchedules(reader.deaths(of_deaths, FEMALE), reader.births(of_births, FEMALE))]
        if two_sex:
            by_sex.append(_of_men(women, dying.mens(opener, of_deaths[0]), bearing.mens(opener, of_births[0]), reader))
        has_steps_of_a_life_table = of_deaths[0].is_life_table and of_births[0].name == "daughters"
    aligned = align(by_sex, moves.values(), step)
    extent, (notes, readings) = aligned.extent, what_is_said(by_sex, aligned)
    tables = [*(schedule.table for pair in by_sex for schedule in pair), *moves.values()]
    if has_steps_of_a_life_table and extent.step > 1 and extent.n_ages > 1:
        notes.append(long_steps_warning(extent.step))

    def add(name: str, value: Any, more_notes: Sequence[Note], more_readings: Sequence[Reading]) -> None:
        arguments[name] = value
        notes.extend(more_notes)
        readings.extend(more_readings)

    arguments = saved_settings(women.fertile, extent, keep_law=litter_sizes is None) | arguments
    if couples is None or has_couples:
        arguments = saved_couples(women.fertile, extent) | arguments
    if couples is not None:
        add("couples", *read_couples(couples, opener, extent, year))
    if age_gaps is not None:
        add("age_gaps", *read_age_gaps(age_gaps, opener))
    for name, table in moves.items():
        add(name, *read_moves(table, extent))
    if parity_pattern is not None:
        add("parity_pattern", *read_pattern(parity_pattern, opener, extent, year))
    if causes is not None:
        as_unit = mortality_scale if women.deaths.needs_scale else 1
        read = read_causes(causes, opener, extent, year, [with_scaled_hazard(own, as_unit) for own in aligned.survival])
        add("causes", read.of_women, read.notes, read.readings)
        arguments["male_causes"], tables = read.of_men, tables + read.tables
    if population is not None:
        people = People(population, opener, year=year)
        add("population", *read_population(people, extent))
        tables += people.tables.values()
    if starting_structure is not None:
        add("starting_structure", *read_starting_structure(starting_structure, opener, extent.stages))
    if mothers_ages is not None:
        add("mothers_ages", *read_mothers_ages(opener.table(mothers_ages, "mothers_ages", ["share"]), extent))

    has_pattern_file = any(reading.input == "parity pattern" for reading in readings)
    has_file_of_couples = any(reading.input == "couples" for reading in readings)
    unused_country = None if has_pattern_file or has_file_of_couples else country
    notes += notes_on_unused(unused_country, None if has_file_of_couples else year, trajectory, tables)
    arguments |= {"notes": list(dict.fromkeys(notes)), "readings": readings}
    return build_rates(by_sex, aligned, arguments, reader).scaled(**scales)


def _of_men(
    otherwise: SexSchedules, deaths: Sequence[Column], births: Sequence[Column], reader: ScheduleReader
) -> SexSchedules:
    """What men lack is the very schedule that they would `otherwise` have."""
    return SexSchedules(
        reader.deaths(deaths, MALE) if deaths else otherwise.deaths,
        reader.births(births, MALE) if births else otherwise.fertile,
    )


def _schedules_of_country(
    country: CountrySchedules, dying: RateSources, bearing: RateSources, opener: TableOpener, reader: ScheduleReader
) -> list[SexSchedules]:
    """Men may have files of their own."""
    table = country.fertility.table
    deaths, births = dying.mens(opener, Column(table, "qx", "qx")), bearing.mens(opener, Column(table, "asfr", "asfr"))
    men = _of_men(SexSchedules(country.deaths_of_men, country.fertility), deaths, births, reader)
    return [SexSchedules(country.deaths_of_women, country.fertility), men]


def _is_split_by_default(mortality: Column, fertility: Column) -> bool:
    """Age groups of a life table with age-specific rates are split into single years, unless there are moves."""
    return mortality.is_life_table and fertility.unit == "asfr" and not has_stage_matrices(fertility.table)


def _tables_of_moves(
    opener: TableOpener, transitions: Source, newborn_stages: Source, year: int | None, two_sex: bool
) -> dict[str, Table]:
    """By the argument of `Rates` that each is for."""
    sources = _without_none(transitions=transitions, newborn_stages=newborn_stages)
    tables = {name: opener.table(source, name, ["to"]) for name, source in sources.items()}
    if two_sex and transitions is not None and opener.has_both_sexes(transitions, "transitions", ["to"]):
        tables["male_transitions"] = opener.table(transitions, "transitions", ["to"], MALE)
    return {name: in_year(table, "probability", year) for name, table in tables.items()}


def _without_none(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _require_one_form(names: list[str], is_from_the_un: bool, variant: str | None) -> None:
    if variant is not None and not is_from_the_un:
        raise InputError(
            "--variant is for the UN's rates, which --country gives without files. "
            f"For the rows of a file, write FILE::where.variant={variant}"
        )
    if names not in _FORMS and not is_from_the_un:
        found = " with ".join(f"--{name}" for name in names) + (" alone" if len(names) == 1 else "")
        wanted = "Give --rates, or --mortality and --fertility, or --matu and --matf, or --matrix, or --country"
        raise InputError(f"{wanted}, not {found}." if names else f"{wanted}.")


def notes_on_unused(country: str | None, year: int | None, trajectory: object, tables: Sequence[Table]) -> list[Note]:
    """A choice that no input offers may be a mistake, such as the wrong file."""
    notes = []
    if year is not None and not any("year" in table for table in tables):
        notes.append(warning(f"No input has years, so the year {year} chooses nothing."))
    if country is not None and not any(column in table for table in tables for column in COUNTRY_COLUMNS):
        notes.append(Note(f"No input has a column of countries, so the country {country} chooses nothing."))
    if trajectory is not None and not any("trajectory" in table for table in tables):
        notes.append(warning(f"No input has trajectories, so the trajectory {trajectory} chooses nothing."))
    return notes


def trajectories_in(inputs: Mapping[str, Source], opener: TableOpener) -> list[str]:
    """Those of the inputs, by argument of `read_rates`. All that have any must have the same."""
    found: dict[str, list[str]] = {}
    for argument, wanted in _MAY_HAVE_TRAJECTORIES.items():
        for source in files_in(inputs.get(argument)):
            role = "mortality" if argument == "rates" else argument.replace("_", " ")
            if labels := opener.trajectories_in(source, role, wanted):
                found[source.name] = labels
    for (name, labels), (other_name, others) in permutations(found.items(), 2):
        if lacking := sorted(set(labels) - set(others)):
            raise InputError(
                f"{other_name} lacks the trajectories {listing(lacking, most=5)} of {name}. Give both the same ones."
            )
    return next(iter(found.values()), [])


# From aligned schedules to `Rates`, with the notes on how they were read.


def build_rates(
    by_sex: Sequence[SexSchedules], aligned: Aligned, given: Mapping[str, Any], reader: ScheduleReader
) -> Rates:
    """With both scales applied. `given` holds the other arguments of `Rates`."""
    extent, women, survival = aligned.extent, by_sex[FEMALE], aligned.survival
    # Death rates per 1,000 leave nobody alive to give birth, so they are scaled before the rates are built.
    # Otherwise, where only survivors bear, more mortality must lower F too, as `Rates.scaled` sees to.
    is_scaled_first = women.deaths.unit == "mx" and (women.deaths.needs_scale or given.get("census") != "post")
    if is_scaled_first:
        survival = [with_scaled_hazard(array, reader.mortality_scale) for array in survival]
    fertility = [
        reader.fertility_scale * (_of_steps(values, alive, given) if fertile.is_of_survivors else values)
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
    scaled_here = note_on_scales(reader.fertility_scale, reader.mortality_scale if is_scaled_first else 1.0)
    arguments |= {**given, "notes": [*given["notes"], *scaled_here]}
    built = Rates(survival[FEMALE][axes], **arguments)
    return built if is_scaled_first else built.scaled(mortality=reader.mortality_scale)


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
