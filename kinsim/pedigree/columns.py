"""A genealogy's ids and sexes, in the codes that people use, brought to kinsim's own."""

import re

import polars as pl

from kinsim.errors import InputError
from kinsim.notes import Note
from kinsim.pedigree.faults import LINE_IN_FILE, Fault, Faults, as_written
from kinsim.readers.layout.table import MISSING, Table
from kinsim.sexes import SEXES, sex_of_label

PARENTS = ("mother", "father")
_NOBODY = (*MISSING, "0", "0.0", "-1", "-9", "*", "?", "unk", "unknown", "wild")
_UNKNOWN_SEX = (*MISSING, "u", "?", "*", "unk", "unknown")
_USUAL_CODES, _CODES_OF_UNKNOWN_SEX = {"1", "2"}, {"0", "3", "9", "-9"}
_LARGE_MAJORITY = 0.8


# Ids


def as_ids(values: pl.Series, dtype: pl.DataType) -> pl.Series:
    """Values in the type of the ids; null where that would change them."""
    if values.dtype == pl.String and dtype.is_integer():
        values = values.str.replace(r"^(-?\d+)[.,]0+$", "$1")
    if values.dtype.is_float() and (dtype.is_integer() or (values % 1 == 0).all()):
        values = values.set(values % 1 != 0, None).cast(pl.Int64, strict=False)
    return values.cast(dtype, strict=False)


def rows_of(ids: pl.Series, people: pl.DataFrame) -> pl.Series:
    """The row of each id among the people; null where it has none."""
    rows = people.select("id").with_row_index().unique("id", keep="first")
    return ids.to_frame("id").join(rows, on="id", how="left", maintain_order="left")["index"].cast(pl.Int64)


def typed_ids(text: pl.Series) -> pl.Series:
    """Whole numbers, if all are written plainly, or all as `1.0`."""
    numbers = text.str.strip_suffix(".0").cast(pl.Int64, strict=False)
    written = numbers.cast(pl.String)
    return numbers if text.equals(written) or text.equals(written + ".0") else text


def named_ids(given: pl.Series, ids: pl.Series) -> pl.Series:
    """Those of parents or partners. 0, NA and the like mean nobody, unless someone has that id."""
    is_nobody = given.cast(pl.String).str.to_lowercase().is_in(_NOBODY).fill_null(True)
    is_nobody &= ~as_ids(given, ids.dtype).is_in(ids.implode()).fill_null(False)
    return given.set(is_nobody, None) if given.count() else given


def with_ids_of_one_type(table: pl.DataFrame, parents: tuple[str, ...]) -> pl.DataFrame:
    """It is text if some parent's is no number."""
    named = [named_ids(table[parent], table["id"]) for parent in parents]
    if any(as_ids(each, table["id"].dtype).count() < each.count() for each in named):
        table = table.with_columns(as_ids(table["id"], pl.String()))
    return table.with_columns(as_ids(each, table["id"].dtype) for each in named)


def repeats_across_families(table: pl.DataFrame, family: str) -> bool:
    return table["id"].n_unique() < table.select(family, "id").n_unique()


def within_family(family: str, column: str) -> pl.Expr:
    return pl.format("{}:{}", family, column).alias(column)


def with_an_id_each(table: pl.DataFrame, faults: Faults, source: str) -> pl.DataFrame:
    """A row that only repeats another goes. Any other without an id of its own gets a new one, which nobody names."""
    is_repeat = ~table["id"].is_first_distinct() & table["id"].is_not_null()
    if not (is_repeat.any() or table["id"].has_nulls()):
        return table
    text = "repeats an earlier id. Give each {person} one row"
    is_copy = is_repeat & ~table.select(pl.struct(pl.exclude(LINE_IN_FILE)).is_first_distinct()).to_series()
    faults.add(source, table, is_copy, Fault("a repeated row", text, "the row"))
    lacks_id = faults.add(source, table, is_repeat & ~is_copy, Fault("a repeated id", text, "the id"))
    lacks_id |= faults.add(source, table, table["id"].is_null(), Fault("no id", "has no id. Give one", "the id"))
    new = pl.format("row {}", LINE_IN_FILE)
    if table["id"].dtype.is_numeric():
        highest = pl.max_horizontal(pl.col("^(id|mother|father)$").cast(pl.Int64, strict=False).max())
        new = highest + pl.col(LINE_IN_FILE)
    return table.with_columns(id=pl.when(lacks_id).then(new.cast(table["id"].dtype)).otherwise("id")).filter(~is_copy)


# Sexes


