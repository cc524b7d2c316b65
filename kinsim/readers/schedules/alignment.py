"""Bringing each sex's mortality and fertility onto the same years, ages and stages, and saying how."""

from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from kinsim.arrays import Floats
from kinsim.errors import InputError, listing
from kinsim.notes import Note, warning
from kinsim.rates import Stage
from kinsim.rates.description import LONG_LIFE
from kinsim.rates.given.axes import require_size
from kinsim.readers.layout.rows import last_years
from kinsim.readers.layout.table import Table, matching
from kinsim.readers.schedules.schedule import Key, Schedule, by_class
from kinsim.sexes import FEMALE


class Extent(NamedTuple):
    """The years, age classes and stages that the rates have."""

    years: list[int] | None
    n_ages: int
    step: int
    stages: list[Stage]

    @property
    def periods(self) -> Sequence[int | None]:
        return self.years or (None,)


class SexSchedules(NamedTuple):
    deaths: Schedule
    fertile: Schedule


class Aligned(NamedTuple):
    """Survival and fertility are arrays `[period, age, stage]`, one for each sex."""

    extent: Extent
    survival: list[Floats]
    fertility: list[Floats]
    notes: list[Note]


def align(by_sex: Sequence[SexSchedules], moves: Collection[Table], asked_step: int | None) -> Aligned:
    """Men's fertility sets no limit on the years: outside its own, the nearest holds."""
    schedules = [schedule for of_one_sex in by_sex for schedule in of_one_sex]
    step = _common_step(schedules, by_sex, bool(moves))
    survival = [dict(by_class(deaths, step)) for deaths, _ in by_sex]
    fertility = [dict(by_class(fertile, step)) for _, fertile in by_sex]
    n_ages_by_sex = [_common_ages(*by_sex[sex], survival[sex], fertility[sex], step) for sex in range(len(by_sex))]
    n_ages = _ages_of_both_sexes(by_sex, n_ages_by_sex, step)
    if n_ages > 1 and asked_step not in (None, step):
        raise InputError(f"The ages of these rates go in steps of {step}, not {asked_step}. Leave out --step.")
    step = asked_step or step

    limiting = [by_sex[FEMALE].fertile, *(deaths for deaths, _ in by_sex)]
    dated = _years_by_source([schedule for schedule in schedules if any(schedule is other for other in limiting)])
    dated |= {table.source: last_years(table) for table in moves if "year" in table}
    dated = dated or _years_by_source(schedules)
    years, notes = _common_years(dated, step) if dated else (None, [])
    extent = Extent(years, n_ages, step, _common_stages(schedules))
    require_size(len(extent.periods), n_ages, len(extent.stages) or 1)
    return Aligned(
        extent,
        [_array(deaths, parts, extent, "edge") for (deaths, _), parts in zip(by_sex, survival, strict=True)],
        [_array(fertile, parts, extent, "constant") for (_, fertile), parts in zip(by_sex, fertility, strict=True)],
        notes,
    )


def _common_step(schedules: Sequence[Schedule], by_sex: Sequence[SexSchedules], has_moves: bool) -> int:
    steps = {schedule.step for schedule in schedules}
    step = steps.pop() if len(steps) == 1 else 1
    for deaths, fertile in by_sex:
        if has_moves and any(groups.step != step for groups, _ in deaths.parts.values()):
            raise InputError(
                "With transitions, mortality and fertility must have the same age groups, which set the step."
            )
        if fertile.unit == "birth_probability" and not any(schedule.by_parity for schedule in schedules):
            raise InputError(
                f"{fertile.table.source}: birth_probability is by parity. Add a parity column, or give asfr."
            )
    return step


def _ages_of_both_sexes(by_sex: Sequence[SexSchedules], n_ages_by_sex: Sequence[int], step: int) -> int:
    """The longer table's. The shorter one must say what comes after its end, by closing or by an open group."""
    most = max(n_ages_by_sex)
    for (deaths, _), n_ages in zip(by_sex, n_ages_by_sex, strict=True):
        if n_ages < most and any(
            survival[-1] > 0 and not groups.ends_open for groups, survival in deaths.parts.values()
        ):
            last = (n_ages - 1) * step
            raise InputError(
                f"{deaths.table.source} ends at age {last}, but the other sex's rates go on to {(most - 1) * step}. "
                f"Add the older ages, or write the last as {last}+ if its rates go on."
            )
    return most


def _years_by_source(schedules: Sequence[Schedule]) -> dict[str, dict[int, int]]:
    """One file may hold other years for men than for women."""
    dated: dict[str, dict[int, int]] = {}
    for source, years in ((schedule.table.source, schedule.last_years) for schedule in schedules if schedule.years):
        dated[source if dated.get(source) in (None, years) else f"{source} (men)"] = years
    return dated


def latest(years: Sequence[int] | None, year: int | None) -> int | None:
    """The last of the years that is not after this one, or else the first."""
    return None if not years or year is None else years[max(bisect_right(years, year) - 1, 0)]


def notes_on_years(source: str, held: Mapping[int, int], extent: Extent) -> list[Note]:
    """For a further table, whose years each map to the last for which they hold."""
    if not (held and extent.years):
        return []
    first, last = min(held), max(held.values())
    is_covered = first <= extent.years[0] and extent.years[-1] <= last
    return [] if is_covered else [Note(f"{source}: outside {first} to {last}, its nearest year holds.")]


