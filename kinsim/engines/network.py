"""The network engine: an independent family for each Focal.

A batch of families is drawn in three steps: enter the Focals, draw their lines backwards, and then draw every life
forwards, which adds children and draws theirs in turn. Only the kin types that the question needs are born.
"""

from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from kinsim import defaults, limits
from kinsim.arrays import Floats, Integers, divide
from kinsim.compiled import kernel
from kinsim.counting.kin_table import KinTable
from kinsim.counting.networks import RELATION, KinNetworks, focals_of, for_each_record, while_in_stage
from kinsim.counting.relations import LinkedLives
from kinsim.engines import streams
from kinsim.engines.ancestors import AncestorTables, ancestors_needed, draw_ancestors
from kinsim.engines.caswell import MotherTables, draw_mothers, with_pasts
from kinsim.engines.causes import CauseTables
from kinsim.engines.couples.families import Wanted, draw_families
from kinsim.engines.couples.tables import UnionTables
from kinsim.engines.family_size import rough_family_size
from kinsim.engines.life_tables import LexisGrid, LifeTables, ages_to_table
from kinsim.engines.lives import EVERYONE, Window, draw_lives
from kinsim.engines.register import Register, enter, registered, set_start
from kinsim.engines.streams import cumulated
from kinsim.life_records import NEVER, NOBODY, Lives
from kinsim.pedigree.scope import Scope
from kinsim.questions import FocalCohort, Question
from kinsim.rates import Process
from kinsim.rates.caswell import initial_conditions
from kinsim.rates.one_step.couples import Couples
from kinsim.rates.solving.post_census import with_survival_changed
from kinsim.vocabulary.paths import births_back
from kinsim.workspace import Workspace

# Enough to spread the cost of Python's part, and of fetching the tallies into the processor's cache
_LIVES_PER_BATCH = 64_000
_LARGEST_BATCH = 4096
_PEDIGREE_BYTES_PER_LIFE = 200


class _Line:
    """A way to draw families whose lives all follow one routine, once Focal's line has been entered."""

    stage_lag = 0
    n_living_as_focal = 1  # the first people of a family, who live by the `focal_tables`
    child_types: Integers
    tables: LifeTables
    focal_tables: LifeTables

    def draw(self, register: Register, n_families: int, window: Window, needs_whole_lives: bool) -> None:
        self._enter_line(register, n_families, window, needs_whole_lives)
        # Focal is known to survive, and so lives by other tables than everyone who comes after in the register.
        n_as_focal = n_families * self.n_living_as_focal
        draw_lives(self.focal_tables, register, self.child_types, 0, n_as_focal, window)
        draw_lives(self.tables, register, self.child_types, n_as_focal, EVERYONE, window)

    def _enter_line(self, register: Register, n_families: int, window: Window, needs_whole_lives: bool) -> None:
        raise NotImplementedError


class _ExactLine(_Line):
    """Focal's line in the exact model. The register starts with the Focals, and then come their ancestors."""

    def __init__(self, question: Question, process: Process, grid: LexisGrid, n_parent_ages: int) -> None:
        kin = KinTable.of(question.graph, question.states)
        self.child_types, self.tables = kin.children, LifeTables.of(process, grid)
        self.focal_tables = LifeTables.of(_as_focal(process), grid)
        self._ancestors = ancestors_needed(kin, 0, question.focal_sex)
        self._chain = AncestorTables.of(question.projection, process, grid, n_parent_ages)

    def _enter_line(self, register: Register, n_families: int, window: Window, needs_whole_lives: bool) -> None:
        focals = register.starts[:n_families]
        draw_ancestors(
            self.tables, self._chain, register, self._ancestors, self.child_types, focals, window, needs_whole_lives
        )


class _CaswellLine(_Line):
    """Focal's line in Caswell's model, in which each ancestor's past is a separate life, like Focal's."""

    stage_lag = 1

    def __init__(self, question: Question, process: Process, grid: LexisGrid, n_parent_ages: int) -> None:
        initial = initial_conditions(question.rates, question.uses_population)
        self._depth = depth = max(path.up for path in question.paths)
        self.child_types = with_pasts(KinTable.of(question.graph, question.states).children, depth)
        self.tables = LifeTables.of(process, grid)
        self.focal_tables = LifeTables.of(replace(initial.focal_process, litters=process.litters), grid)
        self.n_living_as_focal = 1 + depth
        self._mothers = MotherTables.of(initial)

    def _enter_line(self, register: Register, n_families: int, window: Window, needs_whole_lives: bool) -> None:
        draw_mothers(self._mothers, register, self.child_types, self._depth, window.until)


