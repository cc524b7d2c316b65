"""GEDCOM files, which ged4py reads, as a table of people and one of their marriages."""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from kinsim.errors import InputError, listing
from kinsim.notes import Note, warning
from kinsim.pedigree.faults import LINE_IN_FILE

_START = re.compile(rb"(\xef\xbb\xbf)?\s*0 +HEAD")
_PEOPLE = ("id", "name", "sex", "birth", "death", "mother", "father")
_UNIONS = ("woman", "man", "start", "end", "ended_by")
_OTHER_CALENDARS = ("HEBREW", "FRENCH R")
_JULIAN_DAY_OF_YEAR_0, _DAYS_IN_A_YEAR = 1721059.5, 365.2425


def is_gedcom(start: bytes) -> bool:
    return bool(_START.match(start.replace(b"\x00", b"").removeprefix(b"\xff\xfe").removeprefix(b"\xfe\xff")))


def read_gedcom(data: bytes, source: str, encoding: str | None) -> tuple[pl.DataFrame, pl.DataFrame, list[Note]]:
    """The people and the marriages, as text, each with its line in the file."""
    from ged4py import GedcomReader
    from ged4py.parser import CodecError, IntegrityError, ParserError

    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        data, encoding = data.decode("utf-16", errors="replace").encode(), "utf-8"
    # With a stray space, a pointer would lead to no record.
    data = b"\n".join(b" ".join(line.split()) for line in data.splitlines()) + b"\n"
    line_numbers = np.flatnonzero([bool(line) for line in data.splitlines()]) + 1
    data = re.sub(rb"\n+", b"\n", data).lstrip(b"\n")
    line_starts = np.append(0, np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1)
    try:
        with GedcomReader(io.BytesIO(data), encoding=encoding, errors="replace") as reader:
            tree = _Tree(list(reader.records0("INDI")), list(reader.records0("FAM")))
            people, unions = list(tree.people()), list(tree.marriages())
    except (CodecError, IntegrityError, ParserError, LookupError, ValueError, OSError) as error:
        raise InputError(
            f"{source} cannot be read as GEDCOM: {error}. Correct that line, or export it again."
        ) from None

    def frame(rows: list[tuple[Any, ...]], names: tuple[str, ...]) -> pl.DataFrame:
        table = pl.DataFrame(rows, {LINE_IN_FILE: pl.Int64, **dict.fromkeys(names, pl.String)}, orient="row")
        places = line_starts.searchsorted(table[LINE_IN_FILE].to_numpy(), side="right") - 1
        return table.with_columns(pl.Series(LINE_IN_FILE, line_numbers[places]))

    text = f"{source}: approximate dates, {tree.n_approximate:,} in all, count as their year, or their range's middle."
    notes = [Note(text)] * bool(tree.n_approximate)
    if lacking := tree.without_family_record:
        text = (
            f"{source}: the FAMC of {listing(lacking, most=3)} points to a family that has no record, so their parents "
            "are unknown. Export the file with its families."
        )
        notes.append(warning(text))
    return frame(people, _PEOPLE), frame(unions, _UNIONS), notes


def _id_in(record: Any, tag: str) -> str | None:
    pointer = record.sub_tag(tag, follow=False)
    return None if pointer is None else str(pointer.value).strip("@")


class _Tree:
    def __init__(self, people: list[Any], families: list[Any]) -> None:
        self._people, self._families, self.n_approximate = people, families, 0
        self.without_family_record: list[str] = []

    def people(self) -> Iterator[tuple[Any, ...]]:
        """Someone who has a death without a date is marked as dead."""
        by_id = {family.xref_id: family for family in self._families}
        naming_child = {
            child.value: family for family in self._families for child in family.sub_tags("CHIL", follow=False)
        }
        for person in self._people:
            links = person.sub_tags("FAMC", follow=False)
            by_birth = [link for link in links if str(link.sub_tag_value("PEDI") or "birth").lower() == "birth"]
            family = next((by_id[link.value] for link in by_birth if link.value in by_id), None)
            if family is None and len(by_birth) == len(links):  # otherwise it might be named as an adopted child
                family = naming_child.get(person.xref_id)
            if family is None and by_birth:
                self.without_family_record.append(str(person.xref_id))
            parents = (None, None) if family is None else (_id_in(family, "WIFE"), _id_in(family, "HUSB"))
            is_dead = any(event.value != "N" for event in person.sub_tags("DEAT", "BURI", "CREM"))
            death = self._date(person, "DEAT", "BURI", "CREM") or ("dead" if is_dead else None)
            own = (person.name.format(), person.sub_tag_value("SEX"), self._date(person, "BIRT", "CHR", "BAPM"), death)
            yield person.offset, str(person.xref_id).strip("@"), *own, *parents

    def marriages(self) -> Iterator[tuple[Any, ...]]:
        """Every family with two partners is a union. A divorce may have no date."""
        for family in self._families:
            if all(partners := (_id_in(family, "WIFE"), _id_in(family, "HUSB"))):
                has_separated = any(event.value != "N" for event in family.sub_tags("DIV", "ANUL"))
                times = self._date(family, "MARR"), self._date(family, "DIV", "ANUL")
                yield family.offset, *partners, *times, "separation" if has_separated else None

    def _date(self, record: Any, *events: str) -> str | None:
        """That of the first of these events that has one. Words that hold no year stand as an unknown date."""
        for event in events:
            if (value := record.sub_tag_value(f"{event}/DATE")) is None:
                continue
            dates = [date for name in ("date", "date1", "date2") if (date := getattr(value, name, None)) is not None]
            if dates:
                self.n_approximate += value.kind.name != "SIMPLE"
                year = sum(map(_year_of, dates)) // len(dates)
                is_exact = value.kind.name == "SIMPLE" and dates[0].month_num and year >= 100
                return f"{year}-{dates[0].month_num}-{dates[0].day or 15}" if is_exact else str(year)
            if len(years := re.findall(r"(?<!\d)\d{3,4}(?!\d)", str(value))) == 1:
                self.n_approximate += 1
                return str(years[0])
        return None


def _year_of(date: Any) -> int:
    if date.calendar.value in _OTHER_CALENDARS:
        return int((date.key()[0] - _JULIAN_DAY_OF_YEAR_0) // _DAYS_IN_A_YEAR)
    return int(-date.year if date.bc else getattr(date, "dual_year", None) or date.year)
