"""A genealogy's columns, under the names and in the codes that people use, brought to kinsim's own."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from kinsim.errors import InputError
from kinsim.notes import Note, Reading, warning
from kinsim.pedigree.reading import LINE_IN_FILE, Opened
from kinsim.readers.layout.table import MISSING, Table
from kinsim.readers.schedules.readings import reading_of
from kinsim.sexes import SEXES, sex_of_label

REQUIRED = ("id", "mother", "birth", "death")
_LIKE_AN_EXIT = re.compile(r"exit|depart|emigrat|transfer|last.?(seen|obs)|censor|date.?out|removal", re.IGNORECASE)
_LEFT_ALIVE = r"(?i)^(transfer|emigrat|depart|moved|sold|released|censor|lost|alive|living)"
_DEAD = r"(?i)^(dead|died|deceased)$"
_UNKNOWN_SEX = (*MISSING, "u", "?", "unknown")
_LATEST = 10**8
_CALENDAR_YEARS = (500, 2500)
_MONTHS_OF_THE_CALENDAR = (12 * 1500, 12 * 2050)
_SPREADSHEET_DAYS = (5_000, 80_000)  # 1913 to 2118


class StandardTable(NamedTuple):
    """A table in kinsim's own form: whole years, ids of one type and, with men, `father` and `sex`."""

    table: pl.DataFrame
    n_sexes: int
    notes: list[Note]
    meanings: dict[str, str]  # of the columns of the opened table that were used


def standardised(opened: Opened) -> StandardTable:
    """Without men, `sex` and `father` stay the user's own. A pedigree that kinsim saved says whether it has any."""
    given, table, found, source = opened.table, opened.rows, dict(opened.found), opened.table.source
    n_sexes, notes = opened.about.get("n_sexes", 1) if opened.about else None, list(given.notes)
    meanings = {name: name for name in found}
    if "exit" in found and "death" not in found:
        text = f"the column {found['exit']} is read as the death, so anyone who only left counts as dead."
        notes.append(Note(f"{source}: {text}", is_warning=_says_how_they_left(table)))
        found["death"], meanings["exit"] = found.pop("exit"), "death"
    for name in (name for name in REQUIRED if name not in found):
        given.one_of([name], f"the {name}")
    if table.is_empty():
        raise InputError(f"{source} has no rows.")
    is_from_text = LINE_IN_FILE in table.columns
    table = table.rename({found[name]: name for name in REQUIRED}).with_columns(
        pl.col(pl.Float32, pl.Float64).fill_nan(None)
    )
    table = table.with_columns(_ids(table["id"]) if is_from_text else table["id"])
    table = table.with_columns(_parent_ids(table, "mother", source))

    if given.file.sex is not None:
        if "sex" in found:
            raise InputError(f"{source} has a column of sexes. Leave out the key sex.")
        table, found["sex"] = table.with_columns(sex=pl.lit(given.file.sex)), "sex"
    if "sex" not in found and n_sexes is None and (column := _column_of_sexes(table)):
        found["sex"], meanings[given.columns_called(column)[0]] = column, "sex"
        notes.append(Note(f"{source}: the column {column} is read as the sex."))
    if "sex" in found and n_sexes != 1:
        sexes, more = _sexes(table, found["sex"], given)
        notes, n_sexes = notes + more, n_sexes or 1 + int((sexes == "male").any())
        n_unknown = int((sexes.is_null() & ~table["id"].is_in(table["mother"].implode())).sum())
        if n_sexes == 1 and n_unknown:
            notes.append(warning(f"{source} has no males, so the {n_unknown:,} of unknown sex are counted as women."))
    if n_sexes == 2:
        table = table.rename({found[name]: name for name in ("sex", "father") if name in found})
        table = table.with_columns(sex=sexes, father=pl.col("father") if "father" in found else None)
        table = _with_sexes_of_parents(table.with_columns(_parent_ids(table, "father", source)))
        if "father" not in found:
            notes.append(Note(f"{source} has no column father or sire, so nobody has a known father."))
    elif n_sexes is None:
        _require_no_hidden_sex(table.drop(found.get("father", []), strict=False), given)
        if "father" in found and _any_has_a_row(table, found["father"]):
            text = f"{source} has rows for fathers, but no sex is male, so all are counted as women."
            notes.append(warning(f"{text} Give it a column sex, with female and male."))
    notes += [] if opened.about else _on_unused_exits(table, source)

    table = _in_years(table, given, notes)
    unused = {"exit"} - {name for name, meaning in meanings.items() if meaning == "death"} | (
        {"father"} if n_sexes != 2 else set()
    )
    return StandardTable(
        table, n_sexes or 1, notes, {name: meaning for name, meaning in meanings.items() if name not in unused}
    )


