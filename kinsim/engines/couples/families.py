"""The families of the network engine, with couples.

A life is drawn in stretches, alone and in unions by turns, each by the one routine of `engines.lives`. One draw of the
hazard to death serves all of them. A union is drawn once, with both its people, so a partner's death is never drawn
again. A partner gets a record and a past only if some path needs them. Anyone who is entered may need parents.
"""

from typing import NamedTuple

import numpy as np

from kinsim.compiled import inlined, kernel, shared_part, signed
from kinsim.counting.kin_table import OLDER, YOUNGER, KinTable
from kinsim.engines import streams
from kinsim.engines.couples.pasts import PastUnion, draw_past, draw_past_before_union, draw_union_back
from kinsim.engines.couples.tables import (
    ALONE,
    OF_FOCAL,
    TOGETHER,
    UnionTables,
    her_age_in,
    mens_stage,
    pairing_row,
    period_at,
    separating_row,
)
from kinsim.engines.life_tables import age_at, age_if_before
from kinsim.engines.lives import Stretch, Window, draw_stretch
from kinsim.engines.register import (
    PEOPLE,
    STARTS,
    Register,
    add_union,
    change_stage,
    enter,
    give_parents,
    is_full,
    reserve,
)
from kinsim.engines.streams import choose, derive, exponential, pick, uniform
from kinsim.life_records import NEVER, NOBODY
from kinsim.sexes import FEMALE, MALE
from kinsim.statuses import N_SINGLE, NEVER_PARTNERED, PARTNERED, SEPARATED, WIDOWED

_OF_PARENTS = 0  # the stretch in which a mother has the next in line. Her later ones count from 1.


class Wanted(NamedTuple):
    """What is to be drawn."""

    kin: KinTable
    until: int
    whole_lives: bool  # or else only as much of each as bears on the kin
    n_focals: int  # who come first in the register


class Living(NamedTuple):
    """How far someone's life has been drawn. The dead have a hazard to death below 0."""

    life: int  # their place in the register
    age: int
    first_event_age: int
    status: int
    hazard_to_death: float


@kernel
def draw_families(tables: UnionTables, register: Register, wanted: Wanted) -> None:
    """Draw the life of everyone in the register, and of all who are added on the way. It starts with the Focals."""
    index = next_start = 0
    while index < register.n_used[PEOPLE] and not is_full(register):
        person = register.people[index]
        kin_type, sex = person["kin_type"], tables.lives.sex_of_stage[person["stage"]]
        living = _at_age(register, index, 0, 0, NEVER_PARTNERED)
        child_type = signed(wanted.kin.children[kin_type, sex, YOUNGER])
        if next_start < register.n_used[STARTS] and register.starts[next_start]["person"] == index:
            start, next_start = register.starts[next_start], next_start + 1
            if index >= wanted.n_focals:
                living = _resumed(start)
                child_type = child_type if start["may_bear"] else NOBODY
            if wanted.kin.parents[kin_type, sex] != NOBODY:
                _enter_parents(tables, register, wanted, index, start["birth_stage"], wanted.kin.parents[kin_type, sex])
        _live_on(tables, register, wanted, living, child_type, wanted.kin.partners[kin_type, sex])
        index += 1


@inlined
def _at_age(register: Register, index: int, age: int, first_event_age: int, status: int) -> Living:
    """Someone whose death has not been drawn yet."""
    return Living(index, age, first_event_age, status, exponential(register.people[index]["key"], streams.DEATH, 0))


@inlined
def _resumed(start: np.void) -> Living:
    age, first_event_age = signed(start["age"]), signed(start["first_event_age"])
    return Living(signed(start["person"]), age, first_event_age, signed(start["status"]), start["hazard_to_death"])


@inlined
def _put_off(start: np.void, living: Living, may_bear: bool) -> None:
    """Keep someone who was entered, until their turn comes."""
    start["age"], start["first_event_age"], start["status"] = living.age, living.first_event_age, living.status
    start["hazard_to_death"], start["may_bear"] = living.hazard_to_death, may_bear


