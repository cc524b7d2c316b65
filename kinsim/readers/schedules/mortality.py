"""From a column of mortality, in any unit, to the survival through each age group."""

from contextlib import suppress

import numpy as np

from kinsim.arrays import Floats, divide
from kinsim.errors import InputError
from kinsim.rates.description import LONG_LIFE
from kinsim.readers.cells.names import FECUNDITY, MORTALITY_UNITS, USUAL_PERS
from kinsim.readers.layout.table import Table
from kinsim.readers.schedules.age_groups import Groups
from kinsim.readers.schedules.readings import MEANINGS, years_lived
from kinsim.readers.schedules.schedule import Schedule, by_year_and_stage

FEW_SURVIVORS = 0.01  # where fewer are left, a table may be closed
_HIGHEST_DEATH_RATE = 10
_HUMAN_LIFE_EXPECTANCIES = (18, 100)


def read_mortality(table: Table, column: str, unit: str, scale: float, in_single_years: bool) -> Schedule:
    """The survival through each age group. `scale` is only for judging whether it is believable."""
    values = table.numbers(column, missing_allowed=True)
    is_probability = unit in ("survival", "qx")
    table.refuse(
        values < 0, column, "A probability must be from 0 to 1." if is_probability else "It cannot be negative."
    )
    schedule = by_year_and_stage(table, unit, values)
    schedule.in_single_years = in_single_years
    first_part = next(iter(schedule.parts.values()))
    if is_probability and (values > 1).any():
        is_bare = column == "value" and unit == "survival"
        remedy = _name_the_unit(table, column) if is_bare else _name_the_per(table, unit, values, *first_part)
        table.refuse(values > 1, column, f"A probability must be from 0 to 1. {remedy}")
    if unit == "mx":
        if (is_too_high := values * scale > _HIGHEST_DEATH_RATE).any():
            table.refuse(is_too_high, column, _name_the_per(table, unit, values, *first_part))
        most_die = _most_die(first_part[0], _through(unit, *first_part))
        schedule.needs_scale = most_die or bool((values > _HIGHEST_DEATH_RATE).any())
    if unit == column and column not in table.stated:
        _require_other_columns_to_agree(table, column, values, first_part[0])

    remaining = _years_remaining(table) if unit != "mx" else None
    for key, (groups, by_age) in schedule.parts.items():
        if groups.start[0] != 0:
            raise InputError(
                f"{table.at(groups.rows[0])}: mortality starts at age {groups.start[0]}. It must start at 0."
            )
        survival = _survival(table, column, unit, groups, by_age)
        if _most_die(groups, survival**scale):
            _refuse_as_unbelievable(table, column, unit, values, groups)
        if unit == "survival" and groups.start[-1] >= LONG_LIFE and _looks_cumulative(by_age):
            as_survivors = table.advice(columns={"lx": table.written(column)})
            schedule.note(f"survival only falls with age. If it is from birth, give it as {as_survivors}", True)
        schedule.parts[key] = (groups, _closed(schedule, column, groups, survival, remaining))
    return schedule


