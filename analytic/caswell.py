"""Caswell's matrix model: Table 1 of Caswell (2019) and Table 2 of Caswell (2020), to any depth.

Each kin type is a population that is subsidised by another, k(x + 1) = U k(x) + F k*(x). The kin u steps up at
Focal's birth are her mother's kin u - 1 steps up at the age at which she gave birth, k(0) = sum_i pi_i k'(i).
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from analytic.means import Means
from kinsim import limits
from kinsim.arrays import Floats
from kinsim.rates import Rates, powers
from kinsim.rates.caswell import Premises, premises
from kinsim.rates.process import StepMatrices
from kinsim.vocabulary.kin import FOCAL, KinType, Side, with_links
from kinsim.vocabulary.question import Question

_Start = dict[KinType, tuple[Floats, Floats]]  # the living and the dead, by state


def caswell_means(question: Question, types: Sequence[KinType]) -> Means:
    """The mean kin of these types, by state."""
    rates, given = question.rates, premises(question.rates)
    types = _with_inherited(types)
    n_steps = max(question.ages[-1] + 1, len(given.mother_age))
    dying = (1 - rates.step_matrices(0).transition.sum(axis=0)).clip(min=0)
    ages = question.slot_ages
    means: Means = {}
    at_childbirth: _Start = {}
    for up in range(max(kin.up for kin in types) + 1):
        level = [kin for kin in types if kin.up == up]
        starts = [_start(kin, rates, given, at_childbirth) for kin in level]
        living = _project(rates, given, level, np.stack([alive for alive, _ in starts], axis=1), n_steps)
        for column, (kin, (_, died_before)) in enumerate(zip(level, starts, strict=True)):
            alive = living[:, :, column]
            lost = np.zeros_like(alive)
            np.cumsum(alive[:-1] * dying, axis=0, out=lost[1:])
            mixed = [given.mother_age @ array[: len(given.mother_age)] for array in (alive, lost)]
            at_childbirth[kin] = (mixed[0], mixed[1] + died_before)
            for count in question.counts:
                means[kin, count] = _counted(count, alive[ages], dying, lost[ages], died_before)
    return means


def _counted(count: str, alive: Floats, dying: Floats, lost: Floats, died_before: Floats) -> Floats:
    if count == "ever_born":
        return alive + lost + died_before
    return alive * dying if count == "deaths" else lost if count == "lost" else alive


def _mothers_own(kin: KinType) -> KinType | None:
    """What these kin are to Focal's mother, if she can have any before Focal is born."""
    if kin.up > 1:
        return kin._replace(up=kin.up - 1)
    return KinType(0, kin.down) if kin.side == Side.OLDER else None


def _with_inherited(types: Sequence[KinType]) -> tuple[KinType, ...]:
    linked = with_links(types)
    while (grown := with_links([*linked, *filter(None, map(_mothers_own, linked))])) != linked:
        linked = grown
    return linked


def _start(kin: KinType, rates: Rates, given: Premises, at_childbirth: _Start) -> tuple[Floats, Floats]:
    """The living and the dead at Focal's birth."""
    inherited = _mothers_own(kin)
    alive, dead = np.zeros((2, rates.n_states)) if inherited is None else np.array(at_childbirth[inherited])
    by_age = alive.reshape(rates.n_ages, rates.n_stages)
    if kin == FOCAL:
        by_age[0] = given.newborn_stage
    elif kin == KinType(1, 0):
        age_class = np.minimum(np.arange(len(given.mother_age)), rates.n_ages - 1)
        np.add.at(by_age, age_class, given.mother_age[:, None] * given.mother_stage)
    elif kin in (KinType(1, 1, Side.OLDER), KinType(1, 1, Side.YOUNGER)):
        by_age[0] += given.newborn_stage * (given.litter_mates @ np.arange(len(given.litter_mates))) / 2
    return alive, dead


def _project(rates: Rates, given: Premises, level: list[KinType], start: Floats, n_steps: int) -> Floats:
    """`[age of Focal, state, type]` for the types of one level."""
    size = 8 * n_steps * rates.n_states * (len(level) + 3)
    limits.require_memory(size, "Caswell's model", "Ask for fewer kin, or close the model at a last age.")
    step = rates.step_matrices(0)
    blocks = np.full((len(level), len(level)), None)
    for place, kin in enumerate(level):
        blocks[place, place] = StepMatrices.of(given.focal, 0).transition if kin == FOCAL else step.transition
        if kin.down > 1 or (kin.down and kin.side in (Side.LINE, Side.YOUNGER)):
            blocks[place, level.index(kin.mother)] = step.fertility
    living = powers.trajectory(sparse.block_array(blocks, format="csr"), start.T.ravel(), n_steps)
    return living.reshape(n_steps, len(level), rates.n_states).swapaxes(1, 2)
