"""From a file, a frame or an array to grids of text: unpacking, decoding and splitting into cells."""

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import fastexcel
import polars as pl

from kinsim import limits
from kinsim.errors import InputError
from kinsim.files import as_polars

NUMBER = r"^[-+\u2212]?(\d[\d.,\s']*\d|\d|\d?[.,]\d+|\d+\.)([eE][-+]?\d+)?\s*%?$"
ROW = "row"

_DELIMITERS = ("\t", ";", ",", "|")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_LINES_TO_SNIFF, _ROWS_AT_ONCE, _DEEPEST_PACKING = 300, 50_000, 3
_TOO_LARGE = "Keep only the countries and years that you need."


class Grid(NamedTuple):
    """Trimmed cells, null where empty, without empty rows. The column `row` has each one's place in the file."""

    source: str
    cells: pl.DataFrame
    notes: tuple[str, ...] = ()
    was_split: bool = False  # from lines of text, where a stray delimiter shifts the cells after it


Sheets = dict[str, Callable[[], Grid]]  # a workbook's sheets or an archive's files, each read on demand


def read_bytes(path: Path) -> bytes:
    try:
        limits.require_at_most(path.stat().st_size, limits.FILE_BYTES, f"{path}, bytes", _TOO_LARGE)
        with path.open("rb") as file:
            return _read_within_limit(file, str(path))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def _read_within_limit(file: IO[bytes] | gzip.GzipFile, source: str) -> bytes:
    data = io.BytesIO()
    while block := file.read(1 << 24):
        limits.require_at_most(data.tell() + len(block), limits.FILE_BYTES, f"{source}, unpacked bytes", _TOO_LARGE)
        data.write(block)
    return data.getvalue()


def sheets_of(data: bytes, source: str, encoding: str | None, depth: int = 0) -> Sheets:
    """What a file holds. Its kind is told from its first bytes, not from its name."""
    limits.require_at_most(depth, _DEEPEST_PACKING, f"{source}, archives within archives", "Unpack it first.")
    try:
        if data.startswith(b"\x1f\x8b"):
            data = _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)), source)
            return sheets_of(data, source, encoding, depth + 1)
        if data.startswith(b"PK\x03\x04"):
            return _archive(data, source, encoding, depth)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, RuntimeError, ValueError) as error:
        raise _damaged(source, error) from None
    if data.startswith(_OLD_EXCEL):
        return _workbook(data, source)
    if data.startswith(b"PAR1"):
        return {"": cache(partial(_parquet, data, source))}
    return {"": cache(partial(_text, data, source, encoding))}


def _damaged(source: str, error: BaseException) -> InputError:
    if isinstance(error, InputError):
        return error
    reason = (str(error).strip().splitlines() or [type(error).__name__])[0]
    return InputError(f"{source} is damaged or locked ({reason}). Download or save it again.")


