"""Focal's line in Caswell's model, so that the simulated means are those of his tables.

A mother's state is drawn from his initial vector, and the birth takes no time. Her future is an ordinary life
from there. Her past is a separate, uncounted life of a Focal, up to her age.
"""

from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats, Integers
from kinsim.compiled import inlined, kernel
from kinsim.counting.records import LINE, NOBODY, OLDER, YOUNGER
from kinsim.engines import streams
from kinsim.engines.laws import cumulated
from kinsim.engines.lives import Nursery, add_woman, enter
from kinsim.engines.streams import derive, search, uniform
from kinsim.rates.caswell import Premises


class Mothers(NamedTuple):
    """Cumulative probabilities of his premises. One more stage than the rates have means no mother."""

    age: Floats
    stage: Floats
    newborn_stage: Floats
    mates: Floats

    @classmethod
    def of(cls, given: Premises) -> "Mothers":
        absent = ~given.mother_stage.any(axis=1, keepdims=True)
        stage = np.concatenate([given.mother_stage, absent], axis=1)
        return cls(*map(cumulated, (given.mother_age, stage, given.newborn_stage, given.litter_mates)))


def with_pasts(daughter_types: Integers, depth: int) -> Integers:
    """The table with a type for the past of each ancestor, and a last one for an absent mother."""
    extra = np.full((depth + 1, daughter_types.shape[1]), NOBODY, dtype=daughter_types.dtype)
    extra[:depth, LINE] = daughter_types[1 : depth + 1, OLDER]
    return np.concatenate([daughter_types, extra])


@inlined
def _pick(cumulative: Floats, key: np.uint64, stream: int, counter: int) -> int:
    return search(cumulative, 0, len(cumulative), uniform(key, stream, counter))


@kernel
def draw_mothers(given: Mothers, nursery: Nursery, daughter_types: Integers, n: int, until: int) -> None:
    """Give each of the first n women her line. After them come the pasts, level by level, then the ancestors."""
    depth, absent = (len(nursery.resume) // n - 1) // 2, len(daughter_types) - 1
    for family in range(n):
        key, time = nursery.women[family]["key"], nursery.women[family]["birth"]
        for up in range(1, depth + 1):
            key = derive(key, streams.MOTHER, 0)
            age = _pick(given.age, key, streams.MOTHER_STATE, 0)
            stage = _pick(given.stage[age], key, streams.MOTHER_STATE, 1)
            past, mother = up * n + family, (depth + up) * n + family
            kin, stage = (up, stage) if stage < len(given.newborn_stage) else (absent, 0)
            enter(nursery.women[mother], key, NOBODY, family, time - age, stage, kin)
            resume = nursery.resume[mother]
            resume["age"], resume["event_age"], resume["until"] = age, age, until

            own = derive(key, streams.PAST, 0)
            stage = _pick(given.newborn_stage, own, streams.BIRTH_STAGE, 0)
            enter(nursery.women[past], own, NOBODY, family, time - age, stage, absent - depth + up - 1)
            resume = nursery.resume[past]
            resume["age"], resume["event_age"], resume["until"] = 0, 0, time

            for mate in range(_pick(given.mates, key, streams.MATES, 0)):
                own = derive(key, streams.MATES, 1 + mate)
                kin = daughter_types[up, OLDER if uniform(own, streams.SIDE, 0) < 0.5 else YOUNGER]
                if kin != NOBODY:
                    add_woman(nursery, own, mother, time, _pick(given.newborn_stage, own, streams.BIRTH_STAGE, 0), kin)
            time -= age
