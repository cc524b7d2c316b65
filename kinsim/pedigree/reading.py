"""From a genealogy's file or frame to its columns by meaning, through the layer that opens all tables."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from kinsim.errors import InputError, listing
from kinsim.file_keys import File
from kinsim.files import as_polars
from kinsim.notes import Note
from kinsim.pedigree import gedcom, socsim
from kinsim.pedigree.faults import LINE_IN_FILE
from kinsim.readers.cells.grids import ROW, Grid, read_bytes
from kinsim.readers.cells.names import plain
from kinsim.readers.layout.headers import Vocabulary, find_table, table_under
from kinsim.readers.layout.keys import CAUSE_AS_WRITTEN, with_keys
from kinsim.readers.layout.sources import TableOpener
from kinsim.readers.layout.table import Table, example_with

METADATA_KEY = "kinsim.pedigree"
_OF_PEOPLE = {
    "id": "individual individualid animal animalid person personid pid ego iid",
    "mother": "dam mom mum motherid momid mumid damid mat",
    "father": "sire dad fatherid dadid sireid pat",
    "sex": "gender",
    "birth": "born birthyear birthdate yearofbirth dateofbirth datebirth yearborn byear bdate yob dob",
    "death": "died deathyear deathdate yearofdeath dateofdeath datedeath yeardied dyear ddate yod dod",
    "exit": "exitdate exityear departure departuredate departed transfer transferdate lastseen datelastseen dateout",
    "family": "famid familyid fid",
}
_OF_UNIONS = {
    "woman": "wife wifeid womanid female bride",
    "man": "husband husbandid manid male groom",
    "start": "marriage married marriagedate marriageyear startdate startyear",
    "end": "ended enddate endyear",
    "divorce": "divorced divorcedate divorceyear separation separated",
    "ended_by": "endedby reason endreason",
    "family": _OF_PEOPLE["family"],
}
_OPTIONAL = ("cause", "focal")
_WIDTH_OF_PLINKS = 6


def _vocabulary(spellings: Mapping[str, str], exact: tuple[str, ...] = ()) -> Vocabulary:
    meanings = {spelling: name for name, others in spellings.items() for spelling in (plain(name), *others.split())}

    def meaning_of(cell: str | None) -> str | None:
        return cell if cell in exact else meanings.get(plain(cell or ""))

    return Vocabulary(meaning_of, (*spellings, *exact), has_numbers=False)


_PEOPLE, _UNIONS = _vocabulary(_OF_PEOPLE, _OPTIONAL), _vocabulary(_OF_UNIONS)


class Opened(NamedTuple):
    """People or unions. In text, the columns that kinsim knows stay text, so that the ids 1.1 and 1.10 stay apart."""

    table: Table
    rows: pl.DataFrame  # with LINE_IN_FILE, and under the file's own names but for those that keys give
    found: dict[str, str]  # for each meaning, its column of the rows
    is_text: bool
    about: Mapping[str, Any] = {}  # what kinsim saved with it
    is_complete: bool = False  # whether every death is dated, as in a simulation
    months_later: int = 0  # see `DateForm`
    unions: "Opened | None" = None  # those that the file itself holds


def open_people(source: Any, sheet: str | None = None, encoding: str | None = None, end: int | None = None) -> Opened:
    """A frame or a Parquet file keeps its types, and all else is read as text."""
    file = File.of(source)
    if file.path is not None and gedcom.is_gedcom(_start_of(file)):
        return _of_gedcom(file, file.path, encoding)
    people = _opened(file, "pedigree", _PEOPLE, TableOpener(sheet=sheet, encoding=encoding))
    if _SOCSIM not in people.table.notes:
        return people
    table = replace(people.table, notes=(Note(f"{people.table.source} {_SOCSIM.text}"),))
    return people._replace(table=table, is_complete=True, months_later=socsim.months_later(people.rows, end))


def open_unions(source: Any, encoding: str | None = None) -> Opened:
    return _opened(File.of(source), "unions", _UNIONS, TableOpener(encoding=encoding))


def marriages_beside(source: Any) -> Path | None:
    """SOCSIM's `.omar`, beside its `.opop`."""
    path = File.of(source).path
    return marriages if path and path.suffix == ".opop" and (marriages := path.with_suffix(".omar")).is_file() else None


def _start_of(file: File) -> bytes:
    try:
        with Path(file.file).open("rb") as opening:
            return opening.read(64)
    except OSError as error:
        raise InputError(f"{file.path} cannot be read as a pedigree: {error.strerror}. Check the path.") from None


def _opened(file: File, role: str, vocabulary: Vocabulary, opener: TableOpener) -> Opened:
    if file.path is None:
        name = "The pedigree" if role == "pedigree" else "The table of unions"
        return _of_frame(as_polars(file.file, name), name, file, role, vocabulary)
    if _start_of(file).startswith(b"PAR1"):
        try:
            about = json.loads(pl.read_parquet_metadata(file.path).get(METADATA_KEY, "{}"))
            frame = pl.read_parquet(file.path, glob=False)
        except (OSError, ValueError, pl.exceptions.PolarsError) as error:
            raise InputError(f"{file.path} cannot be read as a pedigree: {str(error).splitlines()[0]}") from None
        return _of_frame(frame, file.name, file, role, vocabulary)._replace(about=about, is_complete=bool(about))
    finder = _people_in_text if vocabulary is _PEOPLE else _unions_in_text
    table = opener.opened(file, role, finder, vocabulary.names[:1])
    rows, found = _under_own_names(table, vocabulary)
    own = (name for name in rows.columns if name not in (LINE_IN_FILE, *found.values()))
    return Opened(table, rows.with_columns(_typed(rows[name]) for name in own), found, is_text=True)


