"""From a column of fertility to its value in each age group, if it is believable."""

import numpy as np
from scipy import linalg

from kinsim.arrays import Floats
from kinsim.rates.basics.layout import Layout
from kinsim.readers.cells.names import FECUNDITY, USUAL_PERS
from kinsim.readers.layout.publishers import OPTIONAL
from kinsim.readers.layout.table import CONDITIONAL_RATE, Table
from kinsim.readers.schedules.age_groups import Groups
from kinsim.readers.schedules.schedule import Schedule, by_year_and_stage

_LATE_MATURITY = 8  # a first fertile age that rules out a fast life cycle
_FIRST_AGE, _LAST_AGE = 15, 50  # people have few births before the one, or from the other
_AGES_REACHED = ("ardy", "reach")
_USUAL_TFRS = (0.85, 8.5)  # a factor of ten, so that one unit fits


def read_fertility(table: Table, column: str, unit: str, scale: float) -> Schedule:
    """`scale` is only for judging whether it is believable."""
    values = table.amounts(column, missing_allowed=True)
    if column == CONDITIONAL_RATE:
        values = (values / (1 + values / 2)).clip(max=1)  # Caswell (2020), equation 37
    elif unit == "birth_probability" and (values > 1).any():
        per = 100 if np.nanmax(values) <= 100 else 1000
        remedy = f"If these are per {per:,}, give {table.advice_on_unit('fertility', per * (table.file.per or 1))}"
        table.refuse(values > 1, column, f"A probability must be from 0 to 1. {remedy}")
    schedule = by_year_and_stage(table, unit, values)
    schedule.is_of_survivors = column == FECUNDITY
    for key, (groups, by_age) in schedule.parts.items():
        schedule.parts[key] = (groups, by_age := _without_gaps(schedule, column, groups, by_age))
        if unit == "asfr" and by_age.any() and groups.start[by_age > 0][0] >= _LATE_MATURITY:
            _require_births_per_woman(schedule, column, groups, by_age, scale)
        if column == FECUNDITY and groups.start[0] == 0 and by_age[0] > 0:
            table.refuse(table.flagged(groups.rows[0]), column, "Nobody gives birth at birth. Is the first age 0?")
        if "agedef" in table and (table.cells["agedef"][int(groups.rows[0])] or "").lower() in _AGES_REACHED:
            schedule.parts[key] = _by_completed_years(groups, by_age, unit)
            schedule.note("ages reached during the year are converted to completed years, which are half a year lower.")
    if unit == column and column not in table.stated:
        _require_no_other_fertility(schedule, column, values)
    if column == CONDITIONAL_RATE:
        _note_births_lost(schedule)
    return schedule


def _by_completed_years(groups: Groups, by_age: Floats, unit: str) -> tuple[Groups, Floats]:
    """Half of the births at each age reached during the year come before that birthday."""
    if groups.start[0] > 0:
        width = min(groups.width[0], groups.start[0])
        rows, start = np.append(groups.rows[0], groups.rows), np.append(groups.start[0] - width, groups.start)
        groups = Groups(rows, start, np.append(width, groups.width), groups.ends_open)
        by_age = np.append(0, by_age)
    years = groups.width if unit == "asfr" else 1
    births = by_age * years
    moved = np.append(0, (births / groups.width / 2)[1:])
    return groups, (births - moved + np.append(moved[1:], 0)) / years


def _require_no_other_fertility(schedule: Schedule, column: str, values: Floats) -> None:
    """Two columns of fertility by age must be the same rates, in daughters and in children."""
    table = schedule.table
    names = [name for name in ("daughters", "asfr", FECUNDITY) if name in table]
    if column not in names or len(names) < 2:
        return
    if FECUNDITY not in names:
        children = np.nan_to_num(table.numbers("asfr", missing_allowed=True))
        for groups, _ in schedule.parts.values():
            children[groups.rows] *= groups.width
        daughters = np.nan_to_num(values)
        share = daughters.sum() / (children.sum() or 1)
        if 0.3 < share < 0.7 and np.abs(daughters - share * children).sum() <= 0.1 * daughters.sum():
            return
    raise table.two_readings("columns of fertility that disagree", *({name: name} for name in names))


