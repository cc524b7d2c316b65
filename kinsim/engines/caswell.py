"""Focal's line in Caswell's model, so that the simulated means are those of his tables.

A mother's state is drawn from his initial vector, and the birth takes no time. Her future is an ordinary life
from there. Her past is a separate, uncounted life of a Focal, up to her age.
"""

from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats, Integers
from kinsim.compiled import inlined, kernel
from kinsim.counting.kin_table import OLDER, YOUNGER
from kinsim.engines import streams
from kinsim.engines.register import PEOPLE, Register, add_child, enter, is_full, reserve, set_start
from kinsim.engines.streams import cumulated, derive, pick, uniform
from kinsim.life_records import NOBODY
from kinsim.rates.caswell import InitialConditions
from kinsim.sexes import FEMALE


class MotherTables(NamedTuple):
    """His initial conditions, as cumulative probabilities. One more stage than the rates have means no mother."""

    age: Floats
    stage: Floats
    newborn_stage: Floats
    mates: Floats

    @classmethod
    def of(cls, initial: InitialConditions) -> "MotherTables":
        is_absent = ~initial.mother_stage.any(axis=1, keepdims=True)
        stage = np.concatenate([initial.mother_stage, is_absent], axis=1)
        return cls(*map(cumulated, (initial.mother_age, stage, initial.newborn_stage, initial.litter_mates)))


def with_pasts(child_types: Integers, depth: int) -> Integers:
    """The table with a type for the past of each ancestor, and a last one for an absent mother."""
    extra = np.full((depth + 1, *child_types.shape[1:]), NOBODY, dtype=child_types.dtype)
    extra[:depth, FEMALE, YOUNGER] = child_types[1 : depth + 1, FEMALE, OLDER]
    return np.concatenate([child_types, extra])


@kernel
def draw_mothers(tables: MotherTables, register: Register, child_types: Integers, depth: int, until: int) -> None:
    """Give each Focal her line. After the Focals come the pasts, level by level, and then the ancestors."""
    n_families, absent_type = register.n_used[PEOPLE], len(child_types) - 1
    reserve(register, 2 * depth * n_families)
    if is_full(register):
        return
    for family in range(n_families):
        key, time = register.people[family]["key"], register.people[family]["birth"]
        for up in range(1, depth + 1):
            key = derive(key, streams.PARENT, 0)
            age = pick(tables.age, key, streams.PARENT_STATE, 0)
            stage = pick(tables.stage[age], key, streams.PARENT_STATE, 1)
            kin_type, stage = (up, stage) if stage < len(tables.newborn_stage) else (absent_type, 0)
            mother = (depth + up) * n_families + family
            enter(register.people[mother], key, family, time - age, stage, kin_type)
            set_start(register.starts[mother], age, age, until)

            past, past_type = up * n_families + family, absent_type - depth + up - 1
            past_key = derive(key, streams.PAST, 0)
            birth_stage = pick(tables.newborn_stage, past_key, streams.BIRTH_STAGE, 0)
            enter(register.people[past], past_key, family, time - age, birth_stage, past_type)
            set_start(register.starts[past], 0, 0, time)

            _add_litter_mates(tables, register, mother, time, child_types[up, FEMALE])
            time -= age


@inlined
def _add_litter_mates(tables: MotherTables, register: Register, mother: int, time: int, type_by_side: Integers) -> None:
    """Each is as likely to count as older as younger."""
    key = register.people[mother]["key"]
    for mate in range(pick(tables.mates, key, streams.MATES, 0)):
        mate_key = derive(key, streams.MATES, 1 + mate)
        kin_type = type_by_side[OLDER if uniform(mate_key, streams.SIDE, 0) < 0.5 else YOUNGER]
        if kin_type != NOBODY:
            stage = pick(tables.newborn_stage, mate_key, streams.BIRTH_STAGE, 0)
            add_child(register, mate_key, mother, FEMALE, time, stage, kin_type)
