"""From a column of mortality, in any unit, to the survival through each age group."""

import numpy as np

from kinsim.arrays import Floats, divide
from kinsim.errors import InputError, listing
from kinsim.rates.description import LONG_LIFE
from kinsim.readers.age_groups import Groups
from kinsim.readers.names import FECUNDITY, MORTALITY_UNITS
from kinsim.readers.schedules import Schedule, by_year_and_stage
from kinsim.readers.table import Table

FEW_SURVIVORS = 0.01  # where fewer are left, a table may be closed
_HIGHEST_DEATH_RATE = 10


def read_mortality(table: Table, column: str, unit: str, scale: float, in_single_years: bool) -> Schedule:
    """The survival through each age group. `scale` is only for judging whether it is believable."""
    values = table.numbers(column, missing_allowed=True)
    if unit in ("survival", "qx"):
        table.refuse(values < 0, column, "A probability must be from 0 to 1.")
        hint = "Per cent, per 1,000 or per 100,000? Divide by that." if column != "value" else _name_the_unit()
        table.refuse(values > 1, column, f"A probability must be from 0 to 1. {hint}")
    else:
        table.refuse(values < 0, column, "It cannot be negative.")
    if unit == "mx":
        table.refuse(values * scale > _HIGHEST_DEATH_RATE, column, _name_the_scale(np.nanmax(values, initial=0)))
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


def _name_the_scale(highest: float) -> str:
    """The units in which the highest death rate is possible. There may be several."""
    units = [per for per in (100, 1000, 10_000, 100_000) if 0.004 <= highest / per <= 2] or [1000]
    choices = " or ".join(f"{1 / per:.{len(str(per)) - 1}f}" for per in units)
    return (
        f"Rates per {' or '.join(f'{per:,}' for per in units)}? See which its source says, "
        f"and give --mortality-scale {choices}."
    )


def _years_remaining(table: Table) -> Floats | None:
    """Each row's life expectancy if it were an open group."""
    if "ex" in table:
        return table.numbers("ex", missing_allowed=True)
    return divide(1.0, table.numbers("mx", missing_allowed=True), otherwise=np.nan) if "mx" in table else None


def _survival(table: Table, column: str, unit: str, groups: Groups, by_age: Floats) -> Floats:
    if unit == "lx":
        if table.header.get(column, "").startswith("L") and by_age[0] > 0 and np.log10(by_age[0]) % 1:
            fault = "Lx is years lived, not survivors. Give lx, qx or mx; if these are survivors, name the column lx."
            table.refuse(table.flagged(groups.rows[0]), column, fault)
        table.refuse(
            table.flagged(groups.rows[1:][np.diff(by_age) > 1e-9 * by_age[1:]]),
            column,
            "Survivors cannot rise with age.",
        )
        survival = np.append(divide(by_age[1:], by_age[:-1]).clip(max=1), 0.0)
        # An ecologist's table ends with the oldest age that was seen, unless it says that the last is open.
        goes_on = (
            groups.ends_open if FECUNDITY in table else by_age[-1] > FEW_SURVIVORS * by_age[0] and not groups.ends_open
        )
        if len(by_age) > 1 and goes_on:
            survival[-1] = survival[-2] ** (groups.width[-1] / groups.width[-2])
        table.refuse(table.flagged(groups.rows[np.isnan(by_age)]), column, "Fill it in.")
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
        highest = np.nanmax(table.numbers(column, missing_allowed=True))
        fault = f"Most would die every year. {_name_the_scale(highest)}"
    else:
        other = "survival" if unit == "qx" else "qx"
        fault = f"Most would die every year. If these are {other}, rename the column or give --mortality-unit {other}."
    table.refuse(table.flagged(groups.rows[known[len(known) // 4]]), column, fault)


def _closed(schedule: Schedule, column: str, groups: Groups, survival: Floats, remaining: Floats | None) -> Floats:
    """Settle the end of a table: gaps among the very oldest, and an open group that many reach."""
    survival = survival.copy()
    reaching = np.append(1, np.cumprod(np.nan_to_num(survival)))[:-1]
    if len(missing := np.flatnonzero(np.isnan(survival))):
        first = missing[0]
        if schedule.unit != "mx" or reaching[first] > FEW_SURVIVORS:
            schedule.table.refuse(schedule.table.flagged(groups.rows[first]), column, "Fill it in.")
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