def _without_gaps(schedule: Schedule, column: str, groups: Groups, by_age: Floats) -> Floats:
    """A missing value is 0 only outside the fertile ages, or where the publisher marks that nobody was exposed."""
    table, is_missing = schedule.table, np.isnan(by_age)
    if not is_missing.any():
        return by_age
    is_excused = (
        table.cells[OPTIONAL].is_not_null().to_numpy()[groups.rows] if OPTIONAL in table else is_missing & False
    )
    if is_excused.any():
        schedule.note("rates that are missing where no women were exposed are read as 0.")
    if len(given := groups.start[~is_missing]):
        is_early = (groups.start < given[0]) & (groups.start[0] < _FIRST_AGE)
        is_late = (groups.start > given[-1]) & (groups.start[-1] >= _LAST_AGE or given[0] < _LATE_MATURITY)
        if (is_outside := (is_early | is_late) & ~is_excused).any():
            schedule.note(f"rates that are missing outside the ages {given[0]} to {given[-1]} are read as 0.")
        is_excused = is_excused | is_outside
    fault = "A missing value is not taken as 0: fill it in, or choose another year."
    table.refuse(table.flagged(groups.rows[is_missing & ~is_excused]), column, fault)
    return np.nan_to_num(by_age)


def _require_births_per_woman(schedule: Schedule, column: str, groups: Groups, by_age: Floats, scale: float) -> None:
    """A hint names the TFR that it leads to, so that a wrong one can be seen."""
    table, total, tfr = schedule.table, by_age.sum(), by_age @ groups.width
    current = table.unit_of(column)[0]
    for_shares = (
        f"Give the key per as {tfr * current:g} divided by your TFR: for a TFR of 2, "
        f"{table.advice_on_unit('fertility', round(tfr * current / 2, 6))}"
    )
    if by_age.max() * scale <= 1:
        if abs(total * scale - 1) < 5e-4 and groups.width.max() > 1 and table.file.per is None:
            text = f"the rates sum to 1. If they are shares of births, the TFR of {tfr * scale:g} is wrong."
            schedule.note(f"{text} {for_shares}", True)
        return
    pers = [per for per in USUAL_PERS if _USUAL_TFRS[0] <= tfr / per < _USUAL_TFRS[1]]
    if abs(total - 100) < 1:
        fault = f"These sum to 100, so they are shares of births by age, which need a TFR. {for_shares} does that."
    elif pers:
        as_rates = table.advice_on_unit("fertility", pers[0] * current)
        fault = f"Rates per {pers[0] * current:,.0f}? Then give {as_rates} for a TFR of {tfr / pers[0]:.3g}."
    else:
        fault = (
            "These are not births per woman. If they are numbers of births, call the column births, "
            "and add the women of each age as a column exposure."
        )
    fault += " For a species that bears so many, call the column daughters, and give those of each step."
    table.refuse(table.flagged(groups.rows[by_age.argmax()]), column, fault)


def _note_births_lost(schedule: Schedule) -> None:
    """The table's own rates allow a second birth in the same year. Compare the two in its first year."""
    year = schedule.years[0] if schedule.years else None
    by_parity = [schedule.parts[year, parity][1] for parity in schedule.stage_keys]
    if len({len(chances) for chances in by_parity}) > 1:
        return
    chances, size = np.column_stack(by_parity), len(by_parity)
    birth = np.zeros((size + 1, size + 1))  # [to, from], over the parities and then a count of the births
    birth[Layout.of(parity=size).advanced("parity"), np.arange(size)] += 1
    birth[:size, :size] -= np.eye(size)
    birth[size, :size] = 1
    in_steps = in_the_table = np.eye(size + 1)[0]
    for by_step in np.pad(chances, [(0, 0), (0, 1)]):
        in_steps = in_steps + birth @ (by_step * in_steps)
        in_the_table = linalg.expm(birth * by_step / (1 - by_step / 2)) @ in_the_table
    if in_steps[size] < 0.995 * in_the_table[size]:
        when = f" in {year}" if len(schedule.years or ()) > 1 else ""
        schedule.note(
            f"one birth a step gives a TFR of {in_steps[size]:.3g}{when}, below the table's {in_the_table[size]:.3g}. "
            "To keep all births, give the age-specific rates as --fertility, and this file as --parity-pattern."
        )
