"""Working out which ages the rows of a table stand for, and splitting age groups into single years."""

from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kinsim import limits
from kinsim.arrays import Flags, Floats, Integers, divide
from kinsim.errors import InputError, listing
from kinsim.readers.cells.grids import NUMBER, ROW
from kinsim.readers.cells.names import COUNTS, year_in
from kinsim.readers.layout.table import RATES, Table
from kinsim.sexes import SEXES, sex_of_label
from kinsim.vocabulary.ages import AgeGroup, parse_age

_VALUES = (*RATES, *COUNTS, "value", "total", "ex", "age")


class Groups(NamedTuple):
    """Rows in order of age, each for `width` years from `start`, without gaps."""

    rows: Integers
    start: Integers
    width: Integers
    ends_open: bool  # the last is written as 110+

    @property
    def step(self) -> int:
        """The width that all groups have, counting from age 0; otherwise 1."""
        width = int(self.width[0])
        return width if (self.width == width).all() and self.start[0] % width == 0 else 1


def parse_ages(table: Table) -> list[AgeGroup]:
    """Each row's age or age group."""
    labels = table.cells[table.one_of(["age"], "the age")]
    groups = {label: parse_age(label) for label in labels.unique()}
    unread = [label for label, group in groups.items() if group is None]
    fault = "Write ages as 25, 15-19 or 110+. A spreadsheet may have turned a group into a date."
    if label := next((label for label in labels if label in unread), None) if unread else None:
        fault += f" A key can say what it stands for, as in {table.advice(labels={label: 'AGES'})}"
    table.refuse(labels.is_null() | labels.is_in(unread).fill_null(False), "age", fault)
    read = {label: group for label, group in groups.items() if group is not None}
    if _share_their_ends(read.values()):
        read = {label: _without_end(group) for label, group in read.items()}
    return [read[label] for label in labels]


def _share_their_ends(groups: Collection[AgeGroup]) -> bool:
    """Whether they are intervals such as 0-1, 1-2, in which an end belongs to the next."""
    ends = sorted({last for first, last in groups if first is not None and last is not None})
    has_single_ages = any(first == last for first, last in groups)
    return len(ends) > 1 and not has_single_ages and set(ends[:-1]) <= {first for first, _ in groups}


def _without_end(group: AgeGroup) -> AgeGroup:
    return group if group.first is None or group.last is None else AgeGroup(group.first, group.last - 1)


def arrange(table: Table, ages: list[AgeGroup], rows: Integers, known: Flags, whose: str, from_birth: bool) -> Groups:
    """Order the rows of one year and stage. `known` marks the rows that have a value.

    A first group such as `under 15` is `from_birth`, or else only as wide as the next, as it is for mothers.
    """
    row_of: dict[AgeGroup, int] = {}
    for row in rows.tolist():
        if row_of.setdefault(ages[row], row) != row:
            raise repeat_error(table, row_of[ages[row]], row, whose)
    groups = sorted(_finest(row_of, known), key=lambda group: -1 if group.first is None else group.first)
    starts = [group.first for group in groups]
    if all(group.last in (None, group.first) for group in groups) and len(groups) > 1:
        widths = implied_widths([start or 0 for start in starts])
    else:
        widths = [group.last - group.first + 1 if None not in group else 0 for group in groups]  # type: ignore[operator]
    # An open group is as wide as its neighbour.
    widths[-1] = widths[-1] or (widths[-2] if len(groups) > 1 else 0) or 1
    if starts[0] is None:
        end = (groups[0].last or 0) + 1
        widths[0] = end if from_birth or end <= 5 else min(end, *widths[1:2] or [1]) or 1
        starts[0] = end - widths[0]
    for place, (group, following) in enumerate(pairwise(groups)):
        end = (starts[place] or 0) + widths[place]
        if not widths[place] or following.first is None or following.first < end:
            raise overlap_error(table, row_of[group], row_of[following], whose)
        if following.first > end:
            raise InputError(f"{table.at(row_of[following])}: age {end} is missing{whose}. Ages must run without gaps.")
    years = (starts[-1] or 0) + widths[-1]
    limits.require_at_most(years / min(widths), limits.AGE_CLASSES, f"{table.source}, age classes", "Check the ages.")
    return Groups(
        np.array([row_of[group] for group in groups]), np.array(starts), np.array(widths), groups[-1].last is None
    )


def overlap_error(table: Table, first: int, second: int, whose: str) -> InputError:
    """Of the two groups, the one that overlaps more of the table's others is the likelier total."""
    groups = {label: group for label in table.cells["age"].unique() if (group := parse_age(label))}
    spans = {label: (first or 0, np.inf if last is None else last) for label, (first, last) in groups.items()}

    def n_overlapped(label: str) -> int:
        return sum(start <= spans[label][1] and spans[label][0] <= end for start, end in spans.values())

    total = max((table.cells["age"][row] for row in (first, second)), key=n_overlapped)
    return InputError(
        f"{table.at(second)}: the ages overlap with those of row {table.cells[ROW][first]}{whose}. "
        f"If {total} is a total of other rows, give the file as {table.advice(labels={total: 'total'})}"
    )


