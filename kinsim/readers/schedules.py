"""From a tidy table to survival or fertility by year, stage and age."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from kinsim.arrays import Floats, Integers, divide
from kinsim.errors import InputError, listing
from kinsim.notes import Note
from kinsim.rates import Stage
from kinsim.rates.axes import require_size
from kinsim.rates.description import LONG_LIFE
from kinsim.readers.age_groups import Groups, arrange, parse_ages
from kinsim.readers.layouts import CONDITIONAL_RATE, OPTIONAL
from kinsim.readers.names import MORTALITY_UNITS
from kinsim.readers.sources import years_of
from kinsim.readers.table import Table

FEW_SURVIVORS = 0.01  # where fewer are left, a table may be closed
_LATE_MATURITY = 8  # a first fertile age that rules out a fast life cycle
_HIGHEST_DEATH_RATE = 10

Key = tuple[int | None, Stage | None]  # a year and a stage, each None where the table has none


@dataclass
class Schedule:
    """Values for each (year, stage) by age group."""

    table: Table
    unit: str
    years: list[int] | None
    stages: list[Stage] | None
    parts: dict[Key, tuple[Groups, Floats]]
    notes: list[Note]
    in_single_years: bool = False  # whether even groups of one width are to be split

    @property
    def by_parity(self) -> bool:
        return "parity" in self.table

    @property
    def stage_keys(self) -> Sequence[Stage | None]:
        return self.stages or (None,)

    @property
    def step(self) -> int:
        steps = {groups.step for groups, _ in self.parts.values()}
        return steps.pop() if len(steps) == 1 and not self.in_single_years else 1

    def note(self, text: str, is_warning: bool = False) -> None:
        """Say something once, however many years and stages it holds for."""
        if (note := Note(f"{self.table.source}: {text}", is_warning)) not in self.notes:
            self.notes.append(note)


def typed_labels(labels: Sequence[str]) -> list[Stage]:
    """Whole numbers if all labels are; otherwise text."""
    if all(re.fullmatch(r"-?(0|[1-9]\d{0,8})", label) for label in labels):
        return [int(label) for label in labels]
    return list(labels)


def _stage_labels(table: Table, column: str) -> list[str]:
    """Labels that differ only in case are one stage, in its commonest spelling, unless they share an age and year."""
    labels = table.labels(column)
    spellings = {label.casefold(): label for label, _ in sorted(Counter(labels).items(), key=lambda item: item[::-1])}
    if len(spellings) == len(set(labels)):
        return labels
    merged = pl.Series("merged", [spellings[label.casefold()] for label in labels])
    clash = table.cells.select("^(age|year)$", merged).is_duplicated().any()
    return labels if clash else merged.to_list()


def _stages(table: Table, column: str, labels: list[str]) -> list[Stage]:
    """In the order of `stage_order` if there is one, or else sorted, so that the order of rows has no effect."""
    ranks = dict(zip(labels, table.numbers("stage_order"), strict=True)) if "stage_order" in table else {}

    def natural(label: str) -> tuple[float, list[object], str]:
        parts = re.split(r"([0-9]{1,18})", label.casefold())
        return (ranks.get(label, 0), [int(part) if place % 2 else part for place, part in enumerate(parts)], label)

    stages = typed_labels(sorted(set(labels), key=natural))
    if column == "parity" and [str(stage).rstrip("+") for stage in stages] != [str(n) for n in range(len(stages))]:
        raise InputError(f"{table.source} has the parities {listing(stages, 12)}. They must be 0, 1, 2, ... in full.")
    return stages


def by_year_and_stage(table: Table, unit: str, values: Floats) -> Schedule:
    """Split a table by year and stage, and put each part in order of age."""
    if "stage" in table and "parity" in table:
        raise InputError(f"{table.source} has both stage and parity. Keep one of the two columns.")
    column = next((name for name in ("stage", "parity") if name in table), None)
    labels = _stage_labels(table, column) if column else []
    stages = _stages(table, column, labels) if column else None
    blank: Sequence[None] = [None] * len(table)
    row_years = years_of(table).tolist() if "year" in table else []
    years = sorted(set(row_years)) or None
    require_size(len(years or [0]), 1, len(stages or [0]))
    rows: dict[Key, list[int]] = {}
    for row, key in enumerate(zip(row_years or blank, typed_labels(labels) or blank, strict=True)):
        rows.setdefault(key, []).append(row)
    ages, known = parse_ages(table), ~np.isnan(values)
    schedule = Schedule(table, unit, years, stages, {}, list(table.notes))
    for year in years or blank[:1]:
        for stage in schedule.stage_keys:
            whose = (f" for {column} {stage}" if column else "") + (f" in {year}" if years else "")
            if (year, stage) not in rows:
                raise InputError(f"{table.source} has no rows{whose}. Every year needs every stage.")
            groups = arrange(table, ages, np.array(rows[year, stage]), known, whose)
            schedule.parts[year, stage] = (groups, values[groups.rows])
    return schedule


def _flagged(table: Table, rows: Integers) -> np.ndarray:
    return np.isin(np.arange(len(table)), rows)


def read_mortality(table: Table, column: str, unit: str, scale: float, in_single_years: bool) -> Schedule:
    """The survival through each age group. `scale` is only for judging whether it is believable."""
    values = table.numbers(column, missing_allowed=True)
    if unit in ("survival", "qx"):
        table.refuse(values < 0, column, "A probability must be from 0 to 1.")
        hint = "Per cent or per 1,000? Divide by 100 or 1,000." if column != "value" else _name_the_unit()
        table.refuse(values > 1, column, f"A probability must be from 0 to 1. {hint}")
    else:
        table.refuse(values < 0, column, "It cannot be negative.")
    if unit == "mx":
        fault = "Rates per 1,000? Divide by 1,000, or give --mortality-scale 0.001."
        table.refuse(values * scale > _HIGHEST_DEATH_RATE, column, fault)
    if column == "survival" and "qx" in table:
        mismatch = np.abs(values + table.numbers("qx", missing_allowed=True) - 1) > 1e-3
        table.refuse(mismatch, column, "That is not 1 - qx. Remove the column that is wrong.")
    schedule = by_year_and_stage(table, unit, values)
    schedule.in_single_years = in_single_years
    remaining = _years_remaining(table) if unit != "mx" else None
    for key, (groups, by_age) in schedule.parts.items():
        if groups.start[0] != 0:
            raise InputError(
                f"{table.at(groups.rows[0])}: mortality starts at age {groups.start[0]}. It must start at 0."
            )
        survival = _survival(table, column, unit, groups, by_age)
        _require_believable(table, column, unit, groups, survival, scale)
        if unit == "survival" and groups.start[-1] >= LONG_LIFE and _looks_cumulative(by_age):
            schedule.note(
                "survival only falls with age. If it is from birth, give --mortality-unit lx.", is_warning=True
            )
        schedule.parts[key] = (groups, _closed(schedule, column, groups, survival, remaining))
    return schedule


def _looks_cumulative(survival: Floats) -> bool:
    """Survival from birth never rises. Taken step by step, it leaves nobody for the last quarter of the table."""
    falls = -np.diff(survival)
    return bool((falls >= 0).all() and (falls > 0).mean() > 0.5 and survival[: 3 * len(survival) // 4].prod() < 0.01)


def _name_the_unit() -> str:
    return f"Say what the values are with --mortality-unit: {listing(MORTALITY_UNITS)}."


def _years_remaining(table: Table) -> Floats | None:
    """Each row's life expectancy if it were an open group."""
    if "ex" in table:
        return table.numbers("ex", missing_allowed=True)
    return divide(1.0, table.numbers("mx", missing_allowed=True), otherwise=np.nan) if "mx" in table else None


