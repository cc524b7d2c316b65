"""Drawing Focal's line backwards, by the genealogical chain.

A newborn's mother is drawn in proportion to the daughters that each age and stage has at that time. Her past is
then drawn backwards in jumps, as a life is forwards: the hazard is that a step was not a quiet stay in one stage.
"""

from typing import NamedTuple

import numpy as np

from kinsim.arrays import Flags, Floats, Integers, divide
from kinsim.compiled import inlined, kernel, unsigned
from kinsim.counting.records import NOBODY, OLDER, SAME_AGE
from kinsim.engines import streams
from kinsim.engines.hazards import Hazards, age_at
from kinsim.engines.laws import Choices, Cohorts, Law, cumulated
from kinsim.engines.lives import Nursery, add_spell, bear, change_stage, choose, enter, row_of
from kinsim.engines.streams import derive, exponential
from kinsim.rates import Process, Rates


class Chain(NamedTuple):
    mothers: Choices  # [time of birth, 0, ...] by the newborn's stage: the mother's stage * n_ages + age
    n_ages: int
    hazards: Hazards  # row cohort * stages + stage: of a step into this stage that was not a quiet stay
    origins: Choices  # [cohort, age, ...] by the stage arrived in: 2 * the stage left + whether with an event
    mates: Floats  # [period, age class, stage, k]: P(at most k litter mates)


def chain_of(rates: Rates, process: Process, cohorts: Cohorts, n_ages: int) -> Chain:
    """The chain for mothers of up to `n_ages` steps of age."""
    moves, newborn = process.moves, process.newborn
    followed = rates.genealogy.followed.reshape(rates.n_ages, -1)[cohorts.age_class[: n_ages + 1]]
    cohorts = cohorts._replace(period=cohorts.period[:, :n_ages], age_class=cohorts.age_class[:n_ages])
    times = cohorts.first + np.arange(len(cohorts.period))

    # Every way through a step: each move without an event, and each move of the stage that an event leads to.
    after = process.after_event
    eventful = [np.arange(moves.start[stage], moves.start[stage + 1]) for stage in after]
    edge = np.concatenate([np.arange(len(moves.source)), *eventful])
    left = np.concatenate([moves.source, np.repeat(np.arange(len(after)), [len(each) for each in eventful])])
    with_event, arrived = np.arange(len(edge)) >= len(moves.source), moves.target[edge]
    event = process.event[:, :, left]
    passing = np.where(with_event, event, 1 - event) * (process.survival[:, :, moves.source] * moves.values)[:, :, edge]

    # Each cohort's women by age and stage, as shares of the population of their time. Plain numbers would leave the
    # range of a float in a population that shrinks for thousands of steps.
    growth = rates.genealogy.path(times[0], times[-1])[1]
    growth = np.append(growth, np.full(n_ages, 1.0 if rates.is_changing else growth[0]))
    flows = np.ascontiguousarray(cohorts.along(passing))
    women = np.zeros((len(times), n_ages + 1, rates.n_stages))
    women[:, 0] = rates.genealogy.newborns(0)
    women[times > 0, 0] = np.reshape([rates.genealogy.newborns(time) for time in times[times > 0]], (-1, len(after)))
    women[:, 0] /= growth[: len(times), None]
    _project_cohorts(flows, left, arrived, growth, followed, women)
    notable = with_event | (left != arrived)
    hazards = Hazards.of(divide(moves.total(flows * notable, arrived), women[:, 1:]).swapaxes(1, 2).reshape(-1, n_ages))
    origins = Choices.of(arrived[notable], (2 * left + with_event)[notable], flows[..., notable], rates.n_stages)

    # The mothers of those born at each time, `[time, age, edge of the newborn matrix]`.
    ages = np.arange(n_ages)
    born = times[:, None] - 1 - ages
    rows, now = ((born - times[0]).clip(0, len(times) - 1), (rates.period_of(times - 1)[:, None], cohorts.age_class))
    births = (women[rows, ages] * process.daughters[now])[:, :, newborn.source] * newborn.values[now]
    # Stage before age: a small change in the rates then shifts a mother's age, and seldom her stage.
    weights, states = (
        births.swapaxes(1, 2).reshape(len(times), 1, -1),
        (newborn.source[:, None] * n_ages + ages).ravel(),
    )
    possible = weights.any(axis=(0, 1))
    groups = np.repeat(newborn.target, n_ages)[possible]
    mothers = Choices.of(groups, states[possible], weights[..., possible], rates.n_stages)
    return Chain(mothers, n_ages, hazards, origins, cumulated(process.litters.mates()))