@inlined
def _stretch(
    tables: UnionTables, register: Register, wanted: Wanted, living: Living, until: int, key: np.uint64, child_type: int
) -> Living:
    """Live on in one status, up to a time."""
    index, person = living.life, register.people[living.life]
    age = until - person["birth"]
    if living.hazard_to_death < 0 or age <= living.age:
        return living
    variant = (TOGETHER if living.status == PARTNERED else ALONE) + OF_FOCAL * (index < wanted.n_focals)
    stretch = Stretch(living.age, living.first_event_age, Window(-NEVER, until), living.hazard_to_death, variant)
    hazard_left = draw_stretch(tables.lives, register, index, stretch, key, child_type)
    return Living(index, age, age, living.status, max(hazard_left, 0.0) if person["death"] == NEVER else -1.0)


@inlined
def _with_status(living: Living, status: int) -> Living:
    return Living(living.life, living.age, living.first_event_age, status, living.hazard_to_death)


@inlined
def _unions_matter_until(tables: UnionTables, wanted: Wanted, sex: int, child_type: int, partner_type: int) -> int:
    """The age from which a new union would change nothing that is wanted."""
    if wanted.whole_lives or partner_type != NOBODY:
        return tables.lives.n_age_classes
    births_matter = child_type != NOBODY or (sex == FEMALE and tables.lives.stages_matter)
    return tables.too_old[sex] if births_matter else 0


@inlined
def _live_on(
    tables: UnionTables, register: Register, wanted: Wanted, living: Living, child_type: int, partner_type: int
) -> None:
    person = register.people[living.life]
    birth, sex, n_stretches = person["birth"], tables.lives.sex_of_stage[person["stage"]], _OF_PARENTS
    too_old = _unions_matter_until(tables, wanted, sex, child_type, partner_type)
    while living.hazard_to_death >= 0 and birth + living.age < wanted.until and not is_full(register):
        n_stretches += 1
        key, time = derive(person["key"], streams.STRETCH, n_stretches), wanted.until
        if living.age < too_old:
            row = pairing_row(tables, birth, sex, living.status)
            target = tables.hazards.cumulative[row, living.age] + exponential(key, streams.PAIRING, 0)
            age = age_if_before(tables.hazards, row, target, too_old)
            time = time if age == NEVER else min(birth + age, time)
        # The step of the pairing is still one of single life, as its births come first.
        living = _stretch(tables, register, wanted, living, min(time + 1, wanted.until), key, child_type)
        if time == wanted.until or person["death"] <= time:
            return
        living = _with_partner(
            tables, register, wanted, living, time, derive(key, streams.STRETCH, 0), child_type, partner_type
        )


@inlined
def _with_partner(
    tables: UnionTables,
    register: Register,
    wanted: Wanted,
    living: Living,
    time: int,
    key: np.uint64,
    child_type: int,
    partner_type: int,
) -> Living:
    """Find the partner of someone who pairs in the step at this time, and draw their union."""
    person, couples = register.people[living.life], tables.couples
    sex = tables.lives.sex_of_stage[person["stage"]]
    gap, stage = _choose_partner(tables, sex, time, time - person["birth"], uniform(key, streams.PARTNER_STATE, 0))
    birth = person["birth"] + (-couples.gaps[gap] if sex == FEMALE else couples.gaps[gap])

    place = NOBODY if partner_type == NOBODY else reserve(register, 1)
    if is_full(register):
        return living
    # The last record, which takes all that do not fit, also stands in for a partner who needs none.
    index = len(register.people) - 1 if place == NOBODY else signed(register.starts[place]["person"])
    enter(register.people[index], derive(key, streams.PARTNER, 0), person["family"], birth, stage, max(partner_type, 0))
    if place != NOBODY and _needs_past(
        wanted, partner_type, 1 - sex, wanted.kin.children[partner_type, 1 - sex, OLDER]
    ):
        stepchild_type = signed(wanted.kin.children[partner_type, 1 - sex, OLDER])
        register.starts[place]["birth_stage"] = draw_past_before_union(
            tables, register, index, time, stage, stepchild_type
        )

    partner = _at_age(register, index, time - birth, time - birth + 1, PARTNERED)
    woman, man = (living, partner) if sex == FEMALE else (partner, living)
    woman, man = _draw_union(tables, register, wanted, woman, man, time + 1, time, key, child_type)
    if place != NOBODY:
        _put_off(register.starts[place], man if sex == FEMALE else woman, may_bear=False)
    return woman if sex == FEMALE else man


