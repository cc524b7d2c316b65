"""When a relative counts, and towards which cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinsim.arrays import Flags, Integers
from kinsim.compiled import inlined
from kinsim.counting.networks import KinNetworks
from kinsim.lives.records import NEVER, NOBODY, stage_at
from kinsim.rates import States
from kinsim.vocabulary.kin import COUNTS, KinSet, Term
from kinsim.vocabulary.kin_types import KinGraph

LIVING, DEATHS, LOST, EVER_BORN = range(len(COUNTS))
NOT_COUNTED = -1

# A relative counts towards `cell` from the age `youngest` until the age `too_old`, both in steps.
_RULE = np.dtype([(name, np.int32) for name in ("cell", "count", "is_filtered", "youngest", "too_old")])


class CountingRules(NamedTuple):
    """Which cells each kin type adds to. Those of type k are `rules[start[k]:start[k + 1]]`."""

    start: Integers
    rules: np.ndarray
    keeps_stage: Flags  # [rule, stage]

    @classmethod
    def of(cls, cells: Sequence[tuple[KinSet, str]], graph: KinGraph, states: States) -> "CountingRules":
        entries = [
            (kin_type, term, cell, count)
            for cell, (kin, count) in enumerate(cells)
            for term in kin.terms
            for kin_type in graph.places[term.path]
        ]
        entries.sort(key=lambda entry: entry[0])
        rules, keeps_stage = np.zeros(len(entries), dtype=_RULE), np.zeros((len(entries), states.n_stages), dtype=bool)
        for place, (_, term, cell, count) in enumerate(entries):
            youngest = -(-term.youngest // states.step)
            too_old = NEVER // 2 if term.oldest is None else term.oldest // states.step + 1
            rules[place] = (cell, COUNTS.index(count), term != Term(term.path), youngest, too_old)
            keeps_stage[place] = states.stages_named(term.stages, term.sex, term.causes)
        return cls(
            np.searchsorted([entry[0] for entry in entries], np.arange(len(graph.types) + 1)), rules, keeps_stage
        )


@inlined
def times_dead(count: int, death: int, focal_birth: int) -> tuple[int, int]:
    """From when, and until when, a death counts."""
    if count == DEATHS:
        return death - 1, death
    if count == EVER_BORN or (count == LOST and death > focal_birth):
        return death, NEVER
    return NEVER, NEVER


@inlined
def last_age_and_stage(networks: KinNetworks, person: np.void) -> tuple[int, int]:
    """The dead are counted by the age and stage of their last step, and by any cause."""
    age = max(person["death"] - 1 - person["birth"], 0)
    stage = stage_at(person, networks.spells, person["death"] - networks.stage_lag)
    return age, stage + networks.stages_per_cause * int(person["cause"])


@inlined
def age_and_stage(networks: KinNetworks, relation: np.void, count: int, time: int) -> tuple[int, int]:
    """Those under which a relative is in a count at a time. The age is NOT_COUNTED if they are not in it."""
    person = networks.people[relation["life"]]
    dead_from, dead_until = times_dead(count, person["death"], networks.focals[relation["focal"]]["birth"])
    if dead_from <= time < dead_until:
        return last_age_and_stage(networks, person)
    if person["birth"] <= time < person["death"] and count in (LIVING, EVER_BORN):
        return time - person["birth"], stage_at(person, networks.spells, time)
    return NOT_COUNTED, person["stage"]


@inlined
def keeps(rules: CountingRules, index: int, age: int, stage: int) -> bool:
    return rules.rules[index]["youngest"] <= age < rules.rules[index]["too_old"] and rules.keeps_stage[index, stage]


@inlined
def is_counted_already(
    networks: KinNetworks, rules: CountingRules, relation: np.void, cell: int, age: int, stage: int
) -> bool:
    """Whether an earlier path to this relative adds to the cell. A person counts once in a name."""
    earlier = relation["earlier"]
    while earlier != NOBODY:
        kin_type = networks.relations[earlier]["kin_type"]
        for index in range(rules.start[kin_type], rules.start[kin_type + 1]):
            if rules.rules[index]["cell"] == cell and keeps(rules, index, age, stage):
                return True
        earlier = networks.relations[earlier]["earlier"]
    return False