def reading_of_pedigree(given: Table, genealogy: StandardTable) -> Reading:
    table = genealogy.table
    n_women, n_men = (int((table["sex"] == sex).sum()) for sex in SEXES) if genealogy.n_sexes > 1 else (len(table), 0)
    n_living = table.filter(pl.col("birth").is_not_null(), pl.col("death").is_null()).height
    women, men = f"{n_women:,} wom{'an' if n_women == 1 else 'en'}", f"{n_men:,} m{'an' if n_men == 1 else 'en'}"
    figure = f"{women} and {men}" + f" of {len(table):,}" * (n_women + n_men < len(table))
    in_months = {name for name in ("birth", "death") if given.file.time == "months"}
    meanings = {
        column: f"the {name}{', in months' * (name in in_months)}" for column, name in genealogy.meanings.items()
    }
    reading = reading_of(given.without("sex"), meanings, f"{figure}; {n_living:,} living", keys=())
    births = table["birth"]
    return reading._replace(rows=f"{reading.rows}, born {births.min()!s} to {births.max()!s}")


def _on_unused_exits(table: pl.DataFrame, source: str) -> list[Note]:
    """Those who have left would count as living for ever."""
    notes = []
    for column in filter(_LIKE_AN_EXIT.search, table.columns):
        is_given = [
            ~table[name].cast(pl.String, strict=False).str.to_lowercase().is_in(MISSING).fill_null(True)
            for name in (column, "death")
        ]
        if n_left := int((is_given[0] & ~is_given[1]).sum()):
            text = f"{source}: the column {column} is not used, so {n_left:,} with an entry there count as living."
            notes.append(warning(f"{text} To count them as dead from then, copy it to their deaths."))
    is_undated = table["death"].cast(pl.String).str.to_lowercase().is_in(MISSING).fill_null(True)
    for marks in table.select(pl.col(pl.String).exclude(REQUIRED)):
        if n_dead := int((marks.str.contains(_DEAD) & is_undated).sum()):
            text = f"{source}: {marks.name} marks {n_dead:,} as dead who have no date of death. They count as living."
            notes.append(warning(f"{text} Give each a date."))
    return notes


def _says_how_they_left(table: pl.DataFrame) -> bool:
    """Whether some with an exit were alive at it."""
    return any(column.str.contains(_LEFT_ALIVE).any() for column in table.select(pl.col(pl.String)))


def causes_in(table: pl.DataFrame) -> list[str]:
    return table["cause"].drop_nulls().unique().sort().to_list() if table.schema.get("cause") == pl.String else []


def notes_on_gaps(genealogy: StandardTable, source: str) -> list[Note]:
    table, notes = genealogy.table, []
    if n_undated := table["birth"].null_count():
        text = f"{source}: {n_undated:,} of {len(table):,} have no birth date. They link others, but are not counted."
        notes.append(warning(text))
    if genealogy.n_sexes > 1 and (n_unknown := table["sex"].null_count()):
        text = f"those of unknown sex, {n_unknown:,} in all, count only under names for both sexes."
        notes.append(Note(f"{source}: {text}"))
    return notes


def refuse(table: pl.DataFrame, wrong: pl.Series, fault: str, source: str) -> None:
    """Raise for the first flagged row. The fault is a format over its cells, `person` and `their`."""
    if len(rows := wrong.arg_true()):
        row = table.row(rows[0], named=True)
        words = {"female": ("woman", "her"), "male": ("man", "his")}
        person, their = words.get(str(row.get("sex", "female")), ("person", "their"))
        fault = fault.format_map(row | {"person": person, "their": their})
        raise InputError(f"{source}, row {row.get(LINE_IN_FILE, rows[0] + 1)}: {person} {row['id']} {fault}.")


# Ids


def as_ids(values: pl.Series, dtype: pl.DataType) -> pl.Series:
    """Values in the type of the ids; null where that would change them."""
    if values.dtype == pl.String and dtype.is_integer():
        values = values.str.replace(r"^(-?\d+)[.,]0+$", "$1")
    if values.dtype.is_float() and (dtype.is_integer() or (values % 1 == 0).all()):
        values = values.set(values % 1 != 0, None).cast(pl.Int64, strict=False)
    return values.cast(dtype, strict=False)


def _ids(text: pl.Series) -> pl.Series:
    """Whole numbers, if all are written plainly, or all as `1.0`."""
    numbers = text.str.strip_suffix(".0").cast(pl.Int64, strict=False)
    written = numbers.cast(pl.String)
    return numbers if text.equals(written) or text.equals(written + ".0") else text


