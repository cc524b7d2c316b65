"""Caswell's matrix model: Table 1 of Caswell (2019) and Table 2 of Caswell (2020), to any depth.

Each kin type is a population that is subsidised by another, k(x + 1) = U k(x) + F k*(x). The kin u steps up at
Focal's birth are her mother's kin u - 1 steps up at the age at which she gave birth, k(0) = sum_i pi_i k'(i).
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from analytic.means import Means
from kinsim import limits
from kinsim.arrays import Floats
from kinsim.questions import Question
from kinsim.rates import Process, powers
from kinsim.rates.caswell import InitialConditions, initial_conditions
from kinsim.vocabulary.kin_types import FOCAL, KinType, Side, graph_of


class _Kin(NamedTuple):
    """The kin of one type at one moment, by state."""

    living: Floats
    dead: Floats


def caswell_means(question: Question, types: Sequence[KinType]) -> Means:
    """The mean kin of these types, by state. Each level up starts from the one below it."""
    process, initial = question.process, initial_conditions(question.rates)
    types, ages, mother_age = _with_inherited(types), question.slot_ages, initial.mother_age
    n_ages = max(question.ages[-1] + 1, len(mother_age))
    chance_of_death = (1 - process.step(0).transition.sum(axis=0)).clip(min=0)
    means: Means = {}
    at_childbirth: dict[KinType, _Kin] = {}
    for up in range(max(kin.up for kin in types) + 1):
        at_birth = {kin: _at_birth(kin, process, initial, at_childbirth) for kin in types if kin.up == up}
        for kin, living in _project(process, initial, at_birth, n_ages).items():
            deaths = living * chance_of_death
            lost = np.zeros_like(living)
            np.cumsum(deaths[:-1], axis=0, out=lost[1:])
            by_count = {"living": living[ages], "deaths": deaths[ages], "lost": lost[ages]}
            by_count["ever_born"] = by_count["living"] + by_count["lost"] + at_birth[kin].dead
            means |= {(kin, count): by_count[count] for count in question.counts}
            living_then, lost_then = mother_age @ living[: len(mother_age)], mother_age @ lost[: len(mother_age)]
            at_childbirth[kin] = _Kin(living_then, lost_then + at_birth[kin].dead)
    return means


def _as_mothers_kin(kin: KinType) -> KinType | None:
    """What these kin are to Focal's mother, if she can have any before Focal is born."""
    if kin.up > 1:
        return kin._replace(up=kin.up - 1)
    return KinType(0, kin.down) if kin.side == Side.OLDER else None


def _with_inherited(types: Sequence[KinType]) -> tuple[KinType, ...]:
    """The types, and all those that their initial conditions need."""
    linked = graph_of(types).types
    while (grown := graph_of([*linked, *filter(None, map(_as_mothers_kin, linked))]).types) != linked:
        linked = grown
    return linked


def _at_birth(
    kin: KinType, process: Process, initial: InitialConditions, at_childbirth: Mapping[KinType, _Kin]
) -> _Kin:
    """k(0): what the mother had when she gave birth, and the people who come with the birth itself."""
    inherited = _as_mothers_kin(kin)
    living, dead = np.zeros((2, process.n_states)) if inherited is None else np.array(at_childbirth[inherited])
    living_by_age = living.reshape(process.n_ages, process.n_stages)
    if kin == FOCAL:
        living_by_age[0] = initial.newborn_stage
    elif kin == KinType(1, 0):
        age_class = np.minimum(np.arange(len(initial.mother_age)), process.n_ages - 1)
        np.add.at(living_by_age, age_class, initial.mother_age[:, None] * initial.mother_stage)
    elif kin in (KinType(1, 1, Side.OLDER), KinType(1, 1, Side.YOUNGER)):
        mean_mates = initial.litter_mates @ np.arange(len(initial.litter_mates))
        living_by_age[0] += initial.newborn_stage * mean_mates / 2
    return _Kin(living, dead)


def _project(
    process: Process, initial: InitialConditions, at_birth: Mapping[KinType, _Kin], n_ages: int
) -> dict[KinType, Floats]:
    """k(x + 1) = U k(x) + F k*(x), for the types of one level together. Each result is `[age of Focal, state]`."""
    types, step = list(at_birth), process.step(0)
    size = 8 * n_ages * process.n_states * (len(types) + 3)
    limits.require_memory(size, "Caswell's model", "Ask for fewer kin, or close the model at a last age.")
    blocks = np.full((len(types), len(types)), None)
    for place, kin in enumerate(types):
        blocks[place, place] = initial.focal_process.step(0).transition if kin == FOCAL else step.transition
        if kin.down > 1 or (kin.down and kin.side in (Side.LINE, Side.YOUNGER)):
            mothers_type = KinType(kin.up, kin.down - 1, kin.side if kin.down > 1 else Side.LINE)
            blocks[place, types.index(mothers_type)] = step.fertility
    start = np.concatenate([kin.living for kin in at_birth.values()])
    living = powers.trajectory(sparse.block_array(blocks, format="csr"), start, n_ages)
    return dict(zip(types, np.split(living, len(types), axis=1), strict=True))