def _looks_cumulative(survival: Floats) -> bool:
    """Survival from birth never rises. Taken step by step, it leaves nobody for the last quarter of the table."""
    falls = -np.diff(survival)
    return bool((falls >= 0).all() and (falls > 0).mean() > 0.5 and survival[: 3 * len(survival) // 4].prod() < 0.01)


def _most_die(groups: Groups, survival: Floats) -> bool:
    """Over decades of age, most of those alive cannot die every year."""
    known = np.flatnonzero(~np.isnan(survival))
    if groups.start[-1] < LONG_LIFE or len(known) < 2:
        return False
    yearly, first_half = survival[known] ** (1 / groups.width[known]), survival[known][: len(known) // 2]
    return bool(min(np.median(yearly), np.median(first_half) * 2) <= 0.5)


def _refuse_as_unbelievable(table: Table, column: str, unit: str, values: Floats, groups: Groups) -> None:
    if unit == "mx":
        remedy = _name_the_per(table, unit, values, groups, values[groups.rows])
    elif column == "value":
        remedy = _name_the_unit(table, column)
    else:
        other = "survival" if unit == "qx" else "qx"
        remedy = f"If these are {other}, give the file as {table.advice(columns={other: table.written(column)})}"
    known = groups.rows[~np.isnan(values[groups.rows])]
    table.refuse(table.flagged(known[len(known) // 4]), column, f"Most would die every year. {remedy}")


def _name_the_unit(table: Table, column: str) -> str:
    units = (
        f"{table.advice(columns={unit: table.written(column)})} for {MEANINGS[unit]}" for unit in ("mx", "qx", "lx")
    )
    return f"Say what the values are: {', '.join(units)}."


def _name_the_per(table: Table, unit: str, values: Floats, groups: Groups, by_age: Floats) -> str:
    """Each unit that could be meant comes with its life expectancy, so that a wrong one can be seen."""
    highest = _HIGHEST_DEATH_RATE if unit == "mx" else 1
    by_per = {}
    for per in (per for per in USUAL_PERS if np.nanmax(values) / per <= highest):
        survival = np.nan_to_num(_through(unit, groups, by_age / per)) ** (1 / groups.width)
        by_per[per] = years_lived(np.repeat(survival, groups.width), 1)
    lowest, longest = _HUMAN_LIFE_EXPECTANCIES
    likely = [per for per, years in by_per.items() if lowest <= years <= longest and groups.start[-1] >= LONG_LIFE]
    pers = sorted(likely, key=lambda per: abs(by_per[per] - 75)) or list(by_per)[:2]
    if not pers:
        return "If these are numbers of deaths, call the column deaths, and add a column exposure."
    current = table.file.per or 1
    choices = [
        f"{table.advice_on_unit('mortality', per * current)} for a life expectancy of {by_per[per]:.1f}" for per in pers
    ]
    return f"Rates per {' or '.join(f'{per * current:,.0f}' for per in pers)}? Then give {', or '.join(choices)}."


def _through(unit: str, groups: Groups, by_age: Floats) -> Floats:
    """The survival through each group. Survivors do not tell that of the last."""
    if unit == "lx":
        return np.append(divide(by_age[1:], by_age[:-1]).clip(max=1), 0.0)
    return np.exp(-by_age * groups.width) if unit == "mx" else 1 - by_age if unit == "qx" else by_age


def _require_other_columns_to_agree(table: Table, column: str, values: Floats, groups: Groups) -> None:
    """The columns of a life table say the same thing. One that no other bears out may not be what its name says."""
    others = [name for name in MORTALITY_UNITS if name in table and name != column and not _is_years_lived(table, name)]
    if column == "survival" and "qx" in others:
        if (mismatch := np.abs(values + table.numbers("qx", missing_allowed=True) - 1) > 1e-3).any():
            choice = table.two_readings("two columns for mortality", {"survival": "survival"}, {"qx": "qx"})
            table.refuse(mismatch, column, f"That is not 1 - qx. {choice}")
        return
    own, disagreeing = _through(column, groups, values[groups.rows]), []
    for other in others:
        with suppress(InputError):  # what holds no numbers is no rival
            by_age = table.numbers(other, missing_allowed=True)[groups.rows]
            if any(_are_alike(own, _through(other, groups, by_age / per)) for per in (1, *USUAL_PERS)):
                return
            disagreeing.append(other)
    if disagreeing:
        raise table.two_readings(
            "columns of mortality that disagree", *({name: name} for name in (column, *disagreeing))
        )


def _are_alike(survival: Floats, other: Floats) -> bool:
    """Whether their hazards add up to about the same, over the ages that many reach. Rounding then has no effect."""
    is_reached = np.nan_to_num(survival, nan=1).cumprod() > FEW_SURVIVORS
    compared = is_reached & ~np.isnan(survival + other) & (np.arange(len(survival)) < len(survival) - 1)
    with np.errstate(all="ignore"):
        own, others = (-np.log(each[compared]).sum() for each in (survival, other))
    return bool(abs(own - others) <= 0.25 * own + 1e-9)


def _is_years_lived(table: Table, column: str) -> bool:
    return column == "lx" and column not in table.stated and table.header.get(column, "").startswith("L")


def _years_remaining(table: Table) -> Floats | None:
    """Each row's life expectancy if it were an open group."""
    if "ex" in table:
        return table.numbers("ex", missing_allowed=True)
    return divide(1.0, table.numbers("mx", missing_allowed=True), otherwise=np.nan) if "mx" in table else None


def _survival(table: Table, column: str, unit: str, groups: Groups, by_age: Floats) -> Floats:
    survival = _through(unit, groups, by_age)
    if unit != "lx":
        return survival
    if _is_years_lived(table, column) and by_age[0] > 0 and np.log10(by_age[0]) % 1:
        as_survivors = table.advice(columns={"lx": table.written(column)})
        fault = f"Lx is years lived, not survivors. Give lx, qx or mx or, if these are survivors, give {as_survivors}"
        table.refuse(table.flagged(groups.rows[0]), column, fault)
    rises = table.flagged(groups.rows[1:][np.diff(by_age) > 1e-9 * by_age[1:]])
    table.refuse(rises, column, "Survivors cannot rise with age.")
    # An ecologist's table ends with the oldest age that was seen, unless it says that the last is open.
    many_are_left = by_age[-1] > FEW_SURVIVORS * by_age[0] and not groups.ends_open
    if len(by_age) > 1 and (groups.ends_open if FECUNDITY in table else many_are_left):
        survival[-1] = survival[-2] ** (groups.width[-1] / groups.width[-2])
    table.refuse(table.flagged(groups.rows[np.isnan(by_age)]), column, "Fill it in.")
    return survival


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
