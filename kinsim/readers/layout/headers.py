"""Finding the table in a grid: its header, what each column means, and the rows of data under it."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from kinsim.errors import InputError
from kinsim.file_keys import File
from kinsim.notes import Note
from kinsim.readers.cells.grids import NUMBER, ROW, Grid
from kinsim.readers.cells.names import NAMES_FOR_KEYS, known_name, plain, stated_per, stated_times, year_in
from kinsim.readers.layout.table import MISSING, Row, Table, example_with
from kinsim.vocabulary.ages import parse_age

_LONGEST_PREAMBLE, _LONGEST_FOOTER = 100, 200
_LIKE_A_NUMBER = re.compile(NUMBER[:-1] + r"(\+|-\d*| [a-z]{1,3})?$|^[yY]_?[A-Za-z]{0,2}\d")
_FEWEST_BARE_AGES = 6  # fewer, in a row, are as likely to be data
_UNITS = re.compile(r"(per[ _]?1[,. ]?000?|\D)*", re.IGNORECASE)


class Vocabulary(NamedTuple):
    """The columns that one kind of table can have."""

    name_of: Callable[[str | None], str | None]  # kinsim's name for a header cell
    names: Sequence[str]  # those to offer for a key
    has_numbers: bool  # in every row of data


OF_RATES = Vocabulary(known_name, NAMES_FOR_KEYS, has_numbers=True)


def find_table(grid: Grid, file: File, vocabulary: Vocabulary = OF_RATES) -> Table:
    """The header is the early row that names the most columns, by the vocabulary or by the file's keys."""
    named_by_keys = {plain(text) for text in (*file.columns.values(), *file.where) if not text.isdecimal()}

    def name_of(cell: str | None) -> str | None:
        return vocabulary.name_of(cell) or (cell if cell and plain(cell) in named_by_keys else None)

    rows = grid.cells.drop(ROW).head(_LONGEST_PREAMBLE).rows()
    place = (_header_over_numbers if vocabulary.has_numbers else _header_over_text)(rows, name_of, grid.source)
    header = list(rows[place]) if place >= 0 else [None] * len(rows[0])
    body = _without_repeats(grid.cells.slice(place + 1), header)
    body = _without_notes(body, header) if vocabulary.has_numbers else _without_prose(body)
    if body.is_empty():
        raise InputError(f"{grid.source} has a header but no rows{' of numbers' * vocabulary.has_numbers} under it.")
    if place >= 0 and grid.was_split:
        header = _fitted(header, body, grid.source, vocabulary.has_numbers)
    about = {"above": rows[: max(place, 0)], "header_row": grid.cells[ROW][max(place, 0)]}
    return table_under(header, body, grid.source, file, vocabulary, notes=tuple(map(Note, grid.notes)), **about)


def table_under(
    header: Sequence[str | None], body: pl.DataFrame, source: str, file: File, vocabulary: Vocabulary, **about: object
) -> Table:
    """Of several cells that mean one name, the one that spells it best gets it, and the others are its rivals."""
    claims: dict[str, list[int]] = {}
    for place, cell in enumerate(header):
        if name := vocabulary.name_of(cell):
            claims.setdefault(name, []).append(place)
    names, rivals = [f"#{place}" for place in range(len(header))], {}
    for name, places in claims.items():
        best, *others = sorted(places, key=lambda place: _misspelling(header[place] or "", name))
        names[best], rivals[name] = name, tuple(names[place] for place in others)
    written = {name: cell or "" for name, cell in zip(names, header, strict=True)}
    return Table(
        source,
        written,
        body.rename(dict(zip(body.columns[1:], names, strict=True))),
        file,
        per={name: per for name, cell in written.items() if (per := stated_per(cell))},
        times={name: times for name, cell in written.items() if (times := stated_times(cell))},
        rivals=rivals,
        **about,  # type: ignore[arg-type]
    )


def _misspelling(cell: str, name: str) -> tuple[bool, ...]:
    """Capitals matter in a life table, which has both l(x) and L(x)."""
    is_own_name = plain(cell) == plain(name)
    return (cell != name, not is_own_name, is_own_name and cell[:1] != name[:1])


def _is_number(cell: str | None) -> bool:
    """Or an age, such as `5 years`."""
    if cell is None or len(cell) >= 40:
        return False
    return bool(_LIKE_A_NUMBER.match(cell) or (not cell[:1].isalpha() and parse_age(cell)))


def ages_across(row: Sequence[str | None]) -> list[int]:
    """The places of the cells in a header that are a run of ages, if it has one and no other number."""
    places = [place for place, cell in enumerate(row) if _is_number(cell)]
    groups = [parse_age(row[place]) for place in places if not year_in(row[place])]
    starts = [group.first or 0 for group in groups if group is not None]
    are_bare = all(str(row[place]).isdigit() for place in places)
    if len(starts) != len(places) or len(starts) < (_FEWEST_BARE_AGES if are_bare else 3):
        return []
    if not are_bare and all(one and other and one.last == (other.first or 0) - 1 for one, other in pairwise(groups)):
        return places
    has_open_group_within = any(group and group.last is None for group in groups[:-1])  # 80+, and then 80-84
    gaps = set(np.diff(starts)) - ({0} if has_open_group_within else set())
    return places if gaps <= {1, 4, 5} and (len(gaps) == 1 or not are_bare or starts[:3] == [0, 1, 5]) else []