def _parent_ids(table: pl.DataFrame, parent: str, source: str) -> pl.Series:
    """0 or NA means no parent, unless someone has that id."""
    given, ids = table[parent], table["id"]
    text = given.cast(pl.String)
    is_nobody = text.str.to_lowercase().is_in([*MISSING, "0", "0.0", "unknown"]).fill_null(True)
    is_nobody &= ~as_ids(given, ids.dtype).is_in(ids.implode()).fill_null(False)
    parents = as_ids(given, ids.dtype)
    refuse(
        table,
        parents.is_null() & ~is_nobody,
        f"has the unknown {parent} {{{parent}}}. {unknown_parent(parent)}",
        source,
    )
    return parents.set(is_nobody, None) if parents.count() else parents


def unknown_parent(parent: str) -> str:
    """The fault, as a format for `refuse`."""
    return (
        f"has the unknown {parent} {{{parent}}}. Add {'her' if parent == 'mother' else 'him'}, or leave it empty. "
        f"If it stands for nobody, the key labels.{{{parent}}}= does that"
    )


def _any_has_a_row(table: pl.DataFrame, column: str) -> bool:
    return bool(as_ids(table[column], table["id"].dtype).is_in(table["id"].implode()).any())


# Sexes


def _column_of_sexes(table: pl.DataFrame) -> str | None:
    """One of any name that holds just the two sexes, in words or letters."""
    for column in table.select(pl.col(pl.String).exclude(REQUIRED)):
        labels = set(column.drop_nulls().str.to_lowercase().unique().head(10)) - set(_UNKNOWN_SEX)
        if set(map(sex_of_label, labels)) == set(SEXES):
            return column.name
    return None


def _require_no_hidden_sex(table: pl.DataFrame, given: Table) -> None:
    """A column that has one value for all mothers, and another for some others, may be the sex under any name."""
    is_mother, suspects = table["id"].is_in(table["mother"].implode()), []
    for column in table.drop(LINE_IN_FILE, "focal", "cause", *REQUIRED, strict=False):
        if not column.dtype.is_nested():
            codes = _codes_of_sexes(column)
            if codes.drop_nulls().n_unique() in (2, 3) and codes.filter(is_mother).drop_nulls().n_unique() == 1:
                suspects.append(column.name)
    if suspects:
        name = min(suspects, key=lambda name: not re.search("sex|gender", name, re.IGNORECASE))
        raise InputError(
            f"{given.source} is taken as all women, but all mothers have one value of {name}, and some others another. "
            f"If that is the sex, give the file as {given.advice(columns={'sex': name})} or, if all are women, as "
            f"{given.advice(sex='female')}"
        )


def _codes_of_sexes(column: pl.Series) -> pl.Series:
    text = column.cast(pl.String).str.strip_chars().str.to_lowercase().str.replace(r"\.0$", "")
    return text.set(text.is_in(_UNKNOWN_SEX).fill_null(False), None)


def _sexes(table: pl.DataFrame, column: str, given: Table) -> tuple[pl.Series, list[Note]]:
    """`female`, `male` or null. Where they are in a code, the mothers show which value is female."""
    text, source = _codes_of_sexes(table[column]), given.source
    meanings = {code: sex_of_label(code) for code in text.drop_nulls().unique().sort()}
    of_mothers = text.filter(table["id"].is_in(table["mother"].implode())).drop_nulls().unique().to_list()
    are_words = all(sex in SEXES for sex in meanings.values())
    if are_words:
        return text.replace_strict(meanings, default=None, return_dtype=pl.String), []
    if len(of_mothers) != 1 or len(meanings) > 2:
        codes = [code for code, sex in meanings.items() if sex not in SEXES]
        labels = dict.fromkeys(codes, "unknown")
        if len(codes) == len(meanings) and len(of_mothers) == 1:  # the commonest other code is likeliest to be male
            others = text.filter(text != of_mothers[0]).value_counts(sort=True)
            labels |= {of_mothers[0]: "female", others[0, 0]: "male"}
        keys = given.advice(labels=labels).replace("{", "{{").replace("}", "}}")
        fault = f"has the sex {{given!r}}. Write female, male or nothing, or use keys such as {keys} for that"
        unread = text.is_in([code for code, label in labels.items() if label == "unknown"])
        refuse(table.with_columns(given=table[column]), unread, fault, source)
    meanings = {code: "female" if code in of_mothers else "male" for code in meanings}
    said = " and ".join(f"{code} as {sex}" for code, sex in meanings.items())
    return text.replace_strict(meanings, default=None), [
        Note(f"{source}: going by the mothers, {column} reads {said}.")
    ]


def _with_sexes_of_parents(table: pl.DataFrame) -> pl.DataFrame:
    """An unknown sex is known after all for a mother or a father."""
    is_mother, is_father = (pl.col("id").is_in(pl.col(parent).implode()) for parent in ("mother", "father"))
    by_role = pl.when(is_mother).then(pl.lit("female")).when(is_father).then(pl.lit("male"))
    return table.with_columns(pl.col("sex").fill_null(by_role))