def _archive(data: bytes, source: str, encoding: str | None, depth: int) -> Sheets:
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = [entry for entry in archive.infolist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", entry.filename)]
    unpacked = sum(member.file_size for member in members)
    limits.require_at_most(unpacked, limits.FILE_BYTES, f"{source}, unpacked bytes", _TOO_LARGE)
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        for member in members:
            with archive.open(member) as file:
                _require_small_sheet(file.read(4096), source)
        return _workbook(data, source)
    sheets: Sheets = {}
    for member in members:
        inner = sheets_of(archive.read(member), f"{source}, {member.filename}", encoding, depth + 1)
        sheets |= {name or member.filename: grid for name, grid in inner.items()}
    return sheets


def _require_small_sheet(start: bytes, source: str) -> None:
    """A sheet is held as a full rectangle, however few cells it uses."""
    if corner := re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', start):
        width = sum((letter - ord("@")) * 26**place for place, letter in enumerate(corner[1][::-1]))
        limits.require_at_most(width * int(corner[2]), limits.TABLE_CELLS // 4, f"{source}, cells", _TOO_LARGE)


def _workbook(data: bytes, source: str) -> Sheets:
    def sheet(name: str) -> Grid:
        """Text loses digits and numbers lose labels, so each cell is read both ways."""
        try:
            text, numbers = (
                workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars()  # type: ignore[call-overload]
                for kind in ("string", "float")
            )
        except fastexcel.FastExcelError as error:
            raise _damaged(source, error) from None
        exact = [
            pl.when(words.cast(pl.Float64, strict=False) != values).then(values.cast(pl.String)).otherwise(words)
            for words, values in zip(text, numbers, strict=True)
        ]
        cells = pl.select(column.alias(str(place)) for place, column in enumerate(exact))
        return Grid(f"{source}, sheet {name}", _tidied(cells.with_row_index(ROW, 1)))

    try:
        workbook = fastexcel.read_excel(data)
    except fastexcel.FastExcelError as error:
        raise _damaged(source, error) from None
    return {name: cache(partial(sheet, name)) for name in workbook.sheet_names}


def _parquet(data: bytes, source: str) -> Grid:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        size = scan.select(pl.len()).collect().item() * len(scan.collect_schema())
        limits.require_at_most(size, limits.TABLE_CELLS, f"{source}, cells", _TOO_LARGE)
        return grid_of_frame(scan.collect(), source)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise _damaged(source, error) from None


def grid_of_frame(frame: Any, source: str) -> Grid:
    """A frame's names, then its rows, numbered from 1. A pandas index that says anything is kept."""
    if hasattr(frame, "iloc"):
        frame = frame.to_frame(name=frame.name or "value") if frame.ndim == 1 else frame
        says_nothing = frame.index.names == [None] and "age" in [str(name).lower() for name in frame.columns]
        frame = frame if says_nothing else frame.reset_index(names=[name or "" for name in frame.index.names])
    frame = as_polars(frame, source)
    text = {str(place): column for place, column in enumerate(frame) if not column.dtype.is_nested()}
    try:
        cells = pl.DataFrame(
            {name: pl.Series([column.name]).append(column.cast(pl.String)) for name, column in text.items()}
        )
    except pl.exceptions.PolarsError:
        raise InputError(f"{source} has a column that holds neither numbers nor text. Leave it out.") from None
    return Grid(source, _tidied(cells.with_row_index(ROW)))


def _tidied(cells: pl.DataFrame) -> pl.DataFrame:
    if cells.width == 1:
        return cells.clear()
    text = pl.exclude(ROW)
    cells = cells.with_columns(
        text.cast(pl.String).str.strip_chars(" \t\r\n\u00a0\u202f\u200b\ufeff\x1a").replace("", None)
    )
    return cells.filter(pl.any_horizontal(text.is_not_null()))


def _rows(lines: Iterable[str], delimiter: str | None) -> Iterator[tuple[int, list[str]]]:
    """Numbered rows. Without a delimiter, cells are separated by spaces and may be quoted."""
    if delimiter is None:
        for number, line in enumerate(lines, start=1):
            yield (
                number,
                [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)] if '"' in line else line.split(),
            )
    else:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        for cells in reader:
            yield reader.line_num, cells


def _makes_even_table(lines: list[str], delimiter: str | None) -> bool:
    """Whether most lines, and one without digits that can be their header, have the same three cells or more."""
    rows = [cells for _, cells in _rows(lines, delimiter)]
    width, n_rows = next(iter(Counter(map(len, rows)).most_common(1)), (0, 0))
    has_header = any(len(cells) == width and not re.search(r"\d", "".join(cells)) for cells in rows)
    return width >= 3 and n_rows > len(rows) / 2 and has_header


def _delimiter(lines: list[str]) -> str | None:
    """The only one that makes an even table, or else the one that sets the most numbers apart.

    Spaces must do clearly better than any mark.
    """
    if len(even := [each for each in (*_DELIMITERS, None) if _makes_even_table(lines, each)]) == 1:
        return even[0]
    is_number = re.compile(NUMBER.removesuffix("$") + r"( [a-z]{1,2})?$").match  # perhaps with a flag

    def numbers(delimiter: str | None) -> int:
        rows = (cells for _, cells in _rows(lines, delimiter) if len(cells) > 1)
        return sum(bool(is_number(cell.strip())) for cells in rows for cell in cells[:200] if len(cell) < 40)

    scores = {delimiter: numbers(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=lambda delimiter: (scores[delimiter], sum(delimiter in line for line in lines)))
    marked = sum(best in line for line in lines) > len(lines) / 2
    return best if scores[best] >= numbers(None) * (0.4 if marked and best != "," else 1) else None


def _text(data: bytes, source: str, encoding: str | None) -> Grid:
    text, notes = decoded(data, source, encoding)
    if "\0" in text[:4096]:
        raise InputError(f"{source} is not a table. Save it as CSV, xlsx or Parquet.")
    lines = io.StringIO(text, newline=None)
    parts, n_cells = [pl.DataFrame(schema={ROW: pl.UInt32})], 0
    try:
        delimiter = _delimiter(list(islice(filter(str.strip, lines), _LINES_TO_SNIFF)))
        lines.seek(0)
        rows = _rows(lines, delimiter)
        while chunk := list(islice(rows, _ROWS_AT_ONCE)):
            width = max(len(cells) for _, cells in chunk)
            n_cells += width * len(chunk)
            limits.require_at_most(width, limits.TABLE_COLUMNS, f"{source}, columns", "Use the tidy layout.")
            limits.require_at_most(n_cells, limits.TABLE_CELLS, f"{source}, cells", _TOO_LARGE)
            columns = zip(*(cells + [""] * (width - len(cells)) for _, cells in chunk), strict=True)
            numbers = pl.Series(ROW, [number for number, _ in chunk], dtype=pl.UInt32)
            parts.append(_tidied(pl.DataFrame([numbers, *(pl.Series(str(i), c) for i, c in enumerate(columns))])))
    except csv.Error as error:
        raise InputError(f"{source} is not a table ({error}). Check it for an unclosed quotation mark.") from None
    return Grid(source, pl.concat(parts, how="diagonal"), notes, was_split=True)


# From bytes to text.


_BOMS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decoded(data: bytes, source: str, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """The text, and a note if its encoding had to be assumed."""
    start, notes = data[:2000], ()
    marked = next((name for mark, name in _BOMS if data.startswith(mark)), None)
    if marked is None and start.count(0) > len(start) // 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return data.decode(marked or "utf-8"), notes
    except UnicodeError:
        if marked:
            raise InputError(f"{source} is not text, or is damaged. Save it as CSV, xlsx or Parquet.") from None
    try:
        if encoding:
            return data.decode(encoding), notes
    except (LookupError, UnicodeError):
        raise InputError(f"{source} cannot be read as {encoding}. Give another --encoding, such as cp1250.") from None
    note = f"{source} is not UTF-8, and was read as Windows-1252. If labels look wrong, give --encoding."
    return data.decode("cp1252", errors="replace"), (note,)