def _of_frame(
    frame: pl.DataFrame, source: str, file: File, role: str, vocabulary: Vocabulary, lines: pl.Series | None = None
) -> Opened:
    """A frame that was made from text has the `lines` of its rows in that file."""
    body = frame.rename({name: str(place) for place, name in enumerate(frame.columns)})
    body = body.with_row_index(ROW, 1) if lines is None else body.insert_column(0, lines.alias(ROW))
    table = with_keys(table_under(frame.columns, body, source, file, vocabulary), vocabulary=vocabulary)
    return Opened(replace(table, role=role), *_under_own_names(table, vocabulary), is_text=lines is not None)


def _of_gedcom(file: File, path: Path, encoding: str | None) -> Opened:
    people, marriages, notes = gedcom.read_gedcom(read_bytes(path), file.name, file.encoding or encoding)

    def as_opened(rows: pl.DataFrame, own_file: File, role: str, vocabulary: Vocabulary) -> Opened:
        return _of_frame(rows.drop(LINE_IN_FILE), file.name, own_file, role, vocabulary, rows[LINE_IN_FILE])

    opened = as_opened(people, file, "pedigree", _PEOPLE)
    unions = as_opened(marriages, File(file.file), "unions", _UNIONS) if len(marriages) else None
    return opened._replace(table=replace(opened.table, notes=(*opened.table.notes, *notes)), unions=unions)


_SOCSIM = Note("is read as SOCSIM's population, with years counted back from its last month.")


def _people_in_text(grid: Grid, file: File) -> Table:
    table = find_table(grid, file, _PEOPLE)
    if population := socsim.as_population(table):
        table = replace(population, notes=(_SOCSIM,))
    elif not any(table.header.values()) and not file.columns:
        if table.cells.width - 1 == _WIDTH_OF_PLINKS and Path(file.name).suffix in (".fam", ".ped", ".tfam"):
            raise InputError(
                f"{grid.source} is a PLINK file, and those have no dates, so kin cannot be counted by age. Add a "
                "column with the years of birth, and the header FID IID PAT MAT SEX PHENOTYPE birth."
            )
        raise _no_header(table, ("id", "mother"), "an id and a mother")
    return with_keys(table, vocabulary=_PEOPLE)


def _unions_in_text(grid: Grid, file: File) -> Table:
    table = find_table(grid, file, _UNIONS)
    table = socsim.as_marriages(table) or table
    if not any(table.header.values()) and not file.columns:
        raise _no_header(table, ("woman", "man"), "a woman and a man")
    return with_keys(table, vocabulary=_UNIONS)


def _no_header(table: Table, names: tuple[str, ...], in_words: str) -> InputError:
    first = [cell for cell in table.cells.row(0)[1:] if cell]
    keys = table.advice(columns=dict.fromkeys(names, "COLUMN"))
    return InputError(
        f"{table.source} has no header with {in_words}. It starts with: {listing(first, most=15)}. "
        f"Keys can name each column, by its header or its number, as in {keys}{example_with(names[0])}"
    )


def _under_own_names(table: Table, vocabulary: Vocabulary) -> tuple[pl.DataFrame, dict[str, str]]:
    """Of two columns with one meaning, the one that has kinsim's very name for it is taken."""
    for name, cell in table.header.items():
        rivals = [table.header[rival] for rival in table.rivals.get(name, ()) if rival in table]
        if name not in (*table.stated, "family") and any(
            plain(cell) != name or (cell != name == plain(rival)) for rival in rivals
        ):
            readings = ({name: column} for column in (name, *table.rivals[name]))
            raise table.two_readings(f"several columns for the {name}", *readings)
    names: dict[str, str] = {}
    for column, cell in table.header.items():
        is_displaced = cell in table.stated and column != cell
        if name := column if column in table.stated else f"own_{cell}" if is_displaced else cell:
            if name in names.values():
                raise InputError(f"{table.source} has two columns called {name}. Remove or rename one.")
            names[column] = name
    rows = table.without(CAUSE_AS_WRITTEN).cells.select(ROW, *names).rename({ROW: LINE_IN_FILE} | names)
    return rows, {name: names[name] for name in vocabulary.names if name in names and name not in _OPTIONAL}


def _typed(column: pl.Series) -> pl.Series:
    """A column of the user's own, as numbers or truth values if all its cells are."""
    column = column.replace("NA", None)
    truths = column.str.to_lowercase().replace_strict({"true": True, "false": False}, default=None)
    for typed in (column.cast(pl.Int64, strict=False), column.cast(pl.Float64, strict=False), truths):
        if typed.count() == column.count() > 0:
            return typed
    return column
