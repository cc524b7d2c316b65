"""Between the pedigree's table and the records that compiled code reads."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy.sparse import csgraph

from kinsim.arrays import Flags, Integers
from kinsim.calendar import Calendar
from kinsim.compiled import kernel
from kinsim.life_records import LIFE, NEVER, NOBODY, SPELL, Lives, spell_in
from kinsim.pedigree.checks import descent_graph
from kinsim.pedigree.columns import PARENTS, rows_of
from kinsim.rates import Stage, States
from kinsim.sexes import FEMALE, MALE, SEXES, UNKNOWN


def joined(batches: Sequence[tuple[Lives, Integers]]) -> tuple[Lives, Flags]:
    """Batches as one set of lives, and which of them are Focals."""
    people = _concatenated([lives.people for lives, _ in batches])
    spells = _concatenated([lives.spells for lives, _ in batches])
    unions = _concatenated([lives.unions for lives, _ in batches])
    is_focal = np.zeros(len(people), dtype=bool)
    first_person = first_spell = first_union = 0
    for lives, focals in batches:
        moved = people[first_person:][: len(lives.people)], spells[first_spell:][: len(lives.spells)]
        _shift_links(*moved, first_person, first_spell)
        for partners in (unions[side][first_union:][: len(lives.unions)] for side in ("woman", "man")):
            partners[partners != NOBODY] += first_person
        first_union += len(lives.unions)
        is_focal[first_person + focals] = True
        first_person, first_spell = first_person + len(lives.people), first_spell + len(lives.spells)
    return Lives(people, spells, unions), is_focal


def _concatenated(arrays: list[np.ndarray]) -> np.ndarray:
    """As bytes, which is several times faster than field by field."""
    return np.concatenate([records.view(np.uint8) for records in arrays]).view(arrays[0].dtype)


@kernel
def _shift_links(people: np.ndarray, spells: np.ndarray, first_person: int, first_spell: int) -> None:
    for person in people:
        person["mother"] += first_person * (person["mother"] != NOBODY)
        person["father"] += first_person * (person["father"] != NOBODY)
        person["earlier_spell"] += first_spell * (person["earlier_spell"] != NOBODY)
    for spell in spells:
        spell["earlier_spell"] += first_spell * (spell["earlier_spell"] != NOBODY)


def to_table(lives: Lives, is_focal: Flags, calendar: Calendar, states: States) -> pl.DataFrame:
    parents = PARENTS[: states.n_sexes]
    fields = {name: np.ascontiguousarray(lives.people[name]) for name in (*parents, "birth", "death", "family")}
    columns = {"id": pl.int_range(len(is_focal))} | {
        name: pl.when(pl.col(name) != NOBODY).then(name) for name in parents
    }
    if states.n_sexes > 1:
        columns["sex"] = pl.lit(pl.Series(SEXES).gather(states.sex_of_stage[lives.people["stage"]]))
    table = (
        pl.DataFrame(fields)
        .cast(pl.Int64)
        .select(
            **columns,
            birth=calendar.year_at(pl.col("birth")),
            death=pl.when(pl.col("death") != NEVER).then(calendar.year_at(pl.col("death"))),
            lineage="family",
            focal=pl.Series(is_focal),
        )
    )
    if states.causes:
        table = table.with_columns(
            cause=pl.Series([None, *states.causes]).gather(np.ascontiguousarray(lives.people["cause"]))
        )
    if not states.labels:
        return table
    table = table.with_columns(_stage_histories(lives, calendar, states.labels))
    return table if states.men_have_stages else table.with_columns(pl.when(sex=SEXES[FEMALE]).then("stages"))


def _stage_histories(lives: Lives, calendar: Calendar, stages: Sequence[Stage]) -> pl.DataFrame:
    """The column `stages`: for each person, a list of `since, stage`."""
    n_spells = np.zeros(len(lives.people), np.int64)
    history = np.empty((2, len(lives.people) + len(lives.spells)), np.int64)
    _unlink_spells(lives.people, lives.spells, n_spells, history)
    since, stage = history[:, -n_spells.sum() :]
    stage %= len(stages)
    labels = stage if tuple(stages) == tuple(range(len(stages))) else pl.Series(stages).gather(stage)
    spells = pl.DataFrame({"since": calendar.year_at(since), "stage": labels}).to_struct()
    slices = pl.DataFrame({"start": n_spells.cumsum() - n_spells, "length": n_spells})
    return slices.select(stages=pl.lit(spells).implode().list.slice("start", "length"))


@kernel
def _unlink_spells(people: np.ndarray, spells: np.ndarray, n_spells: Integers, history: Integers) -> None:
    """Write `history[since | stage, spell]`, person by person and oldest first, by going backwards."""
    place = history.shape[1]
    for index in range(len(people) - 1, -1, -1):
        stage, since, earlier_spell = spell_in(people[index])
        while True:
            place -= 1
            n_spells[index] += 1
            history[0, place], history[1, place] = since, stage
            if earlier_spell == NOBODY:
                break
            stage, since, earlier_spell = spell_in(spells[earlier_spell])


def to_lives(table: pl.DataFrame, calendar: Calendar, states: States) -> Lives:
    """The records of a checked table."""
    people = np.zeros(len(table), dtype=LIFE)
    people["mother"], people["father"] = rows_of(table["mother"], table).fill_null(NOBODY), NOBODY
    if states.n_sexes > 1:
        people["father"] = rows_of(table["father"], table).fill_null(NOBODY)
        people["stage"] = table["sex"].replace_strict(SEXES, [FEMALE, MALE], default=UNKNOWN)
        people["stage"] *= states.layout.stride("sex")
    people["family"] = csgraph.connected_components(descent_graph(people["mother"]), directed=False)[1]
    people["birth"] = people["since"] = calendar.time_of(table["birth"]).fill_null(NEVER)
    # Those without a year of birth are never born and never die, so they only link others.
    last_times = table.select(pl.min_horizontal(pl.col("^(death|exit)$"))).to_series()
    people["death"] = np.where(table["birth"].is_null(), NEVER, calendar.time_of(last_times).fill_null(NEVER))
    people["has_left"] = table["exit"].is_not_null() if "exit" in table.columns else False
    people["earlier_spell"] = NOBODY
    if states.causes:
        people["cause"] = table["cause"].replace_strict(states.causes, range(1, len(states.causes) + 1), default=0)
    if not (stages := states.labels):
        return Lives(people, np.zeros(0, dtype=SPELL))

    if not states.men_have_stages:  # they are all in the first
        from_birth = pl.concat_list(pl.struct(since="birth", stage=pl.lit(stages[0])))
        table = table.with_columns(pl.col("stages").fill_null(from_birth.cast(table["stages"].dtype)))
    n_spells = table["stages"].list.len().to_numpy().astype(np.int64)
    first_spell, last_spell = n_spells.cumsum() - n_spells, n_spells.cumsum() - 1
    history = table["stages"].explode().struct.unnest()
    spells = np.zeros(len(history), dtype=SPELL)
    spells["stage"] = history["stage"].replace_strict(list(stages), range(len(stages)), return_dtype=pl.Int32)
    spells["stage"] += np.repeat(people["stage"], n_spells)  # which so far is the first of their sex
    spells["since"] = calendar.time_of(history["since"])
    spells["earlier_spell"] = np.arange(len(spells)) - 1
    spells["earlier_spell"][first_spell] = NOBODY
    for name in ("stage", "since", "earlier_spell"):
        people[name] = spells[name][last_spell]
    return Lives(people, spells)
