"""Drawing Focal's line backwards.

A newborn's parent is drawn in proportion to the children that each age and stage has at that time. The parent's past
is then drawn backwards in jumps, as a life is forwards, with the older children that it brought. The parent's future
is an ordinary life, which `lives` draws later.
"""

import numpy as np

from kinsim.arrays import Integers
from kinsim.compiled import inlined, kernel, unsigned
from kinsim.counting.networks import OLDER, SAME_AGE
from kinsim.engines import streams
from kinsim.engines.ancestor_tables import AncestorTables
from kinsim.engines.choices import choose
from kinsim.engines.hazards import age_at
from kinsim.engines.life_tables import LifeTables, cohort_of
from kinsim.engines.lives import add_litter
from kinsim.engines.register import Register, add_spell, change_stage, enter, set_start
from kinsim.engines.streams import derive, exponential
from kinsim.lives.records import NOBODY


@kernel
def draw_ancestors(
    tables: LifeTables,
    chain: AncestorTables,
    register: Register,
    child_types: Integers,
    n_families: int,
    until: int,
    needs_whole_lives: bool,
) -> None:
    """Give each Focal a line. The ancestor u steps up in family f is person `u * n_families + f`, of type u.

    Unless whole lives are needed, the top ancestor gets a past only if older children count.
    """
    depth = len(register.starts) // n_families - 1
    for family in range(n_families):
        child = register.people[family]
        birth_stage = child["stage"]
        for up in range(1, depth + 1):
            index = up * n_families + family
            parent, key = register.people[index], derive(child["key"], streams.PARENT, 0)
            state = choose(
                chain.parents, cohort_of(tables, child["birth"]), 0, birth_stage, key, streams.PARENT_STATE, 0
            )
            stage, age = state // chain.n_ages, state % chain.n_ages
            enter(parent, key, NOBODY, family, child["birth"] - 1 - age, stage, up)
            set_start(register, index, age, age + 1, until)  # this step's event is the birth of the next in line
            child["mother"] = index

            older_type, mate_type = child_types[up, OLDER], child_types[up, SAME_AGE]
            if needs_whole_lives or up < depth or older_type != NOBODY:
                birth_stage = _draw_past(tables, chain, register, index, age, older_type)
            if mate_type != NOBODY and chain.mates.shape[-1] > 1:
                mates_key = derive(key, streams.MATES, 0)
                add_litter(tables, register, chain.mates, index, age, stage, mate_type, mates_key, 0)
            if tables.after_event[stage] != stage:
                change_stage(register, parent, tables.after_event[stage], child["birth"])
            child = parent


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
        if stage_before != stage:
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