# Dates


def _in_years(table: pl.DataFrame, given: Table, notes: list[Note]) -> pl.DataFrame:
    source, is_from_text = given.source, LINE_IN_FILE in table.columns
    if given.file.time == "months":
        return table.with_columns(_years_of_months(table, name, source) for name in ("birth", "death"))
    are_days = is_from_text and given.file.time is None and _are_spreadsheet_days(table["birth"])
    if are_days and table["birth"].cast(pl.Float64, strict=False).is_between(*_MONTHS_OF_THE_CALENDAR).all():
        raise InputError(
            f"{source}: its births could be a spreadsheet's days since 1900, or numbers of months. Write days as "
            f"dates, such as 1950-12-31, or for months give the file as {given.advice(time='months')}"
        )
    notes += [Note(f"{source}: its dates are read as a spreadsheet's, in days since 1900.")] * are_days
    table = table.with_columns(_years(table, name, source, are_days) for name in ("birth", "death"))
    if is_from_text:
        _require_calendar_years(table, source)
    return table


def _years_of_months(table: pl.DataFrame, name: str, source: str) -> pl.Series:
    text = table[name].cast(pl.String).str.strip_chars()
    is_given = ~text.str.to_lowercase().is_in(MISSING).fill_null(True)
    months = text.cast(pl.Float64, strict=False).set(~is_given, None)
    wrong = is_given & ~(months.abs() < _LATEST).fill_null(False)
    refuse(table, wrong, f"has the {name} {{{name}!r}}. Give a number of months, or leave out the key time", source)
    return (months // 12).cast(pl.Int64)


def _are_spreadsheet_days(births: pl.Series) -> bool:
    numbers = births.cast(pl.Float64, strict=False).drop_nulls().to_numpy()
    return len(numbers) > 0 and bool(_SPREADSHEET_DAYS[0] < np.median(numbers) and numbers.max() < _SPREADSHEET_DAYS[1])


def _years(table: pl.DataFrame, name: str, source: str, are_days: bool) -> pl.Series:
    """Only the year counts, so a date needs no more than to have one number of four digits."""
    column = table[name]
    if column.dtype in (pl.Date, pl.Datetime):
        return column.dt.year().cast(pl.Int64)
    text = column.cast(pl.String).str.strip_chars()
    # An unknown date of death is not an empty one, which means alive.
    is_given = ~text.str.to_lowercase().is_in([*MISSING, "nat", *["unknown", "?"] * (name == "birth")]).fill_null(True)
    text = text.str.replace(r"^([12]\d{3})(0[1-9]|1[0-2])[0-3]\d(\.0)?$", "$1")  # 19500301
    if LINE_IN_FILE in table.columns:  # 195003, 03.1950 and 01031950
        text = text.str.replace(r"^([12]\d{3})(0[1-9]|1[0-2])$", "$1")
        text = text.str.replace(r"^(?:[01]?\d\.|[0-3]?\d[0-3]\d)((?:1[5-9]|20)\d\d)$", "$1")
    years = text.str.replace(r"^(-?\d+),(\d{1,2})$", "$1.$2").cast(pl.Float64, strict=False)
    if are_days:
        days = years.cast(pl.Int32, strict=False) - 25569  # since 1 January 1970
        years = days.cast(pl.Date).dt.year().cast(pl.Float64)
    in_dates = text.str.replace(r"[T ]\d?\d:\d\d.*", "").str.extract_all(r"\d{3,}")
    in_dates = in_dates.list.first().set((in_dates.list.len() != 1).fill_null(True), None).str.extract(r"^(\d{4})$")
    years = years.fill_null(in_dates.cast(pl.Float64, strict=False)).set(~is_given, None)
    wrong = is_given & ~(years.abs() < _LATEST).fill_null(False)
    refuse(table, wrong, f"has the {name} {{{name}!r}}. Give a year, or a date as 1950-12-31", source)
    return years.floor().cast(pl.Int64)


def _require_calendar_years(table: pl.DataFrame, source: str) -> None:
    """Among years of the calendar, 0 or 9999 is a code for something else, and 20003 a slip."""
    earliest, latest = _CALENDAR_YEARS
    births = table["birth"].drop_nulls().to_numpy()
    if len(births) and np.mean((births > 1500) & (births < latest)) >= 0.5:
        for name in ("birth", "death"):
            fault = (
                f"has the {name} {{{name}}}, far from the other years. Correct it or, if there is none, leave it empty "
                f"or give the key labels.{{{name}}}= for that"
            )
            refuse(table, ~table[name].is_between(earliest, latest), fault, source)
