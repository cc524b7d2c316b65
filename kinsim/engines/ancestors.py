"""Drawing the ancestors of Focal, or of anyone else who is entered without parents.

A newborn's mother, and likewise the father, is drawn in proportion to the children that each age and stage has at
that time. The parent's past is then drawn backwards in jumps, as a life is forwards, with the older children that it
brought. The parent's future is an ordinary life, which `lives` draws later.
"""

import numpy as np

from kinsim.arrays import Integers
from kinsim.compiled import inlined, kernel, unsigned
from kinsim.counting.kin_table import OLDER, SAME_AGE, KinTable
from kinsim.engines import streams
from kinsim.engines.ancestor_tables import AncestorTables
from kinsim.engines.choices import choose
from kinsim.engines.hazards import age_at
from kinsim.engines.life_tables import LifeTables, cohort_of
from kinsim.engines.lives import add_litter
from kinsim.engines.register import Register, add_spell, change_stage, enter, is_full, reserve, set_parent, set_start
from kinsim.engines.streams import derive, exponential
from kinsim.lives.records import NOBODY

# One of the ancestors that everyone of a type has. `child` is the place of the next in line, with that person at 0.
_ANCESTOR = np.dtype([(name, np.int32) for name in ("child", "sex", "kin_type", "has_parents")])


def ancestors_needed(kin: KinTable, kin_type: int, sex: int) -> np.ndarray:
    """Someone of this type and sex, and then their ancestors, each generation after the one below it."""
    ancestors = [(NOBODY, sex, kin_type)]
    for place, (_, sex, kin_type) in enumerate(ancestors):  # the list grows as it is read
        if (parent_type := kin.parents[kin_type, sex]) != NOBODY:
            ancestors += [(place, parents_sex, parent_type) for parents_sex in range(kin.parents.shape[1])]
    records = [(child, sex, kin_type, kin.parents[kin_type, sex] != NOBODY) for child, sex, kin_type in ancestors]
    return np.array(records, dtype=_ANCESTOR)


@kernel
def draw_ancestors(
    tables: LifeTables,
    chain: AncestorTables,
    register: Register,
    ancestors: np.ndarray,
    child_types: Integers,
    descendants: np.ndarray,
    until: int,
    needs_whole_lives: bool,
) -> None:
    """Give the `ancestors` to each of the people whose starts are `descendants`.

    The ancestors take the next places in the register: all who are in place 1 of the list, then in place 2, and so on.
    Unless whole lives are needed, those at the top get a past only if older children count.
    """
    n_lines = len(descendants)
    starts = register.starts[reserve(register, (len(ancestors) - 1) * n_lines) :]
    if is_full(register):
        return
    for line in range(n_lines):
        for place in range(1, len(ancestors)):
            ancestor, start = ancestors[place], starts[(place - 1) * n_lines + line]
            index, sex, kin_type = start["person"], ancestor["sex"], ancestor["kin_type"]
            child = descendants[line] if ancestor["child"] == 0 else starts[(ancestor["child"] - 1) * n_lines + line]
            age = _enter_parent(tables, chain, register, child, index, sex, kin_type)
            set_start(start, age, age + 1, until)  # this step's event is the birth of the next in line

            parent = register.people[index]
            stage = parent["stage"]
            older_type, mate_type = child_types[kin_type, sex, OLDER], child_types[kin_type, sex, SAME_AGE]
            if needs_whole_lives or ancestor["has_parents"] or older_type != NOBODY:
                start["birth_stage"] = _draw_past(tables, chain, register, index, age, older_type)
            if mate_type != NOBODY and chain.mates.shape[-1] > 1:
                mates_key = derive(parent["key"], streams.MATES, 0)
                add_litter(tables, register, chain.mates, index, age, stage, mate_type, mates_key, 0)
            if tables.after_event[stage] != stage:
                change_stage(register, parent, tables.after_event[stage], register.people[child["person"]]["birth"])


@inlined
def _enter_parent(
    tables: LifeTables, chain: AncestorTables, register: Register, child: np.void, index: int, sex: int, kin_type: int
) -> int:
    """Enter a mother or a father as they were at the start of the step of a child's birth. Returns that age."""
    newborn = register.people[child["person"]]
    key, birth = derive(newborn["key"], streams.PARENT, sex), newborn["birth"]
    group = sex * len(tables.sex_of_stage) + child["birth_stage"]
    stage_and_age = choose(chain.parents, cohort_of(tables, birth), 0, group, key, streams.PARENT_STATE, 0)
    stage, age = stage_and_age // chain.n_ages, stage_and_age % chain.n_ages
    enter(register.people[index], key, newborn["family"], birth - 1 - age, stage, kin_type)
    set_parent(newborn, index, sex)
    return age


@inlined
def _draw_past(
    tables: LifeTables, chain: AncestorTables, register: Register, index: int, age: int, child_type: int
) -> int:
    """Give an ancestor the stages and the children that came before this age. Returns the stage at birth."""
    person = register.people[index]
    key, birth, stage = derive(person["key"], streams.PAST, 0), person["birth"], person["stage"]
    cohort, earliest_spell, n_jumps = cohort_of(tables, birth), NOBODY, 0
    while True:
        row = unsigned(cohort * len(tables.after_event) + stage)
        target = chain.notable.cumulative[row, age] - exponential(key, streams.PAST_STEP, n_jumps)
        if target <= 0:  # nothing happened between birth and this age
            return stage
        age = min(age_at(chain.notable, row, target), age - 1)
        origin = choose(chain.origins, cohort, age, stage, key, streams.PAST_ORIGIN, n_jumps)
        stage_before, had_event = origin >> 1, origin & 1
        if had_event and child_type != NOBODY:
            add_litter(tables, register, tables.litter, index, age, stage_before, child_type, key, n_jumps)
        if register.shown_stage[stage_before] != register.shown_stage[stage]:
            earliest_spell = _put_spell_before(register, person, earliest_spell, stage_before, birth + age + 1)
        stage = stage_before
        n_jumps += 1


@inlined
def _put_spell_before(register: Register, person: np.void, earliest_spell: int, stage: int, until: int) -> int:
    """Start a life with a spell in another stage, up to a time. Returns its place."""
    spell = add_spell(register, stage, person["birth"], NOBODY)
    if earliest_spell == NOBODY:
        person["since"], person["earlier_spell"] = until, spell
    else:
        following = register.spells[earliest_spell]
        following["since"], following["earlier_spell"] = until, spell
    return spell