@inlined
def _needs_past(wanted: Wanted, kin_type: int, sex: int, older_type: int) -> bool:
    return wanted.whole_lives or older_type != NOBODY or wanted.kin.parents[kin_type, sex] != NOBODY


@inlined
def _choose_partner(tables: UnionTables, sex: int, time: int, age: int, chance: float) -> tuple[int, int]:
    """The gap, and the partner's stage after the births of this step."""
    couples, period, men = tables.couples, period_at(tables.couples, time), mens_stage(tables.couples)
    left, chosen = chance * tables.in_reach[period, age, sex], (0, 0)
    for gap in range(len(couples.gaps)):
        her_age = her_age_in(couples, sex, age, gap)
        if her_age < 0:
            continue
        others_age = her_age + couples.gaps[gap] if sex == FEMALE else her_age
        for stage in range(men if sex == FEMALE else 0, men + 1 if sex == FEMALE else men):
            weight = couples.gap_weights[gap] * couples.available[period, others_age, stage]
            if weight > 0:
                chosen, left = (gap, stage), left - weight
            if left < 0:
                return chosen
    return chosen


@shared_part
def _draw_union(
    tables: UnionTables,
    register: Register,
    wanted: Wanted,
    woman: Living,
    man: Living,
    start: int,
    time: int,
    key: np.uint64,
    child_type: int,
) -> tuple[Living, Living]:
    """From the step at this time on, to its end. Either of them may have lived through that step already."""
    wife, husband = register.people[woman.life], register.people[man.life]
    if is_full(register):
        return woman, man
    row = separating_row(tables, wife["birth"])
    target = tables.hazards.cumulative[row, time - wife["birth"]] + exponential(key, streams.SEPARATION, 0)
    separation = wife["birth"] + age_at(tables.hazards, row, target) + 1
    end = min(separation, wanted.until, wife["death"])

    # His life does not depend on hers, so it comes first. If she dies before its end, it is cut short there.
    woman, man, first_child = _with_status(woman, PARTNERED), _with_status(man, PARTNERED), register.n_used[PEOPLE]
    he_later = _stretch(tables, register, wanted, man, end, key, NOBODY)
    end = min(end, husband["death"])
    woman = _stretch(tables, register, wanted, woman, end, key, child_type)
    if is_full(register):
        return woman, man
    if wife["death"] < end:
        end = wife["death"]
        he_later = _stretch(tables, register, wanted, man, end, key, NOBODY)

    leaves = WIDOWED if min(wife["death"], husband["death"]) == end else SEPARATED if end == separation else PARTNERED
    mother, father = _if_recorded(register, woman.life), _if_recorded(register, man.life)
    give_parents(register, first_child, mother, father)
    add_union(register, mother, father, start, NEVER if leaves == PARTNERED else end, leaves)
    return _with_status(woman, leaves), _with_status(he_later, leaves)


@inlined
def _if_recorded(register: Register, index: int) -> int:
    return NOBODY if index == len(register.people) - 1 else index


# Parents


