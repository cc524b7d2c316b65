"""Reading the further tables of a model: transitions, the stages of newborns, starting shares and ages of mothers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kinsim import limits
from kinsim.arrays import Floats, Integers
from kinsim.errors import InputError, listing
from kinsim.rates import Stage, StageMatrices
from kinsim.readers.age_groups import arrange, parse_ages
from kinsim.readers.alignment import Extent
from kinsim.readers.sources import Opener, Source, is_array, years_of
from kinsim.readers.table import Table, matching

ROUNDED_SUM = 0.002  # probabilities typed to three decimals may be this far from summing to 1


def stage_places(table: Table, column: str, stages: Sequence[Stage]) -> Integers:
    """Each row's stage, as an index."""
    names, labels = [str(stage) for stage in stages], table.labels(column)
    found = {label: matching(names, label) for label in set(labels)}
    table.refuse(np.array([len(found[label]) != 1 for label in labels]), column, f"The stages are: {listing(stages)}.")
    places = {label: names.index(matches[0]) for label, matches in found.items()}
    return np.array([places[label] for label in labels])


def read_moves(table: Table, extent: Extent) -> tuple[StageMatrices, list[str]]:
    """Matrices from rows of `from, to, probability` and optionally `age` and `year`, with any notes."""
    if not extent.stages:
        raise InputError(f"{table.source} is about stages, but the rates have none. Give them a stage column.")
    n_stages, notes = len(extent.stages), list(table.notes)
    source, target = (stage_places(table, column, extent.stages) for column in ("from", "to"))
    probability = table.numbers("probability")
    table.refuse((probability < 0) | (probability > 1), "probability", "It must be from 0 to 1.")
    row_years = years_of(table) if "year" in table else np.zeros(len(table), dtype=np.int64)
    years, year = np.unique(row_years, return_inverse=True)
    first, beyond = _age_classes(table, extent)
    stages = np.arange(n_stages)
    edges, edge = np.unique(np.append(source * n_stages + target, stages * (n_stages + 1)), return_inverse=True)
    shape = (len(years), max(extent.n_ages, int(beyond.max())), len(edges))
    limits.require_memory(48.0 * np.prod(shape, dtype=float), f"{table.source}", "Use fewer periods or stages.")
    rows = np.repeat(np.arange(len(table)), beyond - first)
    ages = first[rows] + np.arange(len(rows)) - np.repeat(np.cumsum(beyond - first) - (beyond - first), beyond - first)
    cells = np.ravel_multi_index((year[rows], ages, edge[rows]), shape)
    repeated = np.ones(len(rows), dtype=bool)
    repeated[np.unique(cells, return_index=True)[1]] = False
    table.refuse(np.isin(np.arange(len(table)), rows[repeated]), "to", "An earlier row has the same move. Keep one.")
    values = np.zeros(shape)
    values.flat[cells] = probability[rows]
    outside = (np.arange(shape[1]) < first.min()) | (np.arange(shape[1]) >= beyond.max())
    values[:, outside] = edges % (n_stages + 1) == 0
    if outside.any():
        notes.append(f"{table.source}: stages stay as they are at the ages that it does not cover.")
    matrices = StageMatrices.from_edges(*np.divmod(edges, n_stages), values[:, : extent.n_ages], n_stages)
    sums = matrices.column_sums()
    if len(wrong := np.argwhere(np.abs(sums - 1) > ROUNDED_SUM)):
        period, age, stage = wrong[0]
        place = f" at age {age * extent.step}" * ("age" in table) + f" in {years[period]}" * ("year" in table)
        raise InputError(
            f"{table.source}: the probabilities from stage {extent.stages[stage]}{place} sum to "
            f"{sums[period, age, stage]:.4g}. With that of staying, they must sum to 1."
        )
    if np.abs(sums - 1).max() > 1e-9:
        notes.append(f"{table.source}: rounded probabilities are scaled to sum to 1.")
    values = matrices.values / np.where(np.abs(sums - 1) > 1e-12, sums, 1)[:, :, matrices.source]
    if "year" in table and extent.years:
        values = values[np.searchsorted(years, extent.years, side="right") - 1]
    return matrices.with_values(values), notes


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


def read_starting_structure(source: Source, opener: Opener, stages: Sequence[Stage]) -> Any:
    """Each stage's share of births. A list, or a mapping by stage, is passed on as it is."""
    if is_array(source) or (isinstance(source, Mapping) and "share" not in source):
        return source
    table = opener.table(source, "starting_structure", ["share"])
    return np.bincount(stage_places(table, "stage", stages), table.numbers("share"), minlength=len(stages))


def read_mothers_ages(table: Table, extent: Extent) -> Floats:
    """The share of mothers in each age class. That of an age group is spread evenly over its years."""
    column = table.one_of(["share", "probability", "value"], "the share of mothers")
    shares = table.numbers(column)
    table.refuse(shares < 0, column, "It cannot be negative.")
    groups = arrange(table, parse_ages(table), np.arange(len(table)), np.ones(len(table), dtype=bool), "")
    by_year = np.repeat(shares[groups.rows] / groups.width, groups.width)
    classes = np.minimum((groups.start[0] + np.arange(len(by_year))) // extent.step, extent.n_ages - 1)
    return np.bincount(classes, by_year, minlength=extent.n_ages).astype(float)
