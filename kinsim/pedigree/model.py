"""The public pedigree."""

import json
from collections.abc import Iterable, Sequence
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import polars as pl

from kinsim.arrays import Flags, Integers
from kinsim.calendar import Calendar
from kinsim.checks import whole_number
from kinsim.counting.kin_table import KinTable
from kinsim.counting.networks import focals_of
from kinsim.counting.relations import LinkedLives
from kinsim.errors import InputError
from kinsim.file_keys import File
from kinsim.files import replacing
from kinsim.life_records import NEVER, NOBODY, Lives
from kinsim.notes import Note, Reading, raise_warnings, warning, what_was_read
from kinsim.pedigree import checks
from kinsim.pedigree import table as tables
from kinsim.pedigree import unions as union_tables
from kinsim.pedigree.columns import PARENTS, as_ids, rows_of
from kinsim.pedigree.counts import KinCounter
from kinsim.pedigree.faults import LINE_IN_FILE, Faults
from kinsim.pedigree.reading import METADATA_KEY, Opened, marriages_beside, open_people, open_unions
from kinsim.pedigree.scope import Scope
from kinsim.pedigree.standard import CheckedGenealogy, Coverage
from kinsim.rates import Rates, Stage, States
from kinsim.sexes import UNKNOWN
from kinsim.vocabulary.ages import Ages, ages_in
from kinsim.vocabulary.kin import (
    KinSet,
    Names,
    Term,
    parse_counts,
    parse_kin,
    paths_in,
    require_countable,
    usual_siblings,
)
from kinsim.vocabulary.kin_names import group_names, name_of
from kinsim.vocabulary.kin_types import graph_of
from kinsim.vocabulary.paths import SAME_MOTHER, Shared
from kinsim.workspace import Workspace

if TYPE_CHECKING:
    import networkx

# Format 1 has no men. Format 2 has no unions or exits, and labels the kin that were drawn otherwise.
FORMAT_VERSION = 3