def column_of_sexes(own_columns: pl.DataFrame) -> str | None:
    """One of any name that holds just the two sexes, in words or letters."""
    for column in own_columns.select(pl.col(pl.String)):
        labels = set(column.drop_nulls().str.to_lowercase().unique().head(10)) - set(_UNKNOWN_SEX)
        if set(map(sex_of_label, labels)) == set(SEXES):
            return column.name
    return None


def require_no_hidden_sex(own_columns: pl.DataFrame, is_mother: pl.Series, given: Table) -> None:
    """A column that has one value for the mothers, and another for some others, may be the sex under any name."""
    suspects = []
    for column in own_columns:
        if not column.dtype.is_nested() and (codes := _codes_of_sexes(column)).drop_nulls().n_unique() in (2, 3):
            is_so_named = bool(re.search("sex|gender", column.name, re.IGNORECASE))
            if _code_of(codes, is_mother, _LARGE_MAJORITY if is_so_named else 1):
                suspects.append((not is_so_named, column.name))
    if suspects:
        name = min(suspects, key=lambda suspect: suspect[0])[1]
        raise InputError(
            f"{given.source} is taken as all women, but all mothers have one value of {name}, and some others another. "
            f"If that is the sex, give the file as {given.advice(columns={'sex': name})} or, if all are women, as "
            f"{given.advice(sex='female')}"
        )


def _codes_of_sexes(column: pl.Series) -> pl.Series:
    text = column.cast(pl.String).str.strip_chars().str.to_lowercase().str.replace(r"\.0$", "")
    return text.set(text.is_in(_UNKNOWN_SEX).fill_null(False), None)


def _code_of(codes: pl.Series, is_parent: pl.Series, least_share: float = _LARGE_MAJORITY) -> str | None:
    """The one that these parents have, but for a few faults."""
    held = codes.filter(is_parent).drop_nulls().value_counts(sort=True)
    return str(held[0, 0]) if len(held) and held[0, 1] >= least_share * int(held[:, 1].sum()) else None


def read_sexes(
    table: pl.DataFrame, column: str, is_parent: list[pl.Series], given: Table, faults: Faults
) -> tuple[pl.Series, list[Note]]:
    """`female`, `male` or null. Where they are in a code, the mothers and the fathers show which is which."""
    text = _codes_of_sexes(table[column])
    codes = text.drop_nulls().unique().sort().to_list()
    meanings = {code: sex for code in codes if (sex := sex_of_label(code)) in SEXES}
    notes, (female, male) = [], (_code_of(text, flags) for flags in is_parent)
    if len(meanings) < len(codes) and female is not None and len(set(meanings.values())) < 2:
        others = set(codes) - {female}
        if male in others or len(others) == 1 or (set(codes) >= _USUAL_CODES and female in _USUAL_CODES):
            male = male if male in others else min(others if len(others) == 1 else _USUAL_CODES - {female})
            unknown = (others - {male}) & _CODES_OF_UNKNOWN_SEX if len(codes) == 3 else set()
            meanings = {female: "female", str(male): "male", **dict.fromkeys(unknown, "unknown")}
            said = ", ".join(f"{code} as {sex}" for code, sex in sorted(meanings.items()))
            notes.append(Note(f"{given.source}: going by the mothers, {column} reads {said}."))
        elif not others:
            meanings = {female: "female"}
    if unread := [code for code in codes if code not in meanings]:
        guess = dict.fromkeys(unread, "unknown")
        if not meanings:
            guess |= dict(zip(sorted(unread, key=lambda code: code != female), SEXES, strict=False))
        keys = as_written(given.advice(labels=guess))
        fault = f"has the sex {{given!r}}. Write female, male or nothing, or use keys such as {keys} for that"
        if not meanings:  # to drop these would make everyone a woman
            first = table.with_columns(given=table[column]).filter(text.is_not_null()).row(0, named=True)
            raise InputError(
                f"{given.source}, row {first[LINE_IN_FILE]}: person {first['id']} {fault.format_map(first)}."
            )
        rows = table.with_columns(given=table[column], sex=None)
        faults.add(given.source, rows, text.is_in(unread), Fault("a sex that cannot be read", fault, "the sex"))
    known = {code: sex for code, sex in meanings.items() if sex in SEXES}
    return text.replace_strict(known, default=None, return_dtype=pl.String), notes


def with_sexes_of_parents(table: pl.DataFrame) -> pl.DataFrame:
    """An unknown sex is known after all for a mother or a father."""
    is_mother, is_father = (pl.col("id").is_in(pl.col(parent).implode()) for parent in PARENTS)
    by_role = pl.when(is_mother).then(pl.lit("female")).when(is_father).then(pl.lit("male"))
    return table.with_columns(pl.col("sex").fill_null(by_role))
