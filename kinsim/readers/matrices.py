"""Reading the two matrices of a stage-only model."""

from typing import Any

import numpy as np

from kinsim import limits
from kinsim.arrays import Floats
from kinsim.checks import numbers
from kinsim.errors import InputError, listing
from kinsim.files import unguarded
from kinsim.notes import Note, warning
from kinsim.rates import Rates, Stage
from kinsim.rates.from_matrices import rates_from_matrices
from kinsim.readers.alignment import places_among
from kinsim.readers.schedules import typed_labels
from kinsim.readers.sources import Source, TableOpener, is_array
from kinsim.readers.stages import read_starting_structure
from kinsim.readers.table import Table, matching


def read_stage_only(matu: Source, matf: Source, start: Source, opener: TableOpener, options: dict[str, Any]) -> Rates:
    def matrix(source: Source, role: str) -> tuple[Floats, list[Stage] | None, str]:
        if is_array(source) or hasattr(source, "toarray"):
            return numbers(source, role), None, role
        table = opener.matrix(source, role)
        return *_read_matrix(table), table.source

    (survival, stages, survival_name), (fertility, others, fertility_name) = matrix(matu, "matu"), matrix(matf, "matf")
    if stages and others:
        places = places_among(others, stages)
        if places is None or len(others) != len(stages):
            raise InputError(
                f"{survival_name} has the stages {listing(stages)}, but {fertility_name} has {listing(others)}."
            )
        fertility = fertility[places][:, places]
    stages = stages or others or list(range(1, len(np.atleast_1d(survival)) + 1))
    if start is not None:
        options["starting_structure"] = read_starting_structure(start, opener, stages)
    origin = f"Stage-only model from {survival_name} and {fertility_name}, read as [to, from]; F counts daughters."
    notes = [Note(origin)]
    if np.atleast_2d(fertility)[1:].any() and not np.atleast_2d(survival)[1:].any():
        notes.append(warning("Only F leads beyond the first stage. Are --matu and --matf swapped?"))
    try:
        return rates_from_matrices(survival, fertility, stages=stages, notes=notes, **options)
    except InputError as error:
        raise InputError(f"{survival_name} and {fertility_name}: {error}") from None


def _read_matrix(table: Table) -> tuple[Floats, list[Stage] | None]:
    """A square matrix, with the stages that label its rows or columns if it has any."""
    columns = [name for name in table.header if table.cells[name].is_not_null().any()]
    header = [unguarded(table.header[name]) for name in columns]
    rows = None
    if len(columns) == len(table) and _has_corner(table):  # a header of stages 1, 2, ... looks like numbers
        header = [label or "" for label in table.cells.select(columns).row(0)]
        table = table.with_cells(table.cells.slice(1))
    if len(columns) == len(table) + 1:
        rows, columns, header = table.labels(columns[0]), columns[1:], header[1:]
    if len(columns) != len(table) or not columns:
        raise InputError(
            f"{table.source} has {len(table)} rows and {len(columns)} columns. It must be a square matrix."
        )
    limits.require_at_most(len(columns), limits.STAGES, f"{table.source}, stages", "Merge stages.")
    matrix = np.column_stack([table.numbers(name) for name in columns])
    if rows and all(header):
        order = [matching(rows, label) for label in header]
        if sorted(found[0] for found in order if found) == sorted(rows):
            return matrix[[rows.index(found[0]) for found in order]], typed_labels([found[0] for found in order])
    labels = rows or (header if all(header) else None)
    return matrix, None if labels is None else typed_labels(labels)


def _has_corner(table: Table) -> bool:
    """Whether the first cell is a label or empty, where a matrix without labels has a number."""
    corner = table.cells[0, 1]
    return corner is None or not any(letter.isdigit() for letter in corner)