@shared_part
def _enter_parents(
    tables: UnionTables, register: Register, wanted: Wanted, child: int, birth_stage: int, kin_type: int
) -> None:
    """As a couple or as two single people, by their shares of the births into the child's stage."""
    first_start = reserve(register, 2)
    if is_full(register):
        return
    couples, newborn, men = tables.couples, register.people[child], mens_stage(tables.couples)
    time, n_ages = newborn["birth"] - 1, tables.survival.shape[1]
    period, keys = (
        period_at(couples, time),
        (derive(newborn["key"], streams.PARENT, FEMALE), derive(newborn["key"], streams.PARENT, MALE)),
    )
    stage, her_age = divmod(
        choose(tables.mothers, period, 0, birth_stage, keys[FEMALE], streams.PARENT_STATE, 0), n_ages
    )
    her_status, gap = _choose_household(tables, period, her_age, stage, uniform(keys[FEMALE], streams.PARENT_STATE, 1))
    his_age, his_status = her_age + couples.gaps[gap], PARTNERED
    if her_status != PARTNERED:
        his_age, his_status = divmod(pick(tables.single_fathers[period], keys[MALE], streams.PARENT_STATE, 0), N_SINGLE)

    starts = register.starts[first_start : first_start + 2]
    mother, father = signed(starts[FEMALE]["person"]), signed(starts[MALE]["person"])
    newborn["mother"], newborn["father"] = mother, father
    enter(register.people[mother], keys[FEMALE], newborn["family"], time - her_age, stage, kin_type)
    enter(register.people[father], keys[MALE], newborn["family"], time - his_age, men, kin_type)
    woman = _at_age(register, mother, her_age, her_age + 1, her_status)
    man = _at_age(register, father, his_age, his_age + 1, his_status)

    union_key, paired_at, stage_then = derive(keys[FEMALE], streams.STRETCH, _OF_PARENTS), time - 1, stage
    older, full_siblings = wanted.kin.children[kin_type, :, OLDER], wanted.kin.full_siblings[kin_type, FEMALE]
    needs_past = _needs_past(wanted, kin_type, FEMALE, older[FEMALE]), _needs_past(wanted, kin_type, MALE, older[MALE])
    if her_status == PARTNERED and (needs_past[FEMALE] or needs_past[MALE] or full_siblings[OLDER] != NOBODY):
        union = PastUnion(mother, father, gap, signed(full_siblings[OLDER]))
        paired_at, stage_then = draw_union_back(
            tables, register, union, time, stage, True, derive(union_key, streams.PAST, 0)
        )
    for sex, parent in enumerate((woman, man)):
        own_stage, since = (stage_then if sex == FEMALE else men), (paired_at if her_status == PARTNERED else time)
        if needs_past[sex]:
            starts[sex]["birth_stage"] = draw_past(
                tables, register, parent.life, since, parent.status, own_stage, signed(older[sex])
            )

    change_stage(register, register.people[mother], tables.lives.after_event[stage], time + 1)
    if her_status == PARTNERED:
        younger_type = signed(full_siblings[YOUNGER])
        woman, man = _draw_union(tables, register, wanted, woman, man, paired_at + 1, time, union_key, younger_type)
    _put_off(starts[FEMALE], woman, may_bear=True)
    _put_off(starts[MALE], man, may_bear=True)


@inlined
def _choose_household(tables: UnionTables, period: int, age: int, stage: int, chance: float) -> tuple[int, int]:
    """A mother's status and, if she is partnered, the gap."""
    couples = tables.couples
    singles, pairs = couples.at_start.singles[period, age, :, stage], couples.at_start.pairs[period, age, :, stage]
    if_single, if_partnered = couples.single_event[period, age, stage], couples.partnered_event[period, age, stage]
    left, chosen = chance * (singles.sum() * if_single + pairs.sum() * if_partnered), (NEVER_PARTNERED, 0)
    for place in range(N_SINGLE + len(pairs)):
        births = singles[place] * if_single if place < N_SINGLE else pairs[place - N_SINGLE] * if_partnered
        if left >= 0 and births > 0:
            chosen, left = (min(place, PARTNERED), max(place - N_SINGLE, 0)), left - births
    return chosen
