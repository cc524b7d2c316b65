"""A table whose columns have their meanings and units, and whose errors name the row and the keys that would help."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import polars as pl

from kinsim.arrays import Flags, Floats, Integers
from kinsim.errors import InputError, listing
from kinsim.file_keys import File
from kinsim.files import unguarded
from kinsim.notes import Note
from kinsim.rates.given.unions import HAZARDS
from kinsim.readers.cells.grids import NUMBER, ROW
from kinsim.readers.cells.names import COUNTS, FECUNDITY, FERTILITY_UNITS, MORTALITY_UNITS, known_name, plain
from kinsim.sexes import SEXES, sex_of_label
from kinsim.vocabulary.ages import parse_age

MISSING = ("", ".", "..", "...", "\u2026", ":", "-", "\u2013", "na", "n/a", "#n/a", "nan", "null", "none")
CONDITIONAL_RATE = "conditional_rate"  # HFD's births per year to women of a parity
RATES = (*MORTALITY_UNITS, *FERTILITY_UNITS, FECUNDITY, CONDITIONAL_RATE, "probability", "share", *HAZARDS)
_LARGEST = 1e18
_THOUSANDS = r"^[-+]?[1-9]\d{0,2}(MARK\d{3})+([^\d]|$)"
_EXAMPLES = {
    ("age", "survival"): ("age,qx,asfr", "0,0.004,0", "1,0.0003,0", "...", "25,0.0004,0.09"),
    ("asfr",): ("age,asfr", "15,0.004", "16,0.009", "..."),
    ("from", "to", "probability"): ("from,to,probability", "well,well,0.8", "well,ill,0.2", "..."),
    ("mean", "kin", "age_focal"): ("kin,age_focal,mean", "daughters,30,0.52", "sisters,30,0.88", "..."),
    HAZARDS: ("age,first_union,repartnering,separation", "20,0.08,0.15,0.06", "21,0.1,0.15,0.057", "..."),
    ("gap",): ("gap,weight", "0,0.3", "3,0.5", "6,0.2"),
    ("woman", "man", "start"): ("woman,man,start,end,ended_by", "A,B,1972,1980,separation", "A,C,1984,,"),
    ("id",): ("id,mother,father,sex,birth,death", "A,,,F,1950,2010", "B,A,,M,1975,"),
}

Row = tuple[str | None, ...]


def label_in(cell: str) -> str:
    """A whole number loses any decimals that a spreadsheet gave it."""
    return unguarded(re.sub(r"^(-?\d+)[.,]0+$", r"\1", unicodedata.normalize("NFC", cell)))


@dataclass(frozen=True)
class Table:
    """Rows of text under a header. Columns whose meaning is known have kinsim's names, and the others are `#place`."""

    source: str
    header: dict[str, str]  # column -> its header cell as written
    cells: pl.DataFrame
    file: File  # as it was given, with all its keys
    role: str = ""  # what it was given as
    above: Sequence[Row] = ()  # the rows before the header
    header_row: int = 0  # its place in the file
    # What the header, the title or the publisher's layout says that rates are per, and counts in units of
    per: dict[str, float] = field(default_factory=dict)
    times: dict[str, float] = field(default_factory=dict)
    stated: frozenset[str] = frozenset()  # the columns that keys have named
    rivals: dict[str, tuple[str, ...]] = field(default_factory=dict)  # column -> others whose header means the same
    made_of: dict[str, str] = field(default_factory=dict)  # column -> what it is in a file that has no one such column
    notes: tuple[Note, ...] = ()

    def __contains__(self, name: str) -> bool:
        return name in self.cells.columns

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def title(self) -> str:
        return " ".join(cell for row in self.above for cell in row if cell)

    @property
    def has_stated_values(self) -> bool:
        """Whether a key has said where the rates or the counts are."""
        return not self.stated.isdisjoint((*RATES, *COUNTS))

    # Changed copies

    def with_cells(self, cells: pl.DataFrame) -> Self:
        return replace(self, cells=cells)

    def renamed(self, names: Mapping[str, str]) -> Self:
        """Each column keeps its header cell, and what that says about it."""

        def moved(by_column: Mapping[str, Any]) -> dict[str, Any]:
            return {names.get(column, column): value for column, value in by_column.items()}

        return replace(
            self,
            header=moved(self.header),
            cells=self.cells.rename(dict(names)),
            per=moved(self.per),
            times=moved(self.times),
            rivals=moved(self.rivals),
            made_of=moved(self.made_of),
        )

    def stacked(self, columns: Mapping[str, str], key: str, name: str = "value") -> Self:
        """With these columns one below the other, as `name`. A column `key` has the label that each one maps to."""
        others = [column for column in self.cells.columns if column not in (*columns, key, name)]
        cells = self.cells.unpivot(list(columns), index=others, variable_name=key, value_name=name)
        first = next(iter(columns))
        return replace(
            self,
            cells=cells.with_columns(pl.col(key).replace(dict(columns))),
            per=self.per | ({name: self.per[first]} if first in self.per else {}),
            times=self.times | ({name: self.times[first]} if first in self.times else {}),
            made_of=self.made_of | {name: self._in_words(list(columns), key)},
        )

    def _in_words(self, columns: Sequence[str], key: str) -> str:
        return self.written(columns[0]) if len(columns) == 1 else f"a column for each {key}"

    def without(self, *columns: str) -> Self:
        return self.with_cells(self.cells.drop(columns, strict=False))

    def noting(self, text: str, is_warning: bool = False) -> Self:
        return replace(self, notes=(*self.notes, Note(text, is_warning)))

    # Finding columns

    def written(self, column: str) -> str:
        """What the user can call a column: its header cell, or its number where that would not tell it apart."""
        cell = self.header.get(column, column)
        is_distinct = cell and (column not in self.header or list(self.header.values()).count(cell) == 1)
        return cell if is_distinct else str(list(self.header).index(column) + 1)

    def columns_called(self, text: str) -> list[str]:
        """Those with this header cell, or else with this name of kinsim's, or else in this place."""
        header = {column: cell for column, cell in self.header.items() if column in self}
        if cells := matching(list(header.values()), text):
            return [column for column, cell in header.items() if cell in cells]
        by_place = dict(enumerate(self.header, start=1)).get(int(text)) if text.isdecimal() else None
        candidates = (text, known_name(text), by_place)
        return [column for column in candidates if column and column != ROW and column in self][:1]

    def unknown_numbers(self) -> list[str]:
        """The columns of numbers that have a header, but none that is known."""
        named = (name for name, cell in self.header.items() if cell and name.startswith("#") and name in self)
        return [name for name in named if self.cells[name].str.contains(NUMBER).any()]

    def one_of(self, names: Sequence[str], what: str) -> str:
        """The one of these columns that a key has named, or else the first that the table has."""
        for name in (*(name for name in names if name in self.stated), *names):
            if name in self:
                self.require_no_rival(name)
                return name
        cells = listing([cell for cell in self.header.values() if cell], most=15)
        header = f"Row {self.header_row} was taken for its header: {cells}." if cells else "No header was found."
        others = f" ({listing(names[1:])} will do too)" if names[1:] else ""
        by_sex = {sex_of_label(self.header[column]): self.written(column) for column in self.unknown_numbers()}
        keys = {sex: by_sex[sex] for sex in SEXES if by_sex.keys() >= {*SEXES} and names[0] in (*RATES, *COUNTS)}
        raise InputError(
            f"{self.source} has no column for {what}. {header} A key can say which is {names[0]}{others}, as in "
            + self.advice(columns=keys or {names[0]: self._likeliest(names[0])})
            + example_with(names[0])
        )

    def _likeliest(self, name: str) -> str:
        """The one unknown column that could be this one, if there is just one."""
        unknown = [column for column in self.header if column.startswith("#") and column in self]
        samples = {column: self.cells[column].drop_nulls().cast(pl.String).head(50) for column in unknown}
        if name == "age":
            unknown = [column for column in unknown if all(map(parse_age, samples[column]))]
        elif name in (*RATES, *COUNTS):
            unknown = [column for column in unknown if samples[column].str.contains(NUMBER).any()]
        unknown = [column for column in unknown if len(samples[column])]
        return self.written(unknown[0]) if len(unknown) == 1 else "COLUMN"

    def require_no_rival(self, name: str) -> None:
        """Refuse two columns that could both be this one, unless they hold the same."""
        for rival in self.rivals.get(name, ()):
            if name == "lx" and self.header[name][:1] == "l" and self.header.get(rival, "")[:1] == "L":
                continue  # a life table's years lived
            if rival in self and name not in self.stated and not self.cells[rival].equals(self.cells[name]):
                raise self.two_readings(f"two columns for {name}", {name: name}, {name: rival})

    def two_readings(self, fault: str, *readings: Mapping[str, str]) -> InputError:
        """Each reading says which column to take for which name."""
        keys = [{name: self.written(column) for name, column in reading.items()} for reading in readings]
        cells = " and ".join(repr(self.header.get(column, column)) for each in readings for column in each.values())
        choices = " or ".join(self.advice(columns=each) for each in keys)
        return InputError(f"{self.source} has {fault}: {cells}. To choose one, give it as {choices}")

    # Errors

    def advice(self, **keys: Any) -> str:
        """The text that gives this file with some more keys. Nothing may follow it in a message but a space."""
        if "columns" in keys:
            keys["columns"] = {name: _typable(column) for name, column in keys["columns"].items()}
        if "where" in keys:
            keys["where"] = {_typable(column): _typable(value) for column, value in keys["where"].items()}
        return str(self.file.adding(**keys))

    def advice_on_unit(self, role: str, per: float) -> str:
        """A table of both mortality and fertility may have another unit for each."""
        if self.role != "rates":
            return self.advice(per=per)
        other = "fertility" if role == "mortality" else "mortality"
        return f"--{role} {self.advice(per=per)} with --{other} {self.file} in place of --rates"

    def at(self, index: int) -> str:
        return f"{self.source}, row {self.cells[ROW][int(index)]}"

    def refuse(self, wrong: Flags | pl.Series, column: str, fault: str) -> None:
        """Raise for the first flagged row, saying what its cell holds and whose it is."""
        if len(rows := np.flatnonzero(wrong)):
            row = self.cells.row(int(rows[0]), named=True)
            keys = [key for key in ("age", "stage", "parity", "from", "year") if key != column and row.get(key)]
            place = ", ".join(f"{'from stage' if key == 'from' else key} {row[key]}" for key in keys)
            held = "empty" if row[column] is None else row[column][:60]
            name = self.written(column) if column.startswith("#") else column
            raise InputError(f"{self.at(rows[0])}: {name} is {held}{' at ' * bool(place)}{place}. {fault}")

    def flagged(self, rows: Integers | int) -> Flags:
        return np.isin(np.arange(len(self)), rows)

    # Reading columns

    def labels(self, name: str) -> list[str]:
        column = self.cells[self.one_of([name], name)]
        self.refuse(column.is_null(), name, "Fill it in.")
        written = column.to_list()
        meant = {cell: label_in(cell) for cell in set(written)}
        return [meant[cell] for cell in written]

    def is_missing(self, name: str) -> pl.Series:
        return self.cells[self.one_of([name], name)].fill_null("").str.to_lowercase().is_in(MISSING)

    def unit_of(self, name: str) -> tuple[float, float]:
        """What a column is per, and in units of. A key goes before what the file says. A bare value may have either."""
        is_bare = name in ("value", "total") or name.startswith("#")
        per = self.file.per if is_bare or name in RATES else None
        times = self.file.times if is_bare or name in COUNTS else None
        return (
            1.0 if name in COUNTS else per or self.per.get(name, 1.0),
            1.0 if name in RATES else times or self.times.get(name, 1.0),
        )

    def numbers(self, name: str, *, missing_allowed: bool = False) -> Floats:
        """A column's rates per person, or its whole counts. A missing one is an error, or else NaN."""
        values = self.numbers_as_written(name, missing_allowed=missing_allowed)
        per, times = self.unit_of(name)
        return values * times / np.where(self.cells[name].str.ends_with("%").fill_null(False), 100.0, per)

    def amounts(self, name: str, *, missing_allowed: bool = False) -> Floats:
        """Like `numbers`, where none may be negative."""
        values = self.numbers(name, missing_allowed=missing_allowed)
        self.refuse(values < 0, name, "It cannot be negative.")
        return values

    def numbers_as_written(self, name: str, *, missing_allowed: bool = False) -> Floats:
        """With a decimal point or comma."""
        column = self.cells[self.one_of([name], name)]
        plain_values = column.cast(pl.Float64, strict=False).to_numpy()
        if (np.abs(plain_values) < _LARGEST).all() and not column.str.contains(_THOUSANDS.replace("MARK", r"\.")).any():
            return plain_values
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
        if (unread := (~(np.abs(values) < _LARGEST) | spaced.to_numpy()) & ~missing.to_numpy()).any():
            word = self.cells[name].filter(unread)[0]
            as_zero = f" If it stands for 0, give the file as {self.advice(labels={word: '0'})}" * word[0].isalpha()
            self.refuse(unread, name, f"It must be a number.{as_zero}")
        return np.where(missing, np.nan, values)

    def mark_in_whole_people(self, name: str) -> str | None:
        """People in no stated unit are whole, so a mark that always has three digits after it sets off thousands."""
        if name != "population" or self.file.times is not None or name in self.times:
            return None
        marked = self.cells[name].filter(self.cells[name].str.contains(r"\d[.,]"))
        for mark in ".,":
            if len(marked) and marked.str.contains(rf"^[1-9]\d{{0,2}}([{mark}]\d{{3}})+$").all():
                return mark
        return None

    def _thousands_marks(self, text: pl.Series) -> list[str]:
        """`1,234` is a thousand where decimals are plainly written with a point, and `1.234` where with a comma."""
        if not text.str.contains(_THOUSANDS.replace("MARK", "[.,]")).any():
            return []
        if mark := self.mark_in_whole_people(text.name):
            return [mark]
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
        if text.name in ("deaths", "births") and text.str.contains(r"^\d{1,3}$").any():  # whole numbers, then
            return [","]
        if not text.str.contains(r"^100,000$").any():
            self.refuse(doubtful, text.name, "Is the comma a decimal mark? Write the number without one.")
        return [","]


def example_with(column: str) -> str:
    """The first lines of a tidy table that has this column."""
    for columns, lines in _EXAMPLES.items():
        if column in columns:
            return "\nA table like this would work:\n" + "\n".join(f"  {line}" for line in lines)
    return ""


def _typable(text: str) -> str:
    """Words match whatever their spacing and punctuation, so advice can spare the user quotation marks."""
    return (
        re.sub(r"\W+", "_", text).strip("_") if re.search("[a-zA-Z]{2}", text) and not re.search(r"\d", text) else text
    )


def matching(labels: Sequence[str], wanted: str) -> list[str]:
    """The labels that are the wanted one or, failing that, differ from it only in case, accents and spacing."""
    return [label for label in labels if label == wanted] or [
        label for label in labels if plain(label) == plain(wanted) != ""
    ]