class Pedigree:
    """People, their parents and any unions, simulated or observed.

    Times are whole years: fractions and dates count as the year that they fall in. A person is alive from their
    `birth` up to, but not in, their `death` or `exit`.

    Args:
        table: A polars or pandas frame, or a mapping of columns, with `id`, `mother` (empty if unknown), `birth`
            and `death` (empty if alive). With men it also has `sex`, and any `father`. Optional: `exit`, when someone
            left; `focal`, whether the person is counted by default; and `stages`, a list of records `since, stage`.
            Other columns are kept. A `kinsim.File` of a frame can say which column is which.
        end: The last year that was observed. By default the last birth, death or exit.
        step: Years between the times at which anything happens.
        unions: A frame or a file of `woman, man, start`, and optionally `end` and `ended_by`, which is `separation`
            or `death`. A union exists from its start up to, but not in, its end.
        max_lifespan: The age from which people without a date of death are not counted as living. By default it is
            that of the oldest dated death, with a warning, if there are enough of them.
        drop_faults: Go on without any impossible link or date, and list those in `faults`.
    """

    _scope, _has_couples, _has_deaths, _has_ends = Scope(), False, True, True
    notes: tuple[Note, ...] = ()  # what was assumed in reading it
    faults: pl.DataFrame = Faults().table  # those that were dropped, each with its row
    _readings: tuple[Reading, ...] = ()
    _is_simulated = True

    def __init__(
        self,
        table: Any,
        *,
        end: int | None = None,
        step: int = 1,
        unions: Any = None,
        max_lifespan: float | None = None,
        drop_faults: bool = False,
    ) -> None:
        if (path := File.of(table).path) is not None:
            raise InputError(f"To open {path}, call Pedigree.load.")
        own_unions = None if unions is None else open_unions(unions)
        self._adopt(open_people(table), own_unions, Coverage(end, step, max_lifespan), drop_faults)

    def _adopt(self, people: Opened, unions: Opened | None, coverage: Coverage, drop_faults: bool) -> None:
        faults, about = Faults(), people.about
        genealogy = CheckedGenealogy(people, coverage.checked(), faults)
        notes, self._readings = list(genealogy.notes), (genealogy.reading,)
        if unions is not None:
            self.__dict__["unions"], more_notes, reading = union_tables.standard_unions(unions, genealogy, faults)
            notes, self._readings = notes + more_notes, (*self._readings, reading)
            self._has_couples, self._scope = True, Scope(siblings_through=usual_siblings(has_couples=True))
        if not drop_faults:
            faults.require_none()
        self.faults, self.notes = faults.table, (*faults.notes(), *notes)
        raise_warnings(self.notes)

        men_have_stages = genealogy.n_sexes == 1 or checks.any_man_has_stages(genealogy.table)
        found = checks.stage_labels(genealogy.table, people.table.source, men_have_stages)
        self.__dict__["table"] = table = genealogy.table.drop(LINE_IN_FILE)
        self.stages: tuple[Stage, ...] | None = tuple(about.get("stages") or ()) or found
        self.end: int = genealogy.end
        self._has_deaths, self._has_ends = genealogy.has_deaths, genealogy.has_deaths or genealogy.has_exits
        self._is_simulated = about.get("kin") is not None or about.get("births_back") is not None
        causes, self._calendar = tuple(about.get("causes") or genealogy.causes), Calendar(self.end, coverage.step)
        self._states = States(1, coverage.step, self.stages, genealogy.n_sexes, causes, men_have_stages=men_have_stages)
        lives = tables.to_lives(table, self._calendar, self._states)
        if unions is not None:
            lives = lives._replace(unions=union_tables.to_records(self.unions, table, self._calendar))
        self._linked = LinkedLives(lives)
        is_focal = table["focal"].cast(pl.Boolean).fill_null(False) if "focal" in table.columns else None
        self._is_focal: Flags = np.ones(len(table), dtype=bool) if is_focal is None else is_focal.to_numpy()

    @classmethod
    def _of_run(cls, batches: Sequence[tuple[Lives, Integers]], rates: Rates, end: int, scope: Scope) -> Self:
        pedigree = cls.__new__(cls)
        pedigree._scope, pedigree._states = scope, rates.states_with_causes
        pedigree._has_couples = rates.has_couples
        lives, pedigree._is_focal = tables.joined(batches)
        pedigree._linked, pedigree.stages = LinkedLives(lives), rates.states.labels
        pedigree._calendar, pedigree.end = rates.calendar, int(rates.calendar.year_at(end))
        return pedigree

    @cached_property
    def table(self) -> pl.DataFrame:
        """`id, mother, birth, death` and, with men, `father, sex`. A simulation adds `lineage, focal, stages`."""
        return tables.to_table(self._linked.lives, self._is_focal, self._calendar, self._states)

    @cached_property
    def unions(self) -> pl.DataFrame:
        """`woman, man, start, end, ended_by`. A partner who has no row in the table is left empty."""
        return union_tables.to_table(self._linked.lives.unions, self._calendar)

    @property
    def _counted_states(self) -> States:
        """Those of an unknown sex count under the names for both."""
        return self._states if self._states.n_sexes == 1 else self._states._replace(n_sexes=UNKNOWN + 1)

    @property
    def step(self) -> int:
        return self._calendar.step

    def __len__(self) -> int:
        return len(self._is_focal)

    def __repr__(self) -> str:
        people = "women" if self._states.n_sexes == 1 else "people"
        opening = f"Pedigree of {len(self):,} {people}, {self._is_focal.sum():,} of them Focals, up to {self.end}"
        opening += f", with {len(self._linked.lives.unions):,} unions" * self._has_couples
        return "\n".join([opening, *(f"  - {note}" for note in self.notes), *what_was_read(self._readings)])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>{self.table.head()._repr_html_()}"

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write a Parquet file that `Pedigree.load` and any Parquet reader can open."""
        about = {"format_version": FORMAT_VERSION, "end": self.end, "step": self.step, "stages": self.stages}
        about |= {"n_sexes": self._states.n_sexes, "causes": self._states.causes, **self._scope._asdict()}
        about |= {"has_unions": self._has_couples, "has_deaths": self._has_deaths}
        table = union_tables.with_unions_inside(self.table, self.unions) if self._has_couples else self.table
        with replacing(Path(path), overwrite) as temporary:
            table.write_parquet(temporary, metadata={METADATA_KEY: json.dumps(about)})

    @classmethod
    def load(
        cls,
        path: str | Path | File,
        *,
        end: int | None = None,
        sheet: str | None = None,
        encoding: str | None = None,
        unions: Any = None,
        max_lifespan: float | None = None,
        drop_faults: bool = False,
    ) -> Self:
        """Open a saved pedigree, a table of your own as text, xlsx or Parquet, a GEDCOM file, or SOCSIM's `.opop`.

        Args:
            path: The file, or a `kinsim.File` with keys that say what it is.
            end: The last year that was observed. By default the saved one, or else the last birth, death or exit.
            sheet: Which sheet of a workbook, or file of a zip archive.
            encoding: The code page of text that is neither UTF-8 nor marked.
            unions: As for `Pedigree`. By default those in the file, or in an `.omar` beside an `.opop`.
            max_lifespan: As for `Pedigree`.
            drop_faults: As for `Pedigree`.
        """
        people, pedigree = open_people(path, sheet, encoding, end), cls.__new__(cls)
        if (version := (about := people.about).get("format_version", FORMAT_VERSION)) > FORMAT_VERSION:
            raise InputError(f"{people.table.source} has pedigree format {version}. Upgrade kinsim to open it.")
        beside = marriages_beside(path) if unions is None else None
        if about.get("has_unions"):
            unions = union_tables.unions_inside(people.rows) if unions is None else unions
            people = people._replace(rows=people.rows.drop(union_tables.SAVED_AS))
        own_unions = people.unions if unions is None and beside is None else open_unions(beside or unions, encoding)
        coverage = Coverage(about.get("end") if end is None else end, about.get("step", 1), max_lifespan)
        pedigree._adopt(people, own_unions, coverage, drop_faults)
        if about or beside:  # marriages that are only found there do not change who is a sibling
            pedigree._scope = Scope.as_saved(about)
        return pedigree

    def _rows_of_people(self, ids: Iterable[Any]) -> Integers:
        wanted = list(ids)
        rows = rows_of(as_ids(pl.Series(wanted, strict=False), self.table["id"].dtype), self.table)
        if rows.has_nulls():
            person = "woman" if self._states.n_sexes == 1 else "person"
            raise InputError(f"The pedigree has no {person} {wanted[rows.is_null().arg_true()[0]]!r}.")
        return rows.to_numpy().astype(np.int64)

    def relatives(self, woman: Any, kin: Names | None = None, *, siblings_through: str | None = None) -> pl.DataFrame:
        """The rows of one person's relatives, living or not, with their `kin` type. By default the named types."""
        n_sexes, people = self._states.n_sexes, self._linked.lives.people
        kin_sets = self._parsed(
            ["partners"] * self._has_couples + group_names(n_sexes) if kin is None else kin, siblings_through
        )
        terms = [term for kin_set in kin_sets for term in kin_set.terms]
        if any(term != Term(term.path, sex=term.sex) for term in terms):
            raise InputError(
                "Relatives are listed for all time, without ages, stages, statuses or causes. Use count_kin for those."
            )
        # Everyone is named by their side. Siblings are named by their kind too, if any name sets the mother's apart.
        by_kind = any(term.path.shared in ({Shared.FULL}, {Shared.MATERNAL_HALF}) for term in terms)
        wanted = dict.fromkeys((path, term.sex) for term in terms for path in term.path.split(by_kind))
        graph, focals = graph_of(path for path, _ in wanted), focals_of(people, self._rows_of_people([woman]), 0, 1)
        relations = self._linked.networks(focals, KinTable.of(graph, self._counted_states), Workspace()).relations
        sexes = self._counted_states.sex_of_stage[people["stage"][relations["life"]]].tolist()
        found: dict[tuple[int, str], None] = {}
        for life, place, sex in zip(relations["life"].tolist(), relations["kin_type"].tolist(), sexes, strict=True):
            paths = [path for path in graph.paths_to(graph.types[place]) if wanted.keys() & {(path, None), (path, sex)}]
            if paths:
                narrowest = min(paths, key=lambda path: len(path.shared))
                found[life, name_of(narrowest, n_sexes, None if sex == UNKNOWN else sex)] = None
        names = pl.Series("kin", [name for _, name in found], dtype=pl.String)
        rows = self.table[np.array([life for life, _ in found], dtype=np.int64)]
        return rows.rename({"kin": "own_kin"}, strict=False).insert_column(0, names)

    def count_kin(
        self,
        kin: Names | None = None,
        *,
        count: Names = "living",
        ages: Ages | None = None,
        year: int | None = None,
        focals: Iterable[Any] | None = None,
        siblings_through: str | None = None,
    ) -> pl.DataFrame:
        """Each Focal's kin: `id, count, age_focal`, and a column for each set of kin.

        There is a row for each Focal who is alive and observed. Deaths need the following step observed too.
        Kin whose links are missing from the pedigree cannot be counted. A relative counts once in each name.

        Args:
            kin: Names or paths of kin. By default those of `simulate`, as far as they were simulated.
            count: Any of `living`, `deaths`, `lost` and `ever_born`.
            ages: Count each Focal at these ages, such as `[20, 40]` or `"80+"`.
            year: Or count all in this year. With neither, it is the last year that can be counted.
            focals: Their ids. By default those marked `focal`, or else everyone.
            siblings_through: `mother` or `either`. By default as in the run that made the pedigree. Otherwise it
                is `mother`, or with unions `either`.
        """
        if ages is not None and year is not None:
            raise InputError("Count kin at some ages or in one year, not both.")
        kin_sets, counts = self._countable(kin, siblings_through), parse_counts(count)
        raise_warnings(self._notes_on_counting(kin_sets, counts))
        rows = np.flatnonzero(self._is_focal) if focals is None else self._rows_of_people(focals)
        last_time = self._last_time(counts)
        if ages is None:
            times = np.full(len(rows), self._time_of_count(year, last_time))
        else:
            rows, times = self._at_ages(rows, ages, last_time)
        people = self._linked.lives.people
        is_seen = (people["birth"][rows] <= times) & (times < people["death"][rows]) & (times <= last_time)
        rows, times = rows[is_seen], times[is_seen]
        ids = self.table["id"].gather(rows) if "table" in self.__dict__ else pl.Series(rows)
        keys = pl.DataFrame({"id": ids, "age_focal": (times - people["birth"][rows]).astype(np.int64) * self.step})

        cells = [(kin_set, name) for name in counts for kin_set in kin_sets]
        counter = KinCounter(self._linked, cells, self._counted_states)
        numbers = counter.of_each(rows, times).reshape(len(counts), len(kin_sets), len(rows))
        frames = []
        for name, by_set in zip(counts, numbers, strict=True):
            columns = [pl.Series(kin_set.name, column) for kin_set, column in zip(kin_sets, by_set, strict=True)]
            frames.append(keys.select("id", pl.lit(name).alias("count"), "age_focal").hstack(columns))
        return pl.concat(frames)

    def _time_of_count(self, year: int | None, last_time: int) -> int:
        time = last_time if year is None else self._calendar.time_of(whole_number(year, "The year"))
        if time > last_time:
            raise InputError(f"The pedigree can be counted up to {self._calendar.year_at(last_time)}, not in {year}.")
        return int(time)

    def _at_ages(self, rows: Integers, ages: Ages, last_time: int) -> tuple[Integers, Integers]:
        """Each Focal once for each age, with the time at which it is reached."""
        births, deaths = (self._linked.lives.people[name][rows] for name in ("birth", "death"))
        oldest = int((np.minimum(deaths, last_time) - births).max(initial=0)) * self.step
        steps = self._in_steps(ages_in(ages, range(0, oldest + 1, self.step)))
        return np.repeat(rows, len(steps)), (births[:, None] + steps).ravel()

    def _in_steps(self, ages: Sequence[int]) -> Integers:
        if any(age % self.step or age < 0 for age in ages):
            raise InputError(f"Ages in this pedigree are multiples of {self.step}, from 0. Give only those.")
        return np.array(ages, dtype=np.int64) // self.step

    def _parsed(self, kin: Names | None, siblings_through: str | None) -> Sequence[KinSet]:
        siblings_through = siblings_through or self._scope.siblings_through
        try:
            return parse_kin(kin, self._states.n_sexes, siblings_through, self._has_couples)
        except InputError:
            kin_sets = parse_kin(kin, 2, siblings_through, has_couples=True)  # any other fault is reported as it is
            if any(term.path.across or term.statuses for kin_set in kin_sets for term in kin_set.terms):
                raise InputError(
                    "These kin need unions, and this pedigree has none. Give --unions, or simulate with --couples."
                ) from None
            raise InputError(
                "These kin need men, and nobody in this pedigree is male. Give each father a row, with his sex."
            ) from None

    def _countable(self, kin: Names | None, siblings_through: str | None) -> Sequence[KinSet]:
        wanted = self._parsed(kin, siblings_through)
        held = [kin_set for kin_set in wanted if self._scope.holds(kin_set, self._states.n_sexes, self._has_couples)]
        if not held or (kin is not None and len(held) < len(wanted)):
            missing = next(kin_set.name for kin_set in wanted if kin_set not in held)
            raise InputError(f"The run that made this pedigree left out some {missing}. Repeat it with these kin.")
        return held

    def _last_time(self, counts: Sequence[str]) -> int:
        return int(self._calendar.time_of(self.end)) - ("deaths" in counts)

    def _notes_on_counting(self, kin_sets: Sequence[KinSet], counts: Sequence[str]) -> list[Note]:
        """What these counts will miss. Those that cannot be made at all are refused."""
        require_countable(kin_sets, counts)
        if not self._has_ends and set(counts) != {"ever_born"}:
            raise InputError(
                "This pedigree has no column for the death, so only --count ever_born is possible. "
                "If it has one under another name, give the key columns.death=COLUMN."
            )
        notes, people = [], self._linked.lives.people
        if not self._has_deaths and set(counts) & {"deaths", "lost"}:
            text = "An exit is no death, and this pedigree has no deaths."
            notes.append(warning(f"{text} If its exits are deaths, give the key columns.death=exit."))
        steps = (step for path in paths_in(kin_sets) for step in path.steps)
        if not self._is_simulated and any(step.shared == SAME_MOTHER for step in steps):
            n_people = int(((people["mother"] == NOBODY) & (people["father"] != NOBODY)).sum())
            text = f"Siblings share their mother, so those who have only a father, {n_people:,} in all, have none."
            if n_people:
                notes.append(warning(f"{text} To count the father's children too, give --siblings-through either."))
        return notes

    def _histograms(
        self, kin_sets: Sequence[KinSet], counts: Sequence[str], rows: Integers, ages: Sequence[int], year: int | None
    ) -> Integers:
        """`[kin, count, age, k]`: how many of some Focals have k kin at each of some rising ages, in any one year."""
        steps, last_time = self._in_steps(ages), self._time_of_count(year, self._last_time(counts))
        first_time = -NEVER if year is None else last_time
        counter = KinCounter(self._linked, [(kin, count) for kin in kin_sets for count in counts], self._counted_states)
        rows = rows[self._linked.lives.people["birth"][rows] != NEVER]
        histograms = counter.histograms(rows, steps, first_time, last_time)
        return histograms.reshape(len(kin_sets), len(counts), *histograms.shape[1:])

    def to_networkx(self) -> "networkx.DiGraph":
        """A graph with an edge from each parent to each child. The other columns are node attributes."""
        import networkx

        graph, parents = networkx.DiGraph(), PARENTS[: self._states.n_sexes]
        graph.add_nodes_from((row.pop("id"), row) for row in self.table.drop(parents).iter_rows(named=True))
        for parent in parents:
            graph.add_edges_from(self.table.select(parent, "id").drop_nulls().iter_rows())
        return graph
