"""Kin by age and stage: totals over all Focals, and weighted sums for each."""

import numpy as np

from kinsim.arrays import Floats, Integers
from kinsim.compiled import inlined, kernel, unsigned
from kinsim.counting.records import NOBODY, Kindred, stage_at
from kinsim.counting.spans import DEATHS, EVER_BORN, LIVING, times_dead


@inlined
def _state_at_death(woman: np.void, kindred: Kindred, n_ages: int, n_stages: int) -> int:
    age = min(woman["death"] - 1 - woman["birth"], n_ages - 1)
    return age * n_stages + stage_at(woman, kindred.spells, woman["death"] - kindred.lag)


@inlined
def _window(focal: np.void, time: int) -> int:
    return unsigned(min(max(time - focal["origin"], 0), focal["n_seen"]))


@kernel
def add_living(kindred: Kindred, n_ages: int, changes: Integers) -> None:
    """Add to `changes[type, birth, time, stage]`. By her time of birth, a woman's ageing changes nothing."""
    for relation in kindred.relations:
        focal, woman = kindred.focals[relation["focal"]], kindred.women[relation["life"]]
        born = unsigned(min(max(woman["birth"] - focal["origin"] + n_ages - 1, 0), changes.shape[1] - 1))
        stage, since, earlier = woman["stage"], woman["since"], woman["earlier"]
        stop = _window(focal, woman["death"])
        while True:
            start = _window(focal, since)
            changes[relation["kin"], born, start, stage] += 1
            changes[relation["kin"], born, stop, stage] -= 1
            if earlier == NOBODY or start == 0:
                break
            spell, stop = kindred.spells[earlier], start
            stage, since, earlier = spell["stage"], spell["since"], spell["earlier"]


@kernel
def living_by_state(changes: Integers, totals: Integers) -> None:
    """Add up the changes of `add_living` into `totals[type, time, age, stage]`."""
    n_types, n_times, n_ages, n_stages = totals.shape
    for kin in range(n_types):
        for born in range(changes.shape[1]):
            for stage in range(n_stages):
                alive = 0
                for time in range(max(born - n_ages + 1, 0), n_times):
                    alive += changes[kin, born, time, stage]
                    if alive:
                        totals[kin, time, min(time - born + n_ages - 1, n_ages - 1), stage] += alive


@kernel
def add_dead(kindred: Kindred, n_ages: int, changes: Integers) -> None:
    """Add to `changes[count - 1, type, time, state]` for the three counts that hold the dead."""
    for relation in kindred.relations:
        focal, woman = kindred.focals[relation["focal"]], kindred.women[relation["life"]]
        if woman["death"] <= focal["origin"] + focal["n_seen"]:
            state = _state_at_death(woman, kindred, n_ages, changes.shape[3] // n_ages)
            for count in range(DEATHS, EVER_BORN + 1):
                start, stop = times_dead(count, woman["death"], focal["birth"])
                changes[count - 1, relation["kin"], _window(focal, start), state] += 1
                changes[count - 1, relation["kin"], _window(focal, stop), state] -= 1


@kernel
def weigh(kindred: Kindred, count: int, times: Integers, n_ages: int, weights: Floats, sums: Floats) -> None:
    """Add `weights[type, state, number]` to `sums[focal, time, number]` for every relative in a count."""
    n_stages = weights.shape[1] // n_ages
    for relation in kindred.relations:
        focal, woman = kindred.focals[relation["focal"]], kindred.women[relation["life"]]
        start, stop = times_dead(count, woman["death"], focal["birth"])
        for place, offset in enumerate(times):
            time = focal["origin"] + offset
            if offset >= focal["n_seen"]:
                break
            if start <= time < stop:
                state = _state_at_death(woman, kindred, n_ages, n_stages)
            elif woman["birth"] <= time < woman["death"] and count in (LIVING, EVER_BORN):
                age = min(time - woman["birth"], n_ages - 1)
                state = age * n_stages + stage_at(woman, kindred.spells, time)
            else:
                continue
            for number in range(weights.shape[2]):
                sums[relation["focal"], place, number] += weights[relation["kin"], state, number]
