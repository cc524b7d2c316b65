"""From a genealogy as it was opened to a checked table in kinsim's own form."""

from typing import Any, NamedTuple

import polars as pl

from kinsim.checks import whole_number
from kinsim.errors import InputError
from kinsim.notes import Note, Reading, warning
from kinsim.pedigree import checks, columns, endings
from kinsim.pedigree.columns import PARENTS
from kinsim.pedigree.dates import UNKNOWN_DATE, DateForm, Dates, are_ages
from kinsim.pedigree.faults import LINE_IN_FILE, Fault, Faults
from kinsim.pedigree.reading import Opened
from kinsim.readers.cells.names import is_total
from kinsim.readers.schedules.readings import reading_of
from kinsim.sexes import SEXES

_TIMES = ("birth", "death", "exit")
_NOT_THE_USERS_OWN = (LINE_IN_FILE, "id", "mother", "birth", "death", "exit", "focal", "cause", "stages")
_FIRST_FORMAT_WITH_EXITS = 3


class Coverage(NamedTuple):
    """What the user says of a genealogy. None is found from the genealogy itself."""

    end: int | None
    step: int
    max_lifespan: float | None

    def checked(self) -> "Coverage":
        if self.max_lifespan is not None and not self.max_lifespan > 0:
            raise InputError(f"The longest lifespan is {self.max_lifespan:g}. Give a number of years above 0.")
        end = None if self.end is None else whole_number(self.end, "The end")
        return Coverage(end, whole_number(self.step, "The step", least=1), self.max_lifespan)