def _survival(table: Table, column: str, unit: str, groups: Groups, by_age: Floats) -> Floats:
    if unit == "lx":
        if table.header.get(column, "").startswith("L") and by_age[0] > 0 and np.log10(by_age[0]) % 1:
            fault = "Lx is years lived, not survivors. Give lx, qx or mx; if these are survivors, name the column lx."
            table.refuse(_flagged(table, groups.rows[0]), column, fault)
        table.refuse(_flagged(table, groups.rows[1:][np.diff(by_age) > 0]), column, "Survivors cannot rise with age.")
        survival = np.append(divide(by_age[1:], by_age[:-1]), 0.0)
        if len(by_age) > 1 and by_age[-1] > FEW_SURVIVORS * by_age[0] and not groups.ends_open:
            survival[-1] = survival[-2] ** (groups.width[-1] / groups.width[-2])
        table.refuse(_flagged(table, groups.rows[np.isnan(by_age)]), column, "Fill it in.")
        return survival
    return {"survival": by_age, "qx": 1 - by_age}[unit] if unit != "mx" else np.exp(-by_age * groups.width)


def _require_believable(table: Table, column: str, unit: str, groups: Groups, survival: Floats, scale: float) -> None:
    """Over decades of age, most of those alive cannot die every year."""
    known = np.flatnonzero(~np.isnan(survival))
    yearly = survival[known] ** (scale / groups.width[known])
    first_half = survival[known][: len(known) // 2] ** scale
    if groups.start[-1] < LONG_LIFE or not len(first_half) or min(np.median(yearly), np.median(first_half) * 2) > 0.5:
        return
    if column == "value":
        fault = f"Most would die every year. Are these qx or mx? {_name_the_unit()}"
    elif unit == "mx":
        fault = "Most would die every year. Rates per 1,000? Divide by 1,000, or give --mortality-scale 0.001."
    else:
        other = "survival" if unit == "qx" else "qx"
        fault = f"Most would die every year. If these are {other}, rename the column or give --mortality-unit {other}."
    table.refuse(_flagged(table, groups.rows[known[len(known) // 4]]), column, fault)


def _closed(schedule: Schedule, column: str, groups: Groups, survival: Floats, remaining: Floats | None) -> Floats:
    """Settle the end of a table: gaps among the very oldest, and an open group that many reach."""
    survival = survival.copy()
    reaching = np.append(1, np.cumprod(np.nan_to_num(survival)))[:-1]
    if len(missing := np.flatnonzero(np.isnan(survival))):
        first = missing[0]
        if schedule.unit != "mx" or reaching[first] > FEW_SURVIVORS:
            schedule.table.refuse(_flagged(schedule.table, groups.rows[first]), column, "Fill it in.")
        survival[first:] = 0
        schedule.note("death rates are missing at ages that under 1% reach, so the table is closed at the first.")
    elif schedule.unit == "mx" and survival[-1] == 1 and reaching[-1] <= FEW_SURVIVORS:
        survival[-1] = 0
        schedule.note("the last age has no deaths and under 1% reach it, so the table is closed there.")
    elif survival[-1] == 0 and reaching[-1] > FEW_SURVIVORS and (groups.ends_open or remaining is not None):
        years, width = np.nan if remaining is None else remaining[groups.rows[-1]], groups.width[-1]
        if years > 0.5:
            step = width if groups.step > 1 and not schedule.in_single_years else 1
            survival[-1] = max((years - step / 2) / (years + step / 2), 0) ** (width / step)
            schedule.note(
                f"the open group {groups.start[-1]}+ has the constant survival that keeps its life expectancy."
            )
        else:
            schedule.note(
                f"all who reach age {groups.start[-1]} die within a step. Add a column ex to keep them alive."
            )
    return survival


def read_fertility(table: Table, column: str, unit: str, scale: float) -> Schedule:
    """Fertility in each age group. `scale` is only for judging whether it is believable."""
    values = table.numbers(column, missing_allowed=True)
    table.refuse(values < 0, column, "It cannot be negative.")
    if column == CONDITIONAL_RATE:
        values = (values / (1 + values / 2)).clip(max=1)  # Caswell (2020), equation 37
    elif unit == "birth_probability":
        table.refuse(values > 1, column, "A probability must be from 0 to 1. Per cent? Divide by 100.")
    schedule = by_year_and_stage(table, unit, values)
    optional = table.cells[OPTIONAL].is_not_null().to_numpy() if OPTIONAL in table else np.zeros(len(table), bool)
    for key, (groups, by_age) in schedule.parts.items():
        missing = np.isnan(by_age)
        if missing.any():
            fault = "A missing value is not taken as 0: fill it in, or choose another year."
            if len(unexcused := groups.rows[missing & ~optional[groups.rows]]):
                table.refuse(_flagged(table, unexcused), column, fault)
            where = "where no women were exposed" if column == CONDITIONAL_RATE else "below age 15 or from age 50"
            schedule.note(f"rates that are missing {where} are read as 0.")
        schedule.parts[key] = (groups, by_age := np.nan_to_num(by_age))
        if unit == "asfr" and by_age.max() * scale > 1 and groups.start[by_age > 0][0] >= _LATE_MATURITY:
            per = 1000 if by_age.max() > 40 else 100
            fault = (
                f"Rates per {per:,}? Divide by {per:,}, or give --fertility-scale {1 / per:g}. "
                "For a species that bears so many, give daughters per step."
            )
            table.refuse(_flagged(table, groups.rows[by_age.argmax()]), column, fault)
    return schedule


def by_class(schedule: Schedule, step: int) -> Iterator[tuple[Key, Floats]]:
    """Each part by age class from 0. Groups wider than the step are split evenly, which keeps their totals."""
    is_survival = schedule.unit in MORTALITY_UNITS
    for key, (groups, values) in schedule.parts.items():
        repeats = groups.width // step
        if (repeats > 1).any():
            if schedule.unit == "birth_probability":
                raise InputError(f"{schedule.table.source}: birth probabilities need age groups of one step, {step}.")
            kept = "the survival to each group's edge" if is_survival else "the TFR"
            schedule.note(f"age groups are split into single years, keeping {kept}.")
            values = (
                values ** (1 / repeats) if is_survival else values / repeats if schedule.unit == "daughters" else values
            )
            if is_survival and groups.ends_open:
                repeats[-1] = 1
        yield key, np.concatenate([np.zeros(groups.start[0] // step), np.repeat(values, repeats)])