class _WithCouples:
    """Partners bring lines of their own, so lives and lines are drawn by turns."""

    stage_lag = 0

    def __init__(self, question: Question, couples: Couples, grid: LexisGrid) -> None:
        self.kin = KinTable.of(question.graph, question.states)
        self._tables = UnionTables.of(couples, question.process, grid, _as_focal)
        self._tells_statuses = question.states.tells_statuses  # which follow from all the unions of a life

    def draw(self, register: Register, n_families: int, window: Window, needs_whole_lives: bool) -> None:
        wanted = Wanted(self.kin, window.until, needs_whole_lives or self._tells_statuses, n_families)
        draw_families(self._tables, register, wanted)


def _as_focal(process: Process) -> Process:
    return with_survival_changed(process, _outliving_the_rates)


def _outliving_the_rates(survival: Floats) -> Floats:
    """Focal's survival, relative to the best of that age and sex. Those who last are distributed as survivors are."""
    return divide(survival, survival.max(axis=-1, keepdims=True))


def _line_of(question: Question) -> _Line | _WithCouples:
    """With tables for all the cohorts and ages that a family can reach."""
    process, paths = question.process, question.paths
    first_birth, last_birth = question.by_cohort[0].birth, question.by_cohort[-1].birth
    if (couples := question.projection.couples) is not None:
        return _WithCouples(question, couples, LexisGrid.of(process, process.n_ages + 1, last_birth))
    n_parent_ages = question.genealogy.n_parent_ages(last_birth) if births_back(paths) else 1
    steps_before_focal = (births_back(paths) + 1) * max(n_parent_ages, process.n_ages)
    longest_followed = steps_before_focal + question.last_time + 1 - first_birth
    n_ages = max(ages_to_table(process, longest_followed, question.ages[-1]), n_parent_ages + 1)
    if not any(path.down for path in paths):
        process = process.with_single_births()
    line = _CaswellLine if question.model == "caswell" else _ExactLine
    return line(question, process, LexisGrid.of(process, n_ages, last_birth), n_parent_ages)


def _lives_matter_since(counts: Collection[str], focal_birth: int, first_seen: int) -> int:
    """Someone who is dead by this time is in none of the counts."""
    if "ever_born" in counts:
        return -NEVER
    return focal_birth if "lost" in counts else first_seen