class CheckedGenealogy:
    """Its `table` has whole years, ids of one type and, with men, `father` and `sex`. Any `exit` is as in `endings`.

    Without men, `sex` and `father` stay the user's own. A pedigree that kinsim saved says whether it has any.
    """

    def __init__(self, opened: Opened, coverage: Coverage, faults: Faults) -> None:
        self._opened, self._faults, self._source = opened, faults, opened.table.source
        self.notes = list(opened.table.notes)
        self._found = dict(opened.found)
        if opened.about and opened.about.get("format_version", 1) < _FIRST_FORMAT_WITH_EXITS:
            self._found.pop("exit", None)
        self._meanings = {name: name for name in self._found}  # of the opened table's columns
        self.has_deaths = "death" in self._found and opened.about.get("has_deaths", True)
        self.has_exits = "exit" in self._found

        table = self._with_ids(self._under_kinsims_names())
        table, self.n_sexes = self._with_sexes(table)
        self.parents = PARENTS[: self.n_sexes]
        self.form = DateForm.of(table["birth"], opened.table, opened.is_text, opened.months_later)
        if self.form.are_days:
            self.notes.append(Note(f"{self._source}: its dates are read as a spreadsheet's, in days since 1900."))
        table, births, is_alive = self._with_years(table, coverage)
        self._n_people = len(table)
        table, notes = checks.with_possible_links(table, births, self.parents, coverage.step, opened, faults)
        self.notes += notes

        last: Any = table.select(pl.max_horizontal(pl.max(*_TIMES))).item()
        self.end: int = last if coverage.end is None else coverage.end
        self.table = self._with_exits(table, is_alive.extend_constant(None, len(table) - len(is_alive)), coverage)
        self.notes += self._on_gaps()

    def _under_kinsims_names(self) -> pl.DataFrame:
        given, found, table = self._opened.table, self._found, self._opened.rows
        for name in ("id", "mother", "birth"):
            if name not in found and not (name == "mother" and "father" in found):
                given.one_of([name], f"the {name}")
        if table.is_empty():
            raise InputError(f"{self._source} has no rows.")
        if "exit" not in found and "exit" in table.columns:
            table = table.rename({"exit": "own_exit"})
        table = table.rename({found[name]: name for name in ("id", "mother", *_TIMES) if name in found})
        table = table.with_columns(pl.lit(None).alias(name) for name in ("mother", *_TIMES) if name not in found)
        return table.with_columns(pl.col(pl.Float32, pl.Float64).fill_nan(None))

    def _own_columns(self, table: pl.DataFrame) -> pl.DataFrame:
        known = (self._found.get(name, "") for name in ("father", "sex", "family"))
        return table.drop(*_NOT_THE_USERS_OWN, *known, strict=False)

    def _with_ids(self, table: pl.DataFrame) -> pl.DataFrame:
        if self._opened.is_text:
            if is_total(table["id"][-1] or "") and table["id"][-1] not in table["mother"].cast(pl.String):
                self.notes.append(Note(f"{self._source}: the total in row {table[LINE_IN_FILE][-1]} is left out."))
                table = table.head(-1)
            table = table.with_columns(columns.typed_ids(table["id"]))
        self.family = self._found.get("family")
        if self.family is None or not columns.repeats_across_families(table, self.family):
            self.family = None
        else:
            self.notes.append(
                Note(f"{self._source}: ids repeat across families, so each is written as {self.family}:id.")
            )
            parents = ("mother", self._found["father"]) if "father" in self._found else ("mother",)
            table = columns.with_ids_of_one_type(table, parents)
            table = table.with_columns(columns.within_family(self.family, name) for name in ("id", *parents))
        return columns.with_an_id_each(columns.with_ids_of_one_type(table, ("mother",)), self._faults, self._source)

    def _with_sexes(self, table: pl.DataFrame) -> tuple[pl.DataFrame, int]:
        given, found, source, about = self._opened.table, self._found, self._source, self._opened.about
        n_sexes = about.get("n_sexes", 1) if about else None
        if given.file.sex is not None:
            if "sex" in found:
                raise InputError(f"{source} has a column of sexes. Leave out the key sex.")
            table, found["sex"] = table.with_columns(sex=pl.lit(given.file.sex)), "sex"
        if "sex" not in found and n_sexes is None and (column := columns.column_of_sexes(self._own_columns(table))):
            found["sex"], self._meanings[given.columns_called(column)[0]] = column, "sex"
            self.notes.append(Note(f"{source}: the column {column} is read as the sex."))
        fathers = columns.as_ids(table[found["father"]] if "father" in found else pl.Series([None]), table["id"].dtype)
        is_mother, is_father = (table["id"].is_in(named.implode()) for named in (table["mother"], fathers))

        if "sex" in found and n_sexes != 1:
            sexes, notes = columns.read_sexes(table, found["sex"], [is_mother, is_father], given, self._faults)
            self.notes += notes
            if n_sexes == 2 or (sexes == "male").any():
                table = table.rename({found[name]: name for name in ("sex", "father") if name in found})
                table = table.with_columns(sex=sexes, father=pl.col("father") if "father" in found else None)
                if "father" not in found:
                    self.notes.append(Note(f"{source} has no column father or sire, so nobody has a known father."))
                self._found |= {"sex": "sex", "father": "father"}
                return columns.with_sexes_of_parents(columns.with_ids_of_one_type(table, PARENTS)), 2
            if n_unknown := int((sexes.is_null() & ~is_mother).sum()):
                self.notes.append(
                    warning(f"{source} has no males, so the {n_unknown:,} of unknown sex are counted as women.")
                )
        elif n_sexes is None:
            others = [own for own in self._own_columns(table) if endings.marked_alive(own.to_frame()) is None]
            columns.require_no_hidden_sex(pl.DataFrame(others), is_mother, given)
            if is_father.any():
                text = f"{source} has rows for fathers, but no sex is male, so all are counted as women."
                self.notes.append(warning(f"{text} Give it a column sex, with female and male."))
        return table, 1

    def _with_years(self, table: pl.DataFrame, coverage: Coverage) -> tuple[pl.DataFrame, Dates, pl.Series]:
        """With the dates of birth, and who is marked as alive or not. A dropped date of death marks a death."""
        says_dead = table["death"].cast(pl.String).str.to_lowercase().is_in([*UNKNOWN_DATE, *endings.DEAD, "yes", "y"])
        says_dead = says_dead.fill_null(False)
        dates = {
            name: self.form.read(table[name].cast(pl.String).set(says_dead, None) if name == "death" else table[name])
            for name in _TIMES
        }
        for name, read in dates.items():
            numbers = self.form.as_text(table[name]).cast(pl.Float64, strict=False)
            if name != "birth" and are_ages(numbers, dates["birth"].years):
                column = self._found[name]
                raise InputError(
                    f"{self._source}: the column {column} holds ages, and not dates. Add the year of birth to each, "
                    "or rename the column if it is not wanted."
                )
            far_off = (
                f"has the {name} {{{name}}}, far from the other years. Correct it or, if there is none, leave it empty "
                f"or give the key labels.{{{name}}}= for that"
            )
            unreadable = Fault(
                "a date that cannot be read", f"has the {name} {{{name}!r}}. {self.form.remedy}", f"the {name}"
            )
            self._faults.add(self._source, table, read.is_unreadable, unreadable)
            self._faults.add(
                self._source, table, read.is_far_off, Fault("a date far from the others", far_off, f"the {name}")
            )

        years = table.with_columns(read.years.alias(name) for name, read in dates.items())
        checked = checks.with_possible_dates(years, coverage.end, coverage.step, self._faults, self._source)
        is_gone = says_dead
        for name in ("death", "exit"):
            is_gone |= dates[name].is_unreadable | (years[name].is_not_null() & checked[name].is_null())
        marks = endings.marked_alive(self._own_columns(table))
        is_alive = pl.Series([None] * len(table), dtype=pl.Boolean) if marks is None else marks
        return checked, dates["birth"], is_alive.set(is_gone, False)

    def _with_exits(self, table: pl.DataFrame, is_alive: pl.Series, coverage: Coverage) -> pl.DataFrame:
        max_lifespan, opened = coverage.max_lifespan, self._opened
        if not opened.about:
            is_undated = table["death"].is_null() & table["exit"].is_null()
            advice = opened.table.advice(columns={"exit": "COLUMN"})
            self.notes += endings.on_unused_exits(self._own_columns(table), is_undated, advice, self._source)
        if opened.is_complete:
            is_alive = is_alive.is_null() | True
        elif not (self.has_deaths or self.has_exits):
            is_alive = is_alive.fill_null(True)
        rows = [columns.rows_of(table[parent], table) for parent in self.parents]
        table, notes = endings.with_exits(table, is_alive, max_lifespan, self.end, rows, self._source)
        self.notes += notes
        return table if self.has_exits or table["exit"].count() else table.drop("exit")

    def _on_gaps(self) -> list[Note]:
        people, notes = self.table.head(self._n_people), []
        if (n_undated := people["birth"].null_count()) and not self._opened.about:
            text = f"{n_undated:,} of {len(people):,} have no birth date. They link others, but are not counted."
            notes.append(warning(f"{self._source}: {text}"))
        if self.n_sexes > 1 and (n_unknown := people["sex"].null_count()):
            text = f"those of unknown sex, {n_unknown:,} in all, count only under names for both sexes."
            notes.append(Note(f"{self._source}: {text}"))
        return notes

    @property
    def causes(self) -> list[str]:
        has_causes = self.table.schema.get("cause") == pl.String
        return self.table["cause"].drop_nulls().unique().sort().to_list() if has_causes else []

    @property
    def reading(self) -> Reading:
        given, people = self._opened.table, self.table.head(self._n_people)
        n_women, n_men = (int((people["sex"] == sex).sum()) for sex in SEXES) if self.n_sexes > 1 else (len(people), 0)
        n_living = people.filter(
            pl.col("birth").is_not_null(), pl.all_horizontal(pl.col("^(death|exit)$").is_null())
        ).height
        women, men = f"{n_women:,} wom{'an' if n_women == 1 else 'en'}", f"{n_men:,} m{'an' if n_men == 1 else 'en'}"
        figure = f"{women} and {men}" + f" of {len(people):,}" * (n_women + n_men < len(people))
        figure += f"; {n_living:,} living" * (self.has_deaths or self.has_exits)
        unused = {"father"} if self.n_sexes == 1 else set()
        unused |= {"family"} if self.family is None else set()
        meanings = {
            column: f"the {name}" + ", in months" * (self.form.are_months and name in _TIMES)
            for column, name in self._meanings.items()
            if name not in unused
        }
        reading, births = reading_of(given.without("sex"), meanings, figure, keys=()), people["birth"]
        return reading._replace(rows=f"{reading.rows}, born {births.min()!s} to {births.max()!s}")
