"""Reading a parity pattern: the ratios between the parities' rates, from any country and year."""

from typing import Any

import numpy as np

from kinsim.arrays import Floats
from kinsim.errors import InputError
from kinsim.notes import Note, Reading
from kinsim.readers.layout.rows import in_year, years_of
from kinsim.readers.layout.sources import Source, TableOpener, is_array
from kinsim.readers.layout.table import CONDITIONAL_RATE
from kinsim.readers.schedules.alignment import Extent
from kinsim.readers.schedules.readings import reading_of
from kinsim.readers.schedules.schedule import Schedule, by_year_and_stage, nearest

_COLUMNS = (CONDITIONAL_RATE, "birth_probability", "value")


def read_pattern(
    source: Source, opener: TableOpener, extent: Extent, year: int | None
) -> tuple[Any, list[Note], list[Reading]]:
    """The argument of `Rates`, with notes. Rates without years take the pattern of `year`, or else its last."""
    if isinstance(source, str) and source in ("none", "stylised"):
        return None if source == "none" else source, [], []
    if source is None or is_array(source):
        return source, [], []
    table = opener.table_of_any_country(source, "parity pattern", _COLUMNS)
    if "parity" not in table:
        raise InputError(f"{table.source} has no rates by parity. Give an HFD mi or pft file, or `stylised`.")
    column = table.one_of(_COLUMNS, "the rates by parity")
    table = in_year(table, column, None)
    values = table.amounts(column, missing_allowed=True)
    if column == "birth_probability":
        table.refuse(values >= 1, column, "A pattern needs probabilities below 1.")
        values = -np.log1p(-values)

    schedule = by_year_and_stage(table, column, values)
    taken = [nearest(schedule.years, year if own is None else own) for own in extent.periods]
    by_year = {each: _ratios(schedule, each, extent) for each in set(taken)}
    used = (
        table if not schedule.years else table.with_cells(table.cells.filter(np.isin(years_of(table), np.array(taken))))
    )
    last, at_30 = by_year[taken[-1]], min(30 // extent.step, extent.n_ages - 1)
    ratios = ", ".join(f"{ratio:.2g}" for ratio in last[at_30] / last[at_30, 0])
    figure = f"at age {at_30 * extent.step}, the parities' rates are as {ratios}"
    reading = reading_of(used, {column: "rates" if column == "value" else column}, figure)
    return np.array([by_year[each] for each in taken]), list(table.notes), [reading]


def _ratios(schedule: Schedule, year: int | None, extent: Extent) -> Floats:
    """`[age, parity]`. Each parity's missing and zero rates are those of its nearest age with a positive one."""
    middles, columns = np.arange(extent.n_ages) * extent.step + (extent.step - 1) / 2, []
    for parity in schedule.stage_keys:
        groups, rates = schedule.parts[year, parity]
        ages, rates = np.arange(groups.start[0], groups.start[0] + groups.width.sum()), np.repeat(rates, groups.width)
        if not (is_positive := rates > 0).any():
            when = "" if year is None else f" in {year}"
            raise InputError(f"{schedule.table.source} has no births at parity {parity}{when}. Use another pattern.")
        columns.append(rates[is_positive][np.abs(ages[is_positive] - middles[:, None]).argmin(axis=1)])
    return np.column_stack(columns)