# The place of the header, which is -1 if there is none

NameOf = Callable[[str | None], str | None]


def _header_over_numbers(rows: Sequence[Row], name_of: NameOf, source: str) -> int:
    """Failing a row of names, it is the one before the first numbers."""
    with_numbers = [place for place, row in enumerate(rows) if any(map(_is_number, row))]
    if not with_numbers:
        raise InputError(
            f"{source} holds no table of numbers. It needs a header and a row for each age.{example_with('age')}"
        )
    scores = [_score(row, name_of) for row in rows[: with_numbers[-1]]]
    if max(scores, default=0) >= 2:
        return scores.index(max(scores))
    mostly_numbers = (p for p in with_numbers if 2 * sum(map(_is_number, rows[p])) >= sum(map(bool, rows[p])))
    return next(mostly_numbers, with_numbers[0]) - 1


def _header_over_text(rows: Sequence[Row], name_of: NameOf, source: str) -> int:
    if not rows:
        raise InputError(f"{source} is empty.{example_with('id')}")
    scores = [len(set(map(name_of, row)) - {None}) for row in rows]
    return scores.index(max(scores)) if max(scores) >= 2 else -1


def _score(row: Row, name_of: NameOf) -> float:
    """How much a row looks like a header: its ages, or its known names and years, less a little for anything else."""
    if n_ages := len(ages_across(row)):
        return n_ages
    cells = [part for cell in row if cell for part in (re.split(r"[,\\]", cell) if "\\" in cell else [cell])]
    names = {name for cell in cells if (name := name_of(cell))}
    years = [year for cell in cells if (year := year_in(cell))]
    others = sum(not (name_of(cell) or year_in(cell)) for cell in cells)
    if any(_is_number(cell) and not year_in(cell) for cell in cells) or len(years) >= 2 * len(set(years)) > 0:
        return 0  # years that repeat are over the header, each for several columns
    return len(names) + len(set(years)) + (bool(years) and row[0] is None) + 0.5 * (others == 0)


# The rows of data


def _without_repeats(body: pl.DataFrame, header: Sequence[str | None]) -> pl.DataFrame:
    columns = zip(body.columns[1:], header, strict=True)
    return body.filter(~pl.all_horizontal(pl.col(column).eq_missing(cell) for column, cell in columns))


def _without_prose(body: pl.DataFrame) -> pl.DataFrame:
    """Drop lines of one cell of prose, such as comments and notes under the table."""
    columns = body.columns[1:]
    is_alone = pl.sum_horizontal(pl.col(columns).is_not_null()) == 1
    return body.filter(~(is_alone & pl.coalesce(columns).str.contains(r"^[#`=*-]|:|\S+ \S+ \S+")))


def _without_notes(body: pl.DataFrame, header: list[str | None]) -> pl.DataFrame:
    """Drop comments, a row of units under the header, and the notes under the table."""
    columns = body.columns[1:]
    no_numbers = ~pl.any_horizontal(pl.col(columns).str.contains(NUMBER).fill_null(False))
    comment = pl.col(columns[0]).str.starts_with("#").fill_null(False)
    if body.select(comment.any()).item():
        body = body.filter(~(comment & no_numbers))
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


def _fitted(header: list[str | None], body: pl.DataFrame, source: str, has_numbers: bool) -> list[str | None]:
    """R leaves its row names without a header cell. Any other cell just beyond the header may have shifted its row."""
    width = max(place for place, cell in enumerate(header) if cell) + 1
    unnamed = body.columns[1 + width :]
    if not unnamed or not (spilled := body[unnamed[0]].is_not_null()).any():
        return header
    numbered = body[:, 1].cast(pl.Int64, strict=False).to_list() == list(range(1, len(body) + 1))
    wide = all(map(year_in, header[:width])) or list(body[:, 1]) == header[:width]
    are_shifted = spilled.all() if has_numbers else 2 * spilled.sum() > len(body)  # there the last cell may be empty
    if are_shifted and (numbered or wide) and not any(body[name].is_not_null().any() for name in unnamed[1:]):
        return [None, *header[:-1]]
    extra = body.filter(pl.col(unnamed[0]).str.contains(r"^[-+]?\d[\d.,eE+-]*$") if has_numbers else spilled)
    if extra.is_empty():
        return header  # remarks in the margin
    remedy = "If commas are decimal marks, separate the columns with semicolons. " * has_numbers
    raise InputError(
        f"{source}, row {extra[ROW][0]} has more cells than the header. {remedy}Put quotes round any that hold a comma."
    )
