"""The graph of kin types, as tables for compiled code."""

from typing import NamedTuple

import numpy as np

from kinsim.arrays import Integers
from kinsim.lives.records import NOBODY
from kinsim.rates import States
from kinsim.vocabulary.kin_types import BRANCHES, KinGraph, KinType, Side

LINE, OLDER, SAME_AGE, YOUNGER = (int(side) for side in Side)


class KinTable(NamedTuple):
    """From the type and sex of a relative to the type of the next, or to NOBODY if no such kin are wanted.

    The side matters only for ancestors. The LINE column is for children born in the ordinary course of a life, who
    for an ancestor are the younger ones.
    """

    parents: Integers  # [type, sex]
    children: Integers  # [type, sex, side]
    full_siblings: Integers  # [type, sex, side]: an ancestor's children who share both parents with the next in line
    sex_of_stage: Integers
    stages_per_cause: int

    @classmethod
    def of(cls, graph: KinGraph, states: States) -> "KinTable":
        places: dict[KinType | None, int] = {None: NOBODY, **{kin: place for place, kin in enumerate(graph.types)}}
        types, sexes, sides = graph.types, range(states.n_sexes), (Side.YOUNGER, *BRANCHES)
        parents = [[places[graph.parent_type(kin, sex)] for sex in sexes] for kin in types]
        children, full_siblings = (
            [[[places[next_type(kin, sex, side)] for side in sides] for sex in sexes] for kin in types]
            for next_type in (graph.child_type, graph.full_sibling_type)
        )
        tables = (parents, children, full_siblings, states.sex_of_stage)
        return cls._make([*(np.array(table, dtype=np.int32) for table in tables), states.stages_per_cause])
