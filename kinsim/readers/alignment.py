"""Bringing mortality and fertility onto the same years, ages and stages, and saying how."""

from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from kinsim.arrays import Floats
from kinsim.errors import InputError, listing
from kinsim.notes import Note
from kinsim.rates import Stage
from kinsim.rates.axes import require_size
from kinsim.rates.description import LONG_LIFE
from kinsim.readers.schedules import Key, Schedule, by_class
from kinsim.readers.sources import years_of
from kinsim.readers.table import Table, matching


class Extent(NamedTuple):
    """The years, age classes and stages that the rates have."""

    years: list[int] | None
    n_ages: int
    step: int
    stages: list[Stage]

    @property
    def periods(self) -> Sequence[int | None]:
        return self.years or (None,)


def align(
    deaths: Schedule, fertile: Schedule, moves: Collection[Table], asked_step: int | None
) -> tuple[Extent, Floats, Floats, list[Note]]:
    """The extent, survival and fertility as arrays `[period, age, stage]`, and notes on the years."""
    step = deaths.step if deaths.step == fertile.step else 1
    if moves and any(groups.step != step for groups, _ in deaths.parts.values()):
        raise InputError("With transitions, mortality and fertility must have the same age groups, which set the step.")
    if fertile.unit == "birth_probability" and not (deaths.by_parity or fertile.by_parity):
        raise InputError(f"{fertile.table.source}: birth_probability is by parity. Add a parity column, or give asfr.")
    survival, fertility = dict(by_class(deaths, step)), dict(by_class(fertile, step))
    n_ages = _common_ages(deaths, fertile, survival, fertility, step)
    if n_ages > 1 and asked_step not in (None, step):
        raise InputError(f"The ages are {step} years apart, so they cannot have that step. Leave out --step.")
    step = asked_step or step
    dated = {schedule.table.source: schedule.years for schedule in (deaths, fertile) if schedule.years}
    dated |= {table.source: np.unique(years_of(table)).tolist() for table in moves if "year" in table}
    years, notes = _common_years(dated, step) if dated else (None, [])
    extent = Extent(years, n_ages, step, _common_stages(deaths, fertile))
    require_size(len(extent.periods), n_ages, len(extent.stages) or 1)
    return extent, _array(deaths, survival, extent, "edge"), _array(fertile, fertility, extent, "constant"), notes


def latest(years: Sequence[int] | None, year: int | None) -> int | None:
    """The last of the years that is not after this one."""
    return None if not years or year is None else years[bisect_right(years, year) - 1]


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
        if len(values) < n_ages and (values[-1] > 0 or deaths.stages):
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


def _common_stages(deaths: Schedule, fertile: Schedule) -> list[Stage]:
    if not (deaths.stages and fertile.stages):
        return deaths.stages or fertile.stages or []
    if len(deaths.stages) != len(fertile.stages) or places_among(deaths.stages, fertile.stages) is None:
        raise InputError(
            f"{deaths.table.source} has the stages {listing(deaths.stages, 12)}, but {fertile.table.source} has "
            f"{listing(fertile.stages, 12)}. They must be the same."
        )
    return fertile.stages


def _common_years(dated: Mapping[str, list[int]], step: int) -> tuple[list[int], list[Note]]:
    """The years that all dated inputs cover. An input with evenly spaced years holds each until its next."""
    spans = "; ".join(f"{source} has {listing(years, 8)}" for source, years in dated.items())
    spacing = {source: min((b - a for a, b in pairwise(years)), default=1) for source, years in dated.items()}
    first = max(years[0] for years in dated.values())
    last = min(years[-1] + max(spacing[source] - step, 0) for source, years in dated.items())
    last = min(last, max(years[-1] for years in dated.values()))
    if first > last:
        raise InputError(f"The inputs have no year in common: {spans}.")
    require_size((last - first) // step + 1, 1, 1)
    notes = []
    for source, years in dated.items():
        for earlier, later in pairwise(years):
            if later - earlier > spacing[source] and earlier < last and later > first:
                raise InputError(
                    f"{source} has no rates for {earlier + spacing[source]}. "
                    f"Fill the gap, or choose one --year from: {listing(years)}."
                )
        if len(years) > 1 and spacing[source] != step:
            notes.append(f"{source}: its years are {spacing[source]} apart, so each step takes the latest year so far.")
    if len({(years[0], years[-1]) for years in dated.values()}) > 1:
        notes.append(f"Only the years in common are used, {first} to {last}: {spans}.")
    return list(range(first, last + 1, step)), list(map(Note, notes))
