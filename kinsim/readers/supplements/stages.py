"""Reading the further tables of a model: transitions, the stages of newborns, starting shares and ages of mothers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kinsim import limits
from kinsim.arrays import Floats, Integers, divide
from kinsim.errors import InputError, listing
from kinsim.file_keys import File
from kinsim.notes import Note, Reading
from kinsim.rates import Stage, StageMatrices
from kinsim.readers.layout.rows import years_of
from kinsim.readers.layout.sources import Source, TableOpener, is_array
from kinsim.readers.layout.table import Table, matching
from kinsim.readers.schedules.age_groups import arrange, parse_ages, single_ages, split_evenly
from kinsim.readers.schedules.alignment import Extent, summed_by_class
from kinsim.readers.schedules.readings import reading_of, shares_in_words

ROUNDED_SUM = 0.002  # probabilities typed to three decimals may be this far from summing to 1


def stage_places(table: Table, column: str, stages: Sequence[Stage]) -> Integers:
    """Each row's stage, as an index."""
    names, labels = [str(stage) for stage in stages], table.labels(column)
    found = {label: matching(names, label) for label in set(labels)}
    table.refuse(np.array([len(found[label]) != 1 for label in labels]), column, f"The stages are: {listing(stages)}.")
    places = {label: names.index(matches[0]) for label, matches in found.items()}
    return np.array([places[label] for label in labels])


def read_moves(table: Table, extent: Extent) -> tuple[StageMatrices, list[Note], list[Reading]]:
    """Matrices from rows of `from, to, probability` and optionally `age` and `year`, with any notes."""
    if not extent.stages:
        raise InputError(f"{table.source} is about stages, but the rates have none. Give them a stage column.")
    row_years = years_of(table) if "year" in table else np.zeros(len(table), dtype=np.int64)
    years, period_of_row = np.unique(row_years, return_inverse=True)
    matrices, covers_all_ages = _matrices(table, extent, period_of_row)
    sums = _checked_column_sums(table, extent, matrices, years)

    notes = list(table.notes)
    if not covers_all_ages:
        notes.append(Note(f"{table.source}: stages stay as they are at the ages that it does not cover."))
    if np.abs(sums - 1).max() > 1e-9:
        notes.append(Note(f"{table.source}: rounded probabilities are scaled to sum to 1."))
    values = matrices.values / np.where(np.abs(sums - 1) > 1e-12, sums, 1)[:, :, matrices.source]
    if "year" in table and extent.years:
        values = values[np.searchsorted(years, extent.years, side="right") - 1]
    staying = matrices.total(values * (matrices.source == matrices.target), matrices.source)
    figure = f"{len(extent.stages)} stages, in which {staying.min():.0%} to {staying.max():.0%} stay"
    return matrices.with_values(values), notes, [reading_of(table, {"probability": "the probability"}, figure)]


def _matrices(table: Table, extent: Extent, period_of_row: Integers) -> tuple[StageMatrices, bool]:
    """For each of the table's own years, and whether its rows cover all ages. At other ages nobody moves."""
    n_stages = len(extent.stages)
    source, target = (stage_places(table, column, extent.stages) for column in ("from", "to"))
    probability = table.numbers("probability")
    in_per_cent = f" If they are per cent, give the file as {table.advice(per=100)}" * bool(probability.max() > 2)
    table.refuse((probability < 0) | (probability > 1), "probability", f"It must be from 0 to 1.{in_per_cent}")
    first_age, stop_age = _age_classes(table, extent)

    staying = np.arange(n_stages) * (n_stages + 1)
    moves, move_of_row = np.unique(np.append(source * n_stages + target, staying), return_inverse=True)
    shape = (period_of_row.max() + 1, max(extent.n_ages, int(stop_age.max())), len(moves))
    limits.require_memory(48.0 * np.prod(shape, dtype=float), table.source, "Use fewer periods or stages.")

    rows, ages = single_ages(first_age, stop_age - first_age)
    cells = np.ravel_multi_index((period_of_row[rows], ages, move_of_row[rows]), shape)
    is_repeat = np.ones(len(rows), dtype=bool)
    is_repeat[np.unique(cells, return_index=True)[1]] = False
    table.refuse(table.flagged(rows[is_repeat]), "to", "An earlier row has the same move. Keep one.")

    values = np.zeros(shape)
    values.flat[cells] = probability[rows]
    is_uncovered = (np.arange(shape[1]) < first_age.min()) | (np.arange(shape[1]) >= stop_age.max())
    values[:, is_uncovered] = np.isin(moves, staying)
    matrices = StageMatrices.from_edges(*np.divmod(moves, n_stages), values[:, : extent.n_ages], n_stages)
    return matrices, not is_uncovered.any()


def _checked_column_sums(table: Table, extent: Extent, matrices: StageMatrices, years: Integers) -> Floats:
    sums = matrices.column_sums()
    if len(wrong := np.argwhere(np.abs(sums - 1) > ROUNDED_SUM)):
        period, age, stage = wrong[0]
        at_age = f" at age {age * extent.step}" if "age" in table else ""
        in_year = f" in {years[period]}" if "year" in table else ""
        raise InputError(
            f"{table.source}: the probabilities from stage {extent.stages[stage]}{at_age}{in_year} sum to "
            f"{sums[period, age, stage]:.4g}. With that of staying, they must sum to 1."
        )
    return sums


def _age_classes(table: Table, extent: Extent) -> tuple[Integers, Integers]:
    """The range of age classes that each row covers."""
    if "age" not in table:
        return np.zeros(len(table), dtype=np.int64), np.full(len(table), extent.n_ages)
    groups = parse_ages(table)
    first = np.array([group.first or 0 for group in groups])
    last = np.array([max(extent.n_ages * extent.step - 1, a or 0) if b is None else b for a, b in groups])
    table.refuse(first % extent.step != 0, "age", f"The rates have age classes of {extent.step} years.")
    table.refuse(last // extent.step > limits.AGE_CLASSES, "age", "That is beyond the limit on ages.")
    return first // extent.step, last // extent.step + 1


def read_starting_structure(
    source: Source, opener: TableOpener, stages: Sequence[Stage]
) -> tuple[Any, list[Note], list[Reading]]:
    """Each stage's share of births. A list, or a mapping by stage, is passed on as it is."""
    if is_array(source) or (isinstance(source, Mapping) and "share" not in source and File.of(source).path is None):
        return source, [], []
    table = opener.table(source, "starting_structure", ["share"])
    shares = np.bincount(stage_places(table, "stage", stages), table.numbers("share"), minlength=len(stages))
    figure = shares_in_words(dict(zip(map(str, stages), divide(shares, shares.sum()).tolist(), strict=True)))
    return shares, list(table.notes), [reading_of(table, {"share": "share"}, figure)]


def read_mothers_ages(table: Table, extent: Extent) -> tuple[Floats, list[Note], list[Reading]]:
    """The share of mothers in each age class. That of an age group is spread evenly over its years."""
    column = table.one_of(["share", "probability", "value"], "the share of mothers")
    shares = table.amounts(column)
    rows = np.arange(len(table))
    groups = arrange(table, parse_ages(table), rows, table.flagged(rows), "", from_birth=False)
    by_year = split_evenly(shares[groups.rows], groups.width)
    mean_age = groups.start[0] + 0.5 + divide(by_year @ np.arange(len(by_year)), by_year.sum())
    reading = reading_of(table, {column: "share"}, f"mean age {mean_age:.1f}")
    return summed_by_class(np.pad(by_year, (groups.start[0], 0)), extent), list(table.notes), [reading]