@kernel
def _project_cohorts(
    flows: Floats, left: Integers, arrived: Integers, growth: Floats, followed: Flags, women: Floats
) -> None:
    """Fill in `women[cohort, age, stage]`, and turn the chances `flows[cohort, age, way]` into shares like them."""
    for cohort in range(flows.shape[0]):
        for age in range(flows.shape[1]):
            for way in range(flows.shape[2]):
                flows[cohort, age, way] *= women[cohort, age, left[way]] / growth[cohort + age + 1]
                if followed[age + 1, arrived[way]]:
                    women[cohort, age + 1, arrived[way]] += flows[cohort, age, way]


@inlined
def _draw_past(law: Law, chain: Chain, nursery: Nursery, index: int, age: int, older: int) -> int:
    """Give a woman her stages and daughters before this age. Returns her stage at birth."""
    woman = nursery.women[index]
    key, birth, stage = derive(woman["key"], streams.PAST, 0), woman["birth"], woman["stage"]
    row, spell, n_jumps = row_of(law, birth), NOBODY, 0
    while True:
        own_row = unsigned(row * len(law.after_event) + stage)
        target = chain.hazards.summed[own_row, age] - exponential(key, streams.PAST_STEP, n_jumps)
        if target <= 0:
            return stage
        age = min(age_at(chain.hazards, own_row, target), age - 1)
        origin = choose(chain.origins, row, age, stage, key, streams.PAST_ORIGIN, n_jumps)
        before, with_event = origin >> 1, origin & 1
        if with_event and older != NOBODY:
            bear(law, nursery, law.litter, index, age, before, older, key, n_jumps)
        if before != stage:
            earlier = add_spell(nursery, before, birth, NOBODY)
            if spell == NOBODY:
                woman["since"], woman["earlier"] = birth + age + 1, earlier
            else:
                nursery.spells[spell]["since"], nursery.spells[spell]["earlier"] = birth + age + 1, earlier
            stage, spell = before, earlier
        n_jumps += 1


@kernel
def draw_ancestors(
    law: Law, chain: Chain, nursery: Nursery, daughter_types: Integers, n: int, until: int, whole: bool
) -> None:
    """Give each of the first n women her line. Ancestor u of family f is woman `u * n + f`, of type u.

    Unless the `whole` of every life is wanted, the top ancestor gets a past only if her older daughters count.
    """
    depth = len(nursery.resume) // n - 1
    for family in range(n):
        child, birth_stage = nursery.women[family], nursery.women[family]["stage"]
        for up in range(1, depth + 1):
            index, key = up * n + family, derive(child["key"], streams.MOTHER, 0)
            state = choose(chain.mothers, row_of(law, child["birth"]), 0, birth_stage, key, streams.MOTHER_STATE, 0)
            stage, age = state // chain.n_ages, state % chain.n_ages
            mother, resume = nursery.women[index], nursery.resume[index]
            enter(mother, key, NOBODY, family, child["birth"] - 1 - age, stage, up)
            resume["age"], resume["event_age"], resume["until"] = age, age + 1, until
            child["mother"] = index
            if whole or up < depth or daughter_types[up, OLDER] != NOBODY:
                birth_stage = _draw_past(law, chain, nursery, index, age, daughter_types[up, OLDER])
            mate = daughter_types[up, SAME_AGE]
            if chain.mates.shape[-1] > 1 and mate != NOBODY:
                bear(law, nursery, chain.mates, index, age, stage, mate, derive(key, streams.MATES, 0), 0)
            if law.after_event[stage] != stage:
                change_stage(nursery, mother, law.after_event[stage], child["birth"])
            child = mother
