"""Reading the matrices of a stage-only model."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kinsim import limits
from kinsim.arrays import Floats
from kinsim.checks import numbers
from kinsim.errors import InputError, listing
from kinsim.file_keys import File
from kinsim.files import unguarded
from kinsim.notes import Note, Reading, warning
from kinsim.rates import Rates, Stage
from kinsim.rates.from_matrices import rates_from_matrices
from kinsim.rates.given.axes import SUM_TOLERANCE
from kinsim.readers.layout.sources import Source, TableOpener, is_array
from kinsim.readers.layout.table import Table, matching
from kinsim.readers.schedules.alignment import places_among
from kinsim.readers.schedules.readings import reading_of
from kinsim.readers.schedules.schedule import typed_labels
from kinsim.readers.supplements.stages import read_starting_structure

_NEWBORNS = re.compile(
    r"\b(new ?borns?|neonates?|recruits?|seed(ling)?s?|eggs?|hatchlings?|fry|calf|calves|pups?|cubs?|fawns?|lambs?|"
    r"foals?|chicks?|fledglings?|infants?|yoy|young of (the )?year|age 0)\b"
)
_MEANINGS = {"matu": "survival and moves", "matf": "the daughters", "matrix": "births and survival"}


class _Matrix(NamedTuple):
    values: Floats
    stages: list[Stage] | None
    name: str
    readings: list[Reading]


def read_stage_only(
    sources: Mapping[str, Source], start: Source, opener: TableOpener, options: dict[str, Any]
) -> Rates:
    """From `matu` and `matf`, or from one `matrix`."""
    matrices = [_opened(source, role, opener) for role, source in sources.items()]
    names = " and ".join(matrix.name for matrix in matrices)
    survival, fertility, notes = _split(*matrices) if len(matrices) == 1 else _paired(*matrices)
    stages = matrices[0].stages or matrices[-1].stages or list(range(1, len(np.atleast_1d(survival)) + 1))
    readings = [reading for matrix in matrices for reading in matrix.readings]
    if start is not None:
        options["starting_structure"], on_start, more = read_starting_structure(start, opener, stages)
        notes, readings = notes + on_start, readings + more
    try:
        return rates_from_matrices(survival, fertility, stages=stages, notes=notes, readings=readings, **options)
    except InputError as error:
        raise InputError(f"{names}: {error}") from None


def _opened(source: Source, role: str, opener: TableOpener) -> _Matrix:
    file = File.of(source)
    if is_array(file.file) or hasattr(file.file, "toarray"):
        if file.stated().keys() - {"per"}:
            raise InputError(f"{role} is an array, which takes no key but per.")
        return _Matrix(numbers(file.file, role) / (file.per or 1), None, role, [])
    table = opener.matrix(file, role)
    if file.sex == "male" or file.times:
        raise InputError(f"{table.source} must hold the rates of females. Leave out the keys sex and times.")
    table = table.renamed({name: f"#{place}" for place, name in enumerate(table.header)})  # its header holds labels
    values, stages = _read_matrix(table)
    sums, first = values.sum(axis=0), next(iter(table.header))
    figure = f"{len(values)} stages, whose columns sum to {sums.min():.3g} to {sums.max():.3g}"
    table = replace(table, made_of={first: "the stages left"})
    reading = reading_of(table, {first: _MEANINGS[role]}, figure, keys=())._replace(rows="the stages arrived in")
    return _Matrix(values, stages, table.source, [reading])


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
    if (label := _later_row_of_newborns(matrix)) is not None:
        raise InputError(
            f"{matrix.name}: the row {label} looks like births, but only the first is taken as that. {remedy}"
        )
    text = f"The first row of {matrix.name} is taken as births, and the others as survival."
    if values[0, 0] > 0:
        return (
            survival,
            fertility,
            [warning(f"{text} Its first entry may instead be those who stay. If so: {remedy.lower()}")],
        )
    return survival, fertility, [Note(text)]


def _later_row_of_newborns(matrix: _Matrix) -> Stage | None:
    """Seedlings may grow from seeds. But whatever comes to such a stage from an older one is born."""
    stages = matrix.stages or []
    is_newborn = [bool(_NEWBORNS.search(re.sub(r"[\W_]+", " ", str(stage).lower()))) for stage in stages]
    for place in np.flatnonzero(is_newborn[1:]) + 1:
        from_older = np.delete(matrix.values[place], np.flatnonzero(is_newborn))
        if from_older.any():
            return stages[place]
    return None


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
