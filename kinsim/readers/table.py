"""Finding the table in a grid, and reading its columns with errors that name the row."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import polars as pl

from kinsim.arrays import Flags, Floats, Integers
from kinsim.errors import InputError, listing
from kinsim.files import unguarded
from kinsim.notes import Note
from kinsim.readers.grids import NUMBER, ROW, Grid
from kinsim.readers.names import known_name, plain, year_in
from kinsim.vocabulary.ages import parse_age

MISSING = ("", ".", "..", "...", ":", "-", "\u2013", "na", "n/a", "#n/a", "nan", "null", "none")
_LONGEST_PREAMBLE, _LONGEST_FOOTER = 100, 200
_LIKE_A_NUMBER = re.compile(NUMBER[:-1] + r"(\+|-\d*| [a-z]{1,3})?$|^[yY]_?[A-Za-z]{0,2}\d")
_FEWEST_BARE_AGES = 6  # fewer, in a row, are as likely to be data
_LARGEST = 1e18
_UNITS = re.compile(r"(per[ _]?1[,. ]?000?|\D)*", re.IGNORECASE)
_THOUSANDS = r"^[-+]?[1-9]\d{0,2}(MARK\d{3})+([^\d]|$)"

_EXAMPLES = {
    ("age", "survival"): ("age,qx,asfr", "0,0.004,0", "1,0.0003,0", "...", "25,0.0004,0.09"),
    ("birth_probability",): ("age,asfr", "15,0.004", "16,0.009", "..."),
    ("from", "to", "probability"): ("from,to,probability", "well,well,0.8", "well,ill,0.2", "..."),
    ("mean", "kin", "age_focal"): ("kin,age_focal,mean", "daughters,30,0.52", "sisters,30,0.88", "..."),
}

Row = tuple[str | None, ...]


def _is_number(cell: str | None) -> bool:
    """Or an age, such as `5 years`."""
    if cell is None or len(cell) >= 40:
        return False
    return bool(_LIKE_A_NUMBER.match(cell) or (not cell[:1].isalpha() and parse_age(cell)))


def _label(cell: str) -> str:
    return unguarded(re.sub(r"^(-?\d+)[.,]0+$", r"\1", unicodedata.normalize("NFC", cell)))


def ages_across(row: Sequence[str | None]) -> list[int]:
    """The places of the cells in a header that are a run of ages, if it has one and no other number."""
    places = [place for place, cell in enumerate(row) if _is_number(cell)]
    groups = [parse_age(row[place]) for place in places if not year_in(row[place])]
    starts = [group.first or 0 for group in groups if group is not None]
    are_bare = all(str(row[place]).isdigit() for place in places)
    if len(starts) != len(places) or len(starts) < (_FEWEST_BARE_AGES if are_bare else 3):
        return []
    gaps = set(np.diff(starts))
    return places if gaps <= {1, 4, 5} and (len(gaps) == 1 or not are_bare or starts[:3] == [0, 1, 5]) else []


@dataclass(frozen=True)
class Table:
    """Rows of text under a header. Known columns have their standard names; the others are called `#place`."""

    source: str
    header: dict[str, str]  # column -> its header cell as written
    cells: pl.DataFrame
    above: Sequence[Row] = ()  # the rows before the header
    per: dict[str, float] = field(default_factory=dict)  # column -> what its values are per
    notes: tuple[Note, ...] = ()
    header_row: int = 0  # its place in the file

    def __contains__(self, name: str) -> bool:
        return name in self.cells.columns

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def title(self) -> str:
        return " ".join(cell for row in self.above for cell in row if cell)

    def with_cells(self, cells: pl.DataFrame) -> Self:
        return replace(self, cells=cells)

    def noting(self, text: str, is_warning: bool = False) -> Self:
        return replace(self, notes=(*self.notes, Note(text, is_warning)))

    def at(self, index: int) -> str:
        return f"{self.source}, row {self.cells[ROW][int(index)]}"

    def refuse(self, wrong: Flags | pl.Series, column: str, fault: str) -> None:
        """Raise for the first flagged row, saying what its cell holds and whose it is."""
        if len(rows := np.flatnonzero(wrong)):
            row = self.cells.row(int(rows[0]), named=True)
            keys = [key for key in ("age", "stage", "parity", "from", "year") if key != column and row.get(key)]
            place = ", ".join(f"{'from stage' if key == 'from' else key} {row[key]}" for key in keys)
            held = "empty" if row[column] is None else row[column][:60]
            raise InputError(f"{self.at(rows[0])}: {column} is {held}{' at ' * bool(place)}{place}. {fault}")

    def flagged(self, rows: Integers | int) -> Flags:
        return np.isin(np.arange(len(self)), rows)

    def one_of(self, names: Sequence[str], what: str) -> str:
        """The first of these columns that the table has."""
        for name in names:
            if name in self:
                return name
        cells = listing([cell for cell in self.header.values() if cell], most=15)
        header = f"Row {self.header_row} was taken for its header: {cells}." if cells else "No header was found."
        raise InputError(
            f"{self.source} has no column for {what}. {header} Name a column as: {listing(names)}.{_example(names[0])}"
        )

    def labels(self, name: str) -> list[str]:
        """A column of labels. Whole numbers lose any decimals that a spreadsheet gave them."""
        column = self.cells[self.one_of([name], name)]
        self.refuse(column.is_null(), name, "Fill it in.")
        written = column.to_list()
        meant = {cell: _label(cell) for cell in set(written)}
        return [meant[cell] for cell in written]

    def numbers(self, name: str, *, missing_allowed: bool = False) -> Floats:
        """A column of numbers, with a decimal point or comma. A missing one is an error, or else NaN."""
        column = self.cells[self.one_of([name], name)]
        plain_values = column.cast(pl.Float64, strict=False).to_numpy()
        if (np.abs(plain_values) < _LARGEST).all() and not column.str.contains(_THOUSANDS.replace("MARK", r"\.")).any():
            return plain_values / self.per.get(name, 1.0)
        column = column.fill_null("").str.normalize("NFKC")
        missing = column.str.to_lowercase().is_in(MISSING)
        if not missing_allowed:
            self.refuse(missing, name, "A missing value is not taken as 0: fill it in.")
        text = column.str.replace_all(r"[\s'%]", "").str.replace("\u2212", "-")
        for mark in self._thousands_marks(text):
            grouped = text.str.contains(_THOUSANDS.replace("MARK", re.escape(mark)))
            text = text.zip_with(~grouped, text.str.replace_all(mark, "", literal=True))
        values = text.str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
        spaced = column.str.contains(r"\d[\s']+\d") & ~column.str.contains(_THOUSANDS.replace("MARK", r"[\s']"))
        unread = ~(np.abs(values) < _LARGEST) | spaced.to_numpy()
        self.refuse(unread & ~missing.to_numpy(), name, "It must be a number.")
        per = np.where(column.str.ends_with("%"), 100.0, self.per.get(name, 1.0))
        return np.where(missing, np.nan, values / per)

    def _thousands_marks(self, text: pl.Series) -> list[str]:
        """`1,234` is a thousand where decimals are plainly written with a point, and `1.234` where with a comma."""
        if not text.str.contains(_THOUSANDS.replace("MARK", "[.,]")).any():
            return []
        for sample in (text, pl.concat([column.head(500) for column in self.cells.drop(ROW)]).drop_nulls()):
            decimal = [
                mark
                for mark in ".,"
                if (
                    sample.str.contains(rf"^[-+]?[\d.,]*\{mark}\d+([eE][-+]?\d+)?$".replace(r"\,", ","))
                    & ~sample.str.contains(_THOUSANDS.replace("MARK", re.escape(mark)))
                ).any()
            ]
            if len(decimal) == 1:
                return ["," if decimal == ["."] else "."]
            if decimal:
                break
        doubtful = text.str.contains(_THOUSANDS.replace("MARK", ","))
        if not text.str.contains(r"^100,000$").any():
            self.refuse(doubtful, text.name, "Is the comma a decimal mark? Write the number without one.")
        return [","]


def _example(missing: str) -> str:
    """The first lines of a tidy table that has this column."""
    for columns, lines in _EXAMPLES.items():
        if missing in columns:
            return "\nA table like this would work:\n" + "\n".join(f"  {line}" for line in lines)
    return ""


def find_table(grid: Grid) -> Table:
    """The header is the early row that names the most columns, or else the one before the first numbers."""
    rows = grid.cells.drop(ROW).head(_LONGEST_PREAMBLE).rows()
    with_numbers = [place for place, row in enumerate(rows) if any(map(_is_number, row))]
    if not with_numbers:
        raise InputError(
            f"{grid.source} holds no table of numbers. It needs a header and a row for each age.{_example('age')}"
        )
    scores = [(_score(row), -place) for place, row in enumerate(rows[: with_numbers[-1]])]
    score, place = max(scores, default=(0, 0))
    if score < 2:
        mostly_numbers = (p for p in with_numbers if 2 * sum(map(_is_number, rows[p])) >= sum(map(bool, rows[p])))
        place = 1 - next(mostly_numbers, with_numbers[0])
    place = -place
    header = list(rows[place]) if place >= 0 else [None] * len(rows[0])
    body = _without_notes(grid.cells.slice(place + 1), header)
    if body.is_empty():
        raise InputError(f"{grid.source} has a header but no rows of numbers under it.")
    header = _fitted(header, body, grid.source) if place >= 0 and grid.was_split else header
    names: dict[str, str] = {}
    per: dict[str, float] = {}
    for column, cell in enumerate(header):
        name, divisor = known_name(cell) or ("", 1.0)
        name = name if name and name not in names else f"#{column}"
        names[name], per[name] = cell or "", divisor
    cells = body.rename(dict(zip(body.columns[1:], names, strict=True)))
    header_row = grid.cells[ROW][max(place, 0)]
    return Table(grid.source, names, cells, rows[: max(place, 0)], per, tuple(map(Note, grid.notes)), header_row)


def _score(row: Row) -> float:
    """How much a row looks like a header: its ages, or its known names and years, less a little for anything else."""
    if n_ages := len(ages_across(row)):
        return n_ages
    cells = [part for cell in row if cell for part in (re.split(r"[,\\]", cell) if "\\" in cell else [cell])]
    names = {name[0] for cell in cells if (name := known_name(cell))}
    years = [year for cell in cells if (year := year_in(cell))]
    others = sum(not (known_name(cell) or year_in(cell)) for cell in cells)
    if any(_is_number(cell) and not year_in(cell) for cell in cells):
        return 0
    return len(names) + len(set(years)) + (bool(years) and row[0] is None) + 0.5 * (others == 0)


def _without_notes(body: pl.DataFrame, header: list[str | None]) -> pl.DataFrame:
    """Drop repeated headers, comments, a row of units under the header, and the notes under the table."""
    columns = body.columns[1:]
    no_numbers = ~pl.any_horizontal(pl.col(columns).str.contains(NUMBER).fill_null(False))
    comment = pl.col(columns[0]).str.starts_with("#").fill_null(False)
    if body.select(comment.any()).item():
        body = body.filter(~(comment & no_numbers))
    body = body.filter(~pl.all_horizontal(pl.col(c).eq_missing(cell) for c, cell in zip(columns, header, strict=True)))
    if len(body) and all(_UNITS.fullmatch(cell or "") for cell in body.row(0)[1:]):
        body = body.slice(1)
    sample = body.drop(ROW).head(_LONGEST_PREAMBLE)
    numeric = [place for place, column in enumerate(sample) if 2 * sum(map(_is_number, column)) >= len(column)]
    width = sum(map(bool, header))

    def is_data(row: Row) -> bool:
        fits = [_is_number(cell) or (cell or "").lower() in MISSING[1:] or cell == ": p" for cell in row]
        filled = sum(map(bool, row))
        return (
            2 * sum(fits[place] for place in numeric) > len(numeric)
            or sum(fits) == filled
            or (fits[0] and filled == width)
            or sum(fits) > 4
        )

    footer = body.drop(ROW).tail(_LONGEST_FOOTER).rows()[::-1]
    return body.head(len(body) - next((place for place, row in enumerate(footer) if is_data(row)), len(footer)))


def _fitted(header: list[str | None], body: pl.DataFrame, source: str) -> list[str | None]:
    """R leaves its row names without a header cell. Any other number just beyond the header is an error."""
    width = max(place for place, cell in enumerate(header) if cell) + 1
    unnamed = body.columns[1 + width :]
    if not unnamed or not (spilled := body[unnamed[0]].is_not_null()).any():
        return header
    first = body[:, 1].cast(pl.Int64, strict=False)
    numbered = first.to_list() == list(range(1, len(body) + 1))
    wide = all(map(year_in, header[:width])) or list(body[:, 1]) == header[:width]
    if spilled.all() and (numbered or wide) and not any(body[name].is_not_null().any() for name in unnamed[1:]):
        return [None, *header[:-1]]
    extra = body.filter(pl.col(unnamed[0]).str.contains(r"^[-+]?\d[\d.,eE+-]*$"))
    if extra.is_empty():
        return header  # remarks in the margin
    raise InputError(
        f"{source}, row {extra[ROW][0]} has more cells than the header. "
        "If commas are decimal marks, separate the columns with semicolons."
    )


def matching(labels: Sequence[str], wanted: str) -> list[str]:
    """The labels that are the wanted one or, failing that, differ from it only in case, accents and spacing."""
    return [label for label in labels if label == wanted] or [
        label for label in labels if plain(label) == plain(wanted) != ""
    ]
