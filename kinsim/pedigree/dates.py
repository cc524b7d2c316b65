"""Dates as genealogies write them. Kin are counted by whole years. A finer date orders the births of one year."""

from typing import NamedTuple

import numpy as np
import polars as pl

from kinsim.arrays import Floats
from kinsim.errors import InputError
from kinsim.readers.layout.table import MISSING, Table

NO_DATE = (*MISSING, "nat", "*")
UNKNOWN_DATE = ("unknown", "unk", "?")
_LATEST = 10**8
_USUAL_YEARS, _LAST_YEAR = (1500, 2500), 2500
_CODES = (0, -1, -9, -99, -999, -9999)  # among the years of the calendar, these stand for something else
_YEAR_WITH_A_MARK = r"^([12])MARK(\d{3})$"  # of thousands, as a spreadsheet may give to any number
_OLDEST_AGE = 130
_MONTHS_OF_THE_CALENDAR = (12 * 1500, 12 * 2050)
_SPREADSHEET_DAYS = (5_000, 80_000)  # 1913 to 2118
_DAYS_FROM_1900_TO_1970 = 25569


class Dates(NamedTuple):
    years: pl.Series
    is_finer: pl.Series  # than a year
    part_of_year: Floats  # NaN unless the date tells it beyond doubt
    is_unreadable: pl.Series
    is_far_off: pl.Series  # a code, or a slip of the pen


class DateForm(NamedTuple):
    """How a genealogy writes its dates, which its births show."""

    is_text: bool = False
    are_months: bool = False
    months_later: int = 0  # added to a month, so that whole years are counted back from some last one
    are_days: bool = False  # a spreadsheet's, since 1900
    is_of_the_calendar: bool = False

    @classmethod
    def of(cls, births: pl.Series, given: Table, is_text: bool, months_later: int) -> "DateForm":
        if given.file.time == "months":
            return cls(is_text, are_months=True, months_later=months_later)
        numbers = births.cast(pl.Float64, strict=False).drop_nulls().to_numpy() if is_text else np.zeros(0)
        earliest, latest = _SPREADSHEET_DAYS
        are_days = (
            given.file.time is None and len(numbers) > 0 and earliest < np.median(numbers) and numbers.max() < latest
        )
        if are_days and pl.Series(numbers).is_between(*_MONTHS_OF_THE_CALENDAR).all():
            raise InputError(
                f"{given.source}: its births could be a spreadsheet's days since 1900, or numbers of months. Write "
                f"days as dates, such as 1950-12-31, or for months give the file as {given.advice(time='months')}"
            )
        with_a_point = _YEAR_WITH_A_MARK.replace("MARK", r"\.")
        all_have_points = len(numbers) > 0 and births.str.contains(with_a_point).sum() == len(numbers)
        form = cls(is_text, are_days=bool(are_days), is_of_the_calendar=all_have_points)
        is_usual = form.read(births.head(10_000)).years.drop_nulls().is_between(*_USUAL_YEARS)
        return form._replace(is_of_the_calendar=is_text and 2 * is_usual.sum() >= len(is_usual) > 0)

    @property
    def remedy(self) -> str:
        return (
            "Give a number of months, or leave out the key time"
            if self.are_months
            else "Give a year, or a date as 1950-12-31"
        )

    def as_text(self, column: pl.Series) -> pl.Series:
        """Without marks of thousands. A point is one only among the years of the calendar."""
        marks = r"[.,'\s]" if self.is_of_the_calendar else r"[,'\s]"
        return column.cast(pl.String).str.strip_chars().str.replace(_YEAR_WITH_A_MARK.replace("MARK", marks), "$1$2")

    def read(self, column: pl.Series) -> Dates:
        text = self.as_text(column)
        is_given = ~text.str.to_lowercase().is_in([*NO_DATE, *UNKNOWN_DATE]).fill_null(True)
        years, is_finer, part = self._in_years(text.set(~is_given, None))
        is_unreadable = is_given & ~(years.abs() < _LATEST).fill_null(False)
        years = years.set(is_unreadable, None).floor().cast(pl.Int64)
        is_far_off = ((years > _LAST_YEAR) | years.is_in(_CODES)).fill_null(False) & self.is_of_the_calendar
        return Dates(years.set(is_far_off, None), is_finer.fill_null(False), part.to_numpy(), is_unreadable, is_far_off)

    def _in_years(self, text: pl.Series) -> tuple[pl.Series, pl.Series, pl.Series]:
        """The years, whether the dates are finer, and any part of the year."""
        numbers = text.str.replace(r"^(-?\d+),(\d{1,2})$", "$1.$2").cast(pl.Float64, strict=False)
        if self.are_months:
            years = (numbers + self.months_later) / 12
            return years, years.is_not_null(), years % 1
        if self.are_days:
            days = (numbers.cast(pl.Int32, strict=False) - _DAYS_FROM_1900_TO_1970).cast(pl.Date)
            is_a_day = numbers.is_between(0, 10 * _SPREADSHEET_DAYS[1]).fill_null(False)
            text, numbers = (
                days.set(~is_a_day, None).cast(pl.String).zip_with(is_a_day, text),
                numbers.set(is_a_day, None),
            )
        if (numbers.is_not_null() & (numbers.abs() < _LAST_YEAR) & (numbers % 1 == 0) | text.is_null()).all():
            return numbers, numbers < -np.inf, numbers * np.nan  # nothing but years
        dates = self._year_first(text)
        parts = dates.str.extract_groups(r"^(\d{3,4})[-/.](\d\d?)(?:[-/.](\d\d?))?(?:[T ].*)?$").struct.unnest()
        _, month, day = (part.cast(pl.Float64, strict=False) for part in parts)
        numbers = numbers.set((dates != text).fill_null(False), None)
        # In any other date, the year is the one number of three or four digits.
        runs = dates.str.replace(r"[T ]\d?\d:\d\d.*", "").str.extract_all(r"\d{3,}")
        year = runs.list.first().set((runs.list.len() != 1).fill_null(True), None).str.extract(r"^(\d{3,4})$")
        years = numbers.fill_null(year.cast(pl.Float64, strict=False))
        part = (numbers % 1).fill_null((month - 1) / 12 + day.fill_null(15) / 400)
        return years, (numbers.is_null() & (dates != year)) | (numbers % 1 != 0).fill_null(False), part

    def _year_first(self, text: pl.Series) -> pl.Series:
        """Dates that look like numbers: 19500301 and, in a file, 195003, 03.1950 and 01031950."""
        text = text.str.replace(r"^([12]\d{3})(0[1-9]|1[0-2])([0-3]\d)(?:\.0)?$", "$1-$2-$3")
        if self.is_text:
            text = text.str.replace(r"^([12]\d{3})(0[1-9]|1[0-2])$", "$1-$2")
            text = text.str.replace(r"^([01]?\d)\.((?:1[5-9]|20)\d\d)$", "$2-$1")
            text = text.str.replace(r"^([0-3]?\d)([0-3]\d)((?:1[5-9]|20)\d\d)$", "$1/$2/$3")
        return text


def are_ages(years: pl.Series, births: pl.Series) -> bool:
    """Whether a column that should hold dates holds ages instead."""
    is_an_age = years.is_between(0, _OLDEST_AGE) & (births > 2 * _OLDEST_AGE)
    return bool(is_an_age.all() and years.filter(is_an_age.fill_null(False)).sum() > 0)