def summed_by_class(by_year: Floats, extent: Extent) -> Floats:
    """Counts by single years of age, on the first axis. The last class takes all who are older."""
    sums = np.zeros((extent.n_ages, *by_year.shape[1:]))
    np.add.at(sums, np.minimum(np.arange(len(by_year)) // extent.step, extent.n_ages - 1), by_year)
    return sums


def places_among(stages: Sequence[Stage], wanted: Sequence[Stage]) -> list[int] | None:
    """Where each wanted stage is; None unless each is there exactly once."""
    names = [str(stage) for stage in stages]
    found = [matching(names, str(stage)) for stage in wanted]
    places = [names.index(matches[0]) for matches in found if len(matches) == 1]
    return places if len(set(places)) == len(wanted) else None


def _array(
    schedule: Schedule, parts: Mapping[Key, Floats], extent: Extent, padding: Literal["edge", "constant"]
) -> Floats:
    """A schedule without years or stages holds for all. `padding` fills the ages after its last."""
    values = np.empty((len(extent.periods), extent.n_ages, len(extent.stages) or 1))
    places = places_among(schedule.stages or [], extent.stages) or [0] * values.shape[2]
    for period, year in enumerate(extent.periods):
        for stage, place in enumerate(places):
            part = parts[latest(schedule.years, year), schedule.stage_keys[place]][: extent.n_ages]
            missing = extent.n_ages - len(part)
            values[period, :, stage] = np.pad(part, (0, missing), padding) if missing else part
    return values


def _common_ages(
    deaths: Schedule, fertile: Schedule, survival: Mapping[Key, Floats], fertility: Mapping[Key, Floats], step: int
) -> int:
    """The number of age classes: those of mortality, unless fertility goes on beyond an open table."""
    n_ages = max(map(len, survival.values()))
    n_fertile = max(int(np.flatnonzero(values).max(initial=-1)) + 1 for values in fertility.values())
    for (year, stage), values in survival.items():
        ends_open = deaths.parts[year, stage][0].ends_open
        if len(values) < n_ages and (values[-1] > 0 or deaths.stages) and not ends_open:
            whose = ", ".join(f"{name} {key}" for name, key in (("year", year), ("stage", stage)) if key is not None)
            raise InputError(f"{deaths.table.source}: age {len(values) * step} is missing for {whose}. Add its rows.")
    if n_fertile > n_ages:
        if not any(values[-1] for values in survival.values()):
            raise InputError(
                f"{fertile.table.source} has births at age {(n_fertile - 1) * step}, but everyone in "
                f"{deaths.table.source} has died by {n_ages * step}. Are they for the same population?"
            )
        deaths.note(f"it ends at age {(n_ages - 1) * step}, before fertility does; its last survival goes on.")
        n_ages = n_fertile + 1
    if step == 1 and LONG_LIFE <= n_fertile < n_ages and any(values[0] for values in fertility.values()):
        fertile.note("there are births at age 0. An array starts at that age, so pad it with zeros.", is_warning=True)
    covered = {(groups.start[0], groups.start[-1] + groups.width[-1] - 1) for groups, _ in fertile.parts.values()}
    first, last = min(start for start, _ in covered), max(end for _, end in covered)
    if len(covered) > 1:
        fertile.note("some years or stages cover fewer ages than others; their fertility is 0 at the rest.")
    if first > 0 or last < (n_ages - 1) * step:
        fertile.note(f"fertility is 0 outside the ages given, {first} to {last}.")
    return n_ages


def _common_stages(schedules: Sequence[Schedule]) -> list[Stage]:
    """In the order of the women's fertility, if it has any."""
    staged = [(schedule.table.source, schedule.stages) for schedule in schedules if schedule.stages]
    for (source, stages), (other_source, others) in pairwise(staged):
        if len(stages) != len(others) or places_among(stages, others) is None:
            raise InputError(
                f"{source} has the stages {listing(stages, 12)}, but {other_source} has "
                f"{listing(others, 12)}. They must be the same."
            )
    return schedules[1].stages or (staged[0][1] if staged else [])


def _common_years(dated: Mapping[str, dict[int, int]], step: int) -> tuple[list[int], list[Note]]:
    """The years that all dated inputs cover. Each input maps its years to the last for which they hold."""
    spans = "; ".join(f"{listing(list(years), 8)} in {source}" for source, years in dated.items())
    first = max(min(years) for years in dated.values())
    last = min(max(max(years.values()) - step + 1, max(years)) for years in dated.values())
    last = min(last, max(max(years) for years in dated.values()))
    if first > last:
        raise InputError(f"The inputs have no year in common: {spans}.")
    require_size((last - first) // step + 1, 1, 1)
    notes, warnings = [], []
    for source, years in dated.items():
        gaps = (range(max(years[earlier] + 1, first), min(later, last + 1)) for earlier, later in pairwise(years))
        if missing := [year for gap in gaps for year in gap]:
            warnings.append(f"{source} has no rates for {listing(missing, 8)}, so each year holds until the next.")
        spacings = [later - earlier for earlier, later in pairwise(years) if later <= years[earlier] + 1]
        if (spacing := max(spacings, default=step)) != step:
            notes.append(f"{source}: its years are {spacing} apart, so each step takes the latest year so far.")
    if len({(min(years), max(years)) for years in dated.values()}) > 1:
        notes.append(f"Only the years in common are used, {first} to {last}: {spans}.")
    return list(range(first, last + 1, step)), [*map(warning, warnings), *map(Note, notes)]
