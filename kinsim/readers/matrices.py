"""Reading the matrices of a stage-only model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kinsim import limits
from kinsim.arrays import Floats
from kinsim.checks import numbers
from kinsim.errors import InputError, listing
from kinsim.files import unguarded
from kinsim.notes import Note, warning
from kinsim.rates import Rates, Stage
from kinsim.rates.axes import SUM_TOLERANCE
from kinsim.rates.from_matrices import rates_from_matrices
from kinsim.readers.alignment import places_among
from kinsim.readers.schedules import typed_labels
from kinsim.readers.sources import Source, TableOpener, is_array
from kinsim.readers.stages import read_starting_structure
from kinsim.readers.table import Table, matching


class _Matrix(NamedTuple):
    values: Floats
    stages: list[Stage] | None
    name: str


def read_stage_only(
    sources: Mapping[str, Source], start: Source, opener: TableOpener, options: dict[str, Any]
) -> Rates:
    """From `matu` and `matf`, or from one `matrix`."""
    matrices = [_opened(source, role, opener) for role, source in sources.items()]
    names = " and ".join(matrix.name for matrix in matrices)
    survival, fertility, notes = _split(*matrices) if len(matrices) == 1 else _paired(*matrices)
    stages = matrices[0].stages or matrices[-1].stages or list(range(1, len(np.atleast_1d(survival)) + 1))
    if start is not None:
        options["starting_structure"] = read_starting_structure(start, opener, stages)
    origin = Note(f"Stage-only model from {names}, read as [to, from]; F counts daughters.")
    try:
        return rates_from_matrices(survival, fertility, stages=stages, notes=[origin, *notes], **options)
    except InputError as error:
        raise InputError(f"{names}: {error}") from None


def _opened(source: Source, role: str, opener: TableOpener) -> _Matrix:
    if is_array(source) or hasattr(source, "toarray"):
        return _Matrix(numbers(source, role), None, role)
    table = opener.matrix(source, role)
    return _Matrix(*_read_matrix(table), table.source)


def _paired(matu: _Matrix, matf: _Matrix) -> tuple[Floats, Floats, list[Note]]:
    """U, and F with its stages in the same order."""
    fertility = matf.values
    if matu.stages and matf.stages:
        places = places_among(matf.stages, matu.stages)
        if places is None or len(matf.stages) != len(matu.stages):
            raise InputError(
                f"{matu.name} has the stages {listing(matu.stages)}, but {matf.name} has {listing(matf.stages)}."
            )
        fertility = fertility[places][:, places]
    looks_swapped = np.atleast_2d(fertility)[1:].any() and not np.atleast_2d(matu.values)[1:].any()
    return (
        matu.values,
        fertility,
        [warning("Only F leads beyond the first stage. Are --matu and --matf swapped?")] * bool(looks_swapped),
    )


def _split(matrix: _Matrix) -> tuple[Floats, Floats, list[Note]]:
    """The first row as F, and the others as U."""
    values, remedy = np.atleast_2d(matrix.values), "Give survival as --matu, and births as --matf."
    survival, fertility = values.copy(), np.zeros_like(values)
    survival[0], fertility[0] = 0, values[0]
    if len(too_high := np.flatnonzero(survival.sum(axis=0) > 1 + SUM_TOLERANCE)):
        raise InputError(
            f"{matrix.name}: below the first row, column {too_high[0] + 1} sums to {survival[:, too_high[0]].sum():g}, "
            f"so it holds births too, or the matrix is not [to, from]. {remedy}"
        )
    if not values[0, 1:].any():
        raise InputError(
            f"{matrix.name}: no later stage has an entry in the first row, so that row is not the births. {remedy}"
        )
    text = f"The first row of {matrix.name} is taken as births, and the others as survival."
    if values[0, 0] > 0:
        return (
            survival,
            fertility,
            [warning(f"{text} Its first entry may instead be those who stay. If so: {remedy.lower()}")],
        )
    return survival, fertility, [Note(text)]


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