class Families:
    """The families numbered `first` up to `last` of one seed, drawn on demand a batch at a time."""

    is_clustered = False
    n_populations: int | None = None

    def __init__(self, question: Question, seed: int, last: int, first: int = 0, batch_size: int = 0) -> None:
        self.question, self.seed, self.first, self.last = question, seed, first, last
        self.end = question.last_time + 1  # the time up to which `whole_lives` follows everyone
        self.family_size = rough_family_size(question)
        limits.require_at_most(self.family_size, limits.FAMILY_SIZE, "People in one family", "Ask for closer kin.")
        usual_size = 2 ** round(np.log2(max(_LIVES_PER_BATCH / self.family_size, 1)))
        self.batch_size = batch_size or min(usual_size, _LARGEST_BATCH)
        self._root_key, self._line = streams.root_key(seed), _line_of(question)
        self._shown_stage, self._causes = question.process.shown_stage, CauseTables(question.rates)
        births = [cohort.birth for cohort in question.by_cohort]
        self._birth_stages = {birth: cumulated(question.focal_birth_stages(birth)) for birth in births}

    def asking(self, question: Question) -> "Families":
        """The same families, for other kin or ages."""
        return Families(question, self.seed, self.last, self.first)

    def numbered(self, first: int, last: int) -> "Families":
        """Other families of the same seed and question, which need no new tables."""
        families = copy(self)
        families.first, families.last = first, last
        return families

    def at_most(self, n: int) -> "Families":
        return self.numbered(self.first, min(self.first + n, self.last))

    def batches(self) -> Sequence[int]:
        """Each is named by its first family."""
        return range(self.first, self.last, self.batch_size)

    def networks(self, cohort: FocalCohort, batch: int, workspace: Workspace) -> KinNetworks:
        first_time = cohort.birth + int(cohort.ages[0])
        window = Window(
            _lives_matter_since(self.question.counts, cohort.birth, first_time), first_time + cohort.n_times
        )
        lives = self._draw(cohort.birth, batch, window, workspace, needs_whole_lives=False)
        focals = focals_of(lives.people, np.arange(self._size_of(batch)), first_time, cohort.n_times)
        if isinstance(self._line, _WithCouples):  # a relative counts only while the unions on the way last
            return LinkedLives(lives).networks(
                while_in_stage(focals, lives, self.question.is_seen_in), self._line.kin, workspace
            )
        relations = workspace.array("relations", RELATION, len(lives.people))
        relations = relations[: _list_relations(lives.people, len(self.question.graph.types), window.since, relations)]
        if self.question.focal_stage is not None:
            focals = while_in_stage(focals, lives, self.question.is_seen_in)
            relations = for_each_record(relations, focals["family"], self._size_of(batch))
        stages_per_cause = self.question.states.layout.stride("cause")
        return KinNetworks(lives.people, lives.spells, focals, relations, self._line.stage_lag, stages_per_cause)

    @property
    def scope(self) -> Scope:
        return Scope([kin.name for kin in self.question.kin], siblings_through=self.question.siblings_through)

    def require_room_for_pedigree(self) -> None:
        n_lives = self.family_size * (self.last - self.first) * len(self._birth_stages)
        limits.require_memory(_PEDIGREE_BYTES_PER_LIFE * n_lives, "The pedigree", "Lower -n, or ask for fewer kin.")

    def whole_lives(self) -> list[tuple[Lives, Integers]]:
        """All the lives, followed to one common end, each batch with the places of its Focals."""
        self.require_room_for_pedigree()
        batches, workspace = [], Workspace()
        for place, birth in enumerate(self._birth_stages):
            for batch in self.batches():
                lives = self._draw(birth, batch, Window(-NEVER, self.end), workspace, needs_whole_lives=True).copy()
                lives.people["family"] += batch + place * self.last
                batches.append((lives, np.arange(self._size_of(batch))))
        return batches

    def _size_of(self, batch: int) -> int:
        return min(self.batch_size, self.last - batch)

    def _draw(self, birth: int, batch: int, window: Window, workspace: Workspace, needs_whole_lives: bool) -> Lives:
        draw = partial(self._fill, birth=birth, batch=batch, window=window, needs_whole_lives=needs_whole_lives)
        lives = registered(draw, self._size_of(batch), self._shown_stage, workspace, defaults.MEMORY_GB)
        return self._causes.draw(lives)

    def _fill(self, register: Register, birth: int, batch: int, window: Window, needs_whole_lives: bool) -> None:
        n_families = self._size_of(batch)
        _enter_focals(register, self._root_key, batch, n_families, birth, self._birth_stages[birth], window.until)
        self._line.draw(register, n_families, window, needs_whole_lives)


@kernel
def _enter_focals(
    register: Register, root_key: np.uint64, first: int, n_families: int, birth: int, birth_stages: Floats, until: int
) -> None:
    for family in range(n_families):
        key = streams.derive(root_key, streams.FAMILY, first + family)
        stage = streams.pick(birth_stages, key, streams.BIRTH_STAGE, 0)
        enter(register.people[family], key, family, birth, stage, 0)
        set_start(register.starts[family], 0, 0, until)
        register.starts[family]["birth_stage"] = stage


@kernel
def _list_relations(people: np.ndarray, n_types: int, since: int, relations: np.ndarray) -> int:
    """Everyone was drawn as a known relative of one Focal. Types beyond `n_types` are not kin.

    Those who are dead by the time `since` are left out.
    """
    n_listed = 0
    for index, person in enumerate(people):
        relation = relations[n_listed]
        relation["focal"], relation["life"], relation["kin_type"] = person["family"], index, person["kin_type"]
        relation["earlier"], relation["since"], relation["until"] = NOBODY, -NEVER, NEVER
        relation["has_separated"] = False
        n_listed += (person["kin_type"] < n_types) & (person["death"] > since)
    return n_listed