def repeat_error(table: Table, first: int, second: int, whose: str, may_be_stages: bool = True) -> InputError:
    """Any column of a few labels that tells the two rows apart can choose between them."""
    one, other = (table.cells.row(index, named=True) for index in (first, second))
    fault = f"{table.at(second)}: age {other['age']}{whose} repeats row {one[ROW]}."
    differing = [name for name in table.header if name in one and one[name] != other[name] and name not in _VALUES]
    labels = {name: table.cells[name].fill_null("").unique(maintain_order=True) for name in differing}
    differing = [name for name in differing if len(labels[name]) <= max(len(table) // 2, 2) and table.header[name]]
    if not differing:
        return InputError(f"{fault} Keep one of them.")
    name = min(differing, key=lambda name: (labels[name].str.contains(NUMBER).any(), len(labels[name])))
    column, held = table.written(name), labels[name].to_list()
    if "sex" not in table and {sex_of_label(label) for label in held} >= set(SEXES):
        return InputError(
            f"{fault} If {column!r} holds the sex, give the file as {table.advice(columns={'sex': column})}"
        )
    if "year" not in table and all(map(year_in, held)):
        return InputError(
            f"{fault} If {column!r} holds the year, give the file as {table.advice(columns={'year': column})}"
        )
    choices = " or ".join(table.advice(where={column: label}) for label in held[:2])
    fault += f" The column {column!r} has {listing(held, most=8)}. To take the rows of one, give the file as {choices}"
    if may_be_stages and not {"stage", "parity"} & {*one}:
        fault += f" or, if {column!r} holds stages, as {table.advice(columns={'stage': column})}"
    return InputError(fault)


def _finest(rows: dict[AgeGroup, int], known: Flags) -> list[AgeGroup]:
    """Where a group is given beside all its single years, as Eurostat does, keep whichever has values."""
    open_groups = sorted((group for group in rows if group.last is None), key=lambda group: group.first or 0)
    if open_groups and sum((group.first or 0) >= (open_groups[0].first or 0) for group in rows) > 1:
        rows = _with_one_open_group(rows, open_groups, known) or rows
    kept = dict(rows)
    for group in rows:
        if group.first is not None and group.last is not None and 0 < group.last - group.first < 100:
            singles = [AgeGroup(age, age) for age in range(group.first, group.last + 1)]
            filled = [single for single in singles if single in rows and known[rows[single]]]
            if len(filled) == len(singles) or (not known[rows[group]] and set(singles) <= set(rows)):
                del kept[group]
            elif set(singles) <= set(rows) or not filled:
                kept = {other: row for other, row in kept.items() if other not in singles}
    return list(kept)


def implied_widths(starts: list[int]) -> list[int]:
    """Bare ages are evenly spaced, or widen to an even spacing, as 0, 1, 5, 10, 15 do. Any other spacing is a gap."""
    gaps = np.diff(starts).tolist()
    if len(gaps) > 1 and gaps == sorted(gaps) and gaps[-2] == gaps[-1] and gaps[0] > 0:
        return [*gaps, gaps[-1]]
    if starts[:3] == [0, 1, 5]:
        return [1, 4] + [5] * (len(starts) - 2)
    return [max(min(gaps), 1)] * len(starts)


def _with_one_open_group(rows: dict[AgeGroup, int], open_groups: list[AgeGroup], known: Flags) -> dict[AgeGroup, int]:
    """Years that end at different ages may each have the rows of all. The oldest open group with a value is kept."""
    filled = [group for group in open_groups if known[rows[group]]]
    start = (filled[-1].first or 0) if filled else np.inf
    return {
        group: row
        for group, row in rows.items()
        if (group in filled[-1:] if group.last is None else known[row] or (group.first or 0) < start)
    }


# Splitting age groups into single years, so that each group keeps its total.


def single_ages(first: Integers, widths: Integers) -> tuple[Integers, Integers]:
    """The place of each group, once for every age that it covers, and that age."""
    places = np.repeat(np.arange(len(widths)), widths)
    return places, first[places] + np.arange(len(places)) - (widths.cumsum() - widths)[places]


def split_evenly(totals: Floats, widths: Integers) -> Floats:
    return np.repeat((totals.T / widths).T, widths, axis=0)


def split_smoothly(totals: Floats, widths: Integers) -> Floats:
    """By a monotone cubic through the cumulative totals (Fritsch and Carlson 1980), so that no year is negative.

    The groups are on the first axis. Even splitting puts too many births at the ends of the fertile ages.
    """
    from scipy.interpolate import PchipInterpolator

    if len(totals) < 2:
        return split_evenly(totals, widths)
    edges = np.append(0, widths.cumsum())
    cumulative = np.concatenate([np.zeros_like(totals[:1]), totals.cumsum(axis=0)])
    with np.errstate(over="ignore"):  # scipy divides by each slope, and a tiny one is as good as 0
        by_year = np.diff(PchipInterpolator(edges, cumulative)(np.arange(edges[-1] + 1)), axis=0).clip(min=0)
    # Differences of large sums lose digits, so each group is brought back to its very total.
    found = np.repeat(np.add.reduceat(by_year, edges[:-1]), widths, axis=0)
    return np.where(found > 0, divide(by_year, found) * np.repeat(totals, widths, axis=0), split_evenly(totals, widths))


def split_hazards(hazards: Floats, widths: Integers) -> Floats:
    """From the hazard summed over each group. The curve ends before any that nobody survives."""
    n_survived = int(np.argmax(np.append(np.isinf(hazards), True)))
    survived, later = slice(n_survived), slice(n_survived, None)
    return np.append(split_smoothly(hazards[survived], widths[survived]), split_evenly(hazards[later], widths[later]))


def split_births(births: Floats, widths: Integers, rises_from_zero: bool = True, falls_to_zero: bool = True) -> Floats:
    """From the births in each group. An empty year beyond an end brings the curve down to 0 there."""
    before, after = int(rises_from_zero), int(falls_to_zero)
    padding = [(before, after)] + [(0, 0)] * (births.ndim - 1)
    by_year = split_smoothly(np.pad(births, padding), np.pad(widths, (before, after), constant_values=1))
    return by_year[before : len(by_year) - after]
