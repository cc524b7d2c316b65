"""Reading what concerns stages: transitions, the stages of newborns, and stage-only matrices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinsim import limits
from kinsim.arrays import Floats, Integers
from kinsim.errors import InputError, listing
from kinsim.files import unguarded
from kinsim.rates import Stage, StageMatrices
from kinsim.readers.age_groups import parse_ages
from kinsim.readers.schedules import typed_labels
from kinsim.readers.sources import years_of
from kinsim.readers.table import Table, matching

ROUNDED_SUM = 0.002  # probabilities typed to three decimals may be this far from summing to 1


class Extent(NamedTuple):
    """The years, age classes and stages that the rates have."""

    years: Sequence[int] | None
    n_ages: int
    step: int
    stages: Sequence[Stage]


def stage_places(table: Table, column: str, stages: Sequence[Stage]) -> Integers:
    """Each row's stage, as an index."""
    names, labels = [str(stage) for stage in stages], table.labels(column)
    found = {label: matching(names, label) for label in set(labels)}
    table.refuse(
        np.array([len(found[label]) != 1 for label in labels]), column, f"The stages are: {listing(stages)}."
    )
    places = {label: names.index(matches[0]) for label, matches in found.items()}
    return np.array([places[label] for label in labels])


def read_moves(table: Table, extent: Extent) -> tuple[StageMatrices, list[str]]:
    """Matrices from rows of `from, to, probability` and optionally `age` and `year`, with any notes."""
    n_stages, notes = len(extent.stages), list(table.notes)
    source, target = (stage_places(table, column, extent.stages) for column in ("from", "to"))
    probability = table.numbers("probability")
    table.refuse((probability < 0) | (probability > 1), "probability", "It must be from 0 to 1.")
    row_years = years_of(table) if "year" in table else np.zeros(len(table), dtype=np.int64)
    years, year = np.unique(row_years, return_inverse=True)
    first, beyond = _age_classes(table, extent)
    stages = np.arange(n_stages)
    edges, edge = np.unique(
        np.append(source * n_stages + target, stages * (n_stages + 1)), return_inverse=True
    )
    shape = (len(years), max(extent.n_ages, int(beyond.max())), len(edges))
    limits.require_memory(
        48.0 * np.prod(shape, dtype=float), f"{table.source}", "Use fewer periods or stages."
    )
    rows = np.repeat(np.arange(len(table)), beyond - first)
    ages = (
        first[rows]
        + np.arange(len(rows))
        - np.repeat(np.cumsum(beyond - first) - (beyond - first), beyond - first)
    )
    cells = np.ravel_multi_index((year[rows], ages, edge[rows]), shape)
    repeated = np.ones(len(rows), dtype=bool)
    repeated[np.unique(cells, return_index=True)[1]] = False
    table.refuse(
        np.isin(np.arange(len(table)), rows[repeated]), "to", "An earlier row has the same move. Keep one."
    )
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


def read_matrix(table: Table) -> tuple[Floats, list[Stage] | None]:
    """A square matrix, with the stages that label its rows or columns if it has any."""
    columns = [name for name in table.header if table.cells[name].is_not_null().any()]
    header = [unguarded(table.header[name]) for name in columns]
    rows = None
    if len(columns) == len(table) and _has_corner(table):  # a header of stages 1, 2, ... looks like numbers
        header = [label or "" for label in table.cells.select(columns).row(0)]
        table = table.with_cells(table.cells.slice(1))
    if len(columns) == len(table) + 1:
        rows, columns, header = table.labels(columns[0]), columns[1:], header[1:]
    if len(columns) != len(table):
        raise InputError(
            f"{table.source} has {len(table)} rows and {len(columns)} columns. It must be a square matrix."
        )
    limits.require_at_most(len(columns), limits.STAGES, f"{table.source}, stages", "Merge stages.")
    matrix = np.column_stack([table.numbers(name) for name in columns])
    if rows and all(header):
        order = [matching(rows, label) for label in header]
        if sorted(found[0] for found in order if found) == sorted(rows):
            return matrix[[rows.index(found[0]) for found in order]], typed_labels(
                [found[0] for found in order]
            )
    labels = rows or (header if all(header) else None)
    return matrix, None if labels is None else typed_labels(labels)


def _has_corner(table: Table) -> bool:
    """Whether the first cell is a label or empty, where a matrix without labels has a number."""
    corner = table.cells[0, 1]
    return corner is None or not any(letter.isdigit() for letter in corner)
