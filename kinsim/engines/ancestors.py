"""Drawing the ancestors of Focal, or of anyone else who is entered without parents.

A newborn's mother, and likewise the father, is drawn in proportion to the children that each age and stage has at
that time. The parent's past is then drawn backwards in jumps, as a life is forwards, with the older children that it
brought. The parent's future is an ordinary life, which `lives` draws later.
The tables hold the genealogical chain of `rates.population.genealogy`.
"""

from typing import NamedTuple

import numpy as np

from kinsim.arrays import Flags, Floats, Integers, divide
from kinsim.compiled import inlined, kernel, unsigned
from kinsim.counting.kin_table import OLDER, SAME_AGE, KinTable
from kinsim.engines import streams
from kinsim.engines.life_tables import Hazards, LexisGrid, LifeTables, age_at, cohort_of, longest_life
from kinsim.engines.lives import Window, add_litter
from kinsim.engines.register import (
    Register,
    change_stage,
    enter,
    is_full,
    put_spell_before,
    reserve,
    set_parent,
    set_start,
)
from kinsim.engines.streams import Choices, choose, cumulated, derive, exponential, without_repeats
from kinsim.life_records import NOBODY
from kinsim.rates import Process, Projection
from kinsim.rates.one_step.step_matrices import Passages


class AncestorTables(NamedTuple):
    """A step of a past is *notable* if it had a birth event or a change of stage. Other steps are jumped over."""

    parents: Choices  # by time of birth, and parent's sex * n_stages + newborn's stage: parent's stage * n_ages + age
    n_ages: int
    notable: Hazards  # row cohort * n_stages + stage: that the step into this stage was notable
    origins: Choices  # by cohort, age and the stage arrived in: 2 * the stage left + whether with an event
    mates: Floats  # [period, age class, stage, k]: P(at most k litter mates)
    longest_parenthood: int  # so many steps after a birth, both parents are dead

    @classmethod
    def of(cls, projection: Projection, process: Process, grid: LexisGrid, n_ages: int) -> "AncestorTables":
        """For parents of up to `n_ages` steps of age."""
        passages = process.passages
        people, flows = _cohorts(projection, passages, grid, n_ages)
        return cls(
            parents=_parents(process, grid.up_to(n_ages), people),
            n_ages=n_ages,
            notable=_notable_steps(process, passages, people, flows),
            origins=_origins(process, passages, flows),
            mates=without_repeats(cumulated(process.litters.mates())),
            longest_parenthood=longest_life(process) - process.fertile_ages.start,
        )


def _is_notable(passages: Passages) -> Flags:
    return passages.has_event | (passages.left != passages.arrived)


def _cohorts(projection: Projection, passages: Passages, grid: LexisGrid, n_ages: int) -> tuple[Floats, Floats]:
    """z along each cohort, `[cohort, age, stage]`, and the flows through each step, `[cohort, age, passage]`.

    Both are shares of the population of their time. Plain numbers would leave the range of a float in a population
    that shrinks for thousands of steps.
    """
    process, births = projection.process, grid.births
    _, growth = projection.path(births[0], births[-1])
    people = np.zeros((len(births), n_ages + 1, process.n_stages))
    people[:, 0] = projection.newborns(0)
    for cohort in np.flatnonzero(births > 0):
        people[cohort, 0] = projection.newborns(births[cohort])
    people[:, 0] /= growth[:, None]

    # Under changing rates, no parent is drawn from the times after the last birth.
    growth = np.append(growth, np.full(n_ages, 1.0 if process.is_changing else growth[0]))
    followed = projection.stable.followed.reshape(process.n_ages, -1)[grid.age_class[: n_ages + 1]]
    flows = np.ascontiguousarray(grid.up_to(n_ages).along_cohorts(process.chances_of_passages()))
    _project_cohorts(passages.left, passages.arrived, growth, followed, people, flows)
    return people, flows


@kernel
def _project_cohorts(
    left: Integers, arrived: Integers, growth: Floats, followed: Flags, people: Floats, flows: Floats
) -> None:
    """z[t + 1] = U z[t] / g, along each cohort. `flows` comes in as chances."""
    n_cohorts, n_ages, n_passages = flows.shape
    for cohort in range(n_cohorts):
        for age in range(n_ages):
            for passage in range(n_passages):
                flows[cohort, age, passage] *= people[cohort, age, left[passage]] / growth[cohort + age + 1]
                if followed[age + 1, arrived[passage]]:
                    people[cohort, age + 1, arrived[passage]] += flows[cohort, age, passage]


def _parents(process: Process, grid: LexisGrid, people: Floats) -> Choices:
    """W[k, l] is proportional to C[k, l] children[l] z[l], at the start of the step of the birth."""
    newborn, (n_times, n_ages) = process.newborn, grid.period.shape
    ages = np.arange(n_ages)
    parents_cohort = (np.arange(n_times)[:, None] - 1 - ages).clip(min=0)  # [time of the birth, parent's age]
    in_that_step = (process.period_of(grid.births - 1)[:, None], grid.age_class)
    children = people[parents_cohort, ages] * process.children[in_that_step]
    by_newborn_stage = children[:, :, newborn.source] * newborn.values[in_that_step]  # [time, age, entry of C]

    # Stage before age: a small change in the rates then shifts a parent's age, and seldom the stage.
    weights = by_newborn_stage.swapaxes(1, 2).reshape(n_times, 1, -1)
    stage_and_age = (newborn.source[:, None] * n_ages + ages).ravel()
    group = np.repeat(process.sex_of_stage[newborn.source] * process.n_stages + newborn.target, n_ages)
    possible = weights.any(axis=(0, 1))
    return Choices.of(
        group[possible], stage_and_age[possible], weights[..., possible], process.n_sexes * process.n_stages
    )


def _notable_steps(process: Process, passages: Passages, people: Floats, flows: Floats) -> Hazards:
    """Of those who arrive in a stage, the share who came by a notable passage: V summed over those."""
    notable_arrivals = process.moves.total(flows * _is_notable(passages), passages.arrived)
    by_cohort_stage_age = divide(notable_arrivals, people[:, 1:]).swapaxes(1, 2)
    return Hazards.of(by_cohort_stage_age.reshape(-1, flows.shape[1]))


def _origins(process: Process, passages: Passages, flows: Floats) -> Choices:
    """Which notable passage it was, in proportion to its flow."""
    notable, origin = _is_notable(passages), 2 * passages.left + passages.has_event
    return Choices.of(passages.arrived[notable], origin[notable], flows[..., notable], process.n_stages)


# One of the ancestors that everyone of a type has. `child` is the place of the next in line, with that person at 0.
# An ancestor `leads_on` if their parents or any of their other children are wanted.
_ANCESTOR = np.dtype([(name, np.int32) for name in ("child", "sex", "kin_type", "has_parents", "leads_on")])


def ancestors_needed(kin: KinTable, kin_type: int, sex: int) -> np.ndarray:
    """Someone of this type and sex, and then their ancestors, each generation after the one below it."""
    ancestors = [(NOBODY, sex, kin_type)]
    for place, (_, sex, kin_type) in enumerate(ancestors):  # the list grows as it is read
        if (parent_type := kin.parents[kin_type, sex]) != NOBODY:
            ancestors += [(place, parents_sex, parent_type) for parents_sex in range(kin.parents.shape[1])]
    has_parents = kin.parents != NOBODY
    leads_on = has_parents | (kin.children != NOBODY).any(axis=-1)
    records = [(child, sex, of, has_parents[of, sex], leads_on[of, sex]) for child, sex, of in ancestors]
    return np.array(records, dtype=_ANCESTOR)


@kernel
def draw_ancestors(
    tables: LifeTables,
    chain: AncestorTables,
    register: Register,
    ancestors: np.ndarray,
    child_types: Integers,
    descendants: np.ndarray,
    window: Window,
    needs_whole_lives: bool,
) -> None:
    """Give the `ancestors` to each of the people whose starts are `descendants`.

    The ancestors take the next places in the register: all who are in place 1 of the list, then in place 2, and so on.
    Unless whole lives are needed, those at the top get a past only if older children count. If none of their children
    count, and they must be dead before the window, they are entered as that and no more is drawn.
    """
    n_lines = len(descendants)
    starts = register.starts[reserve(register, (len(ancestors) - 1) * n_lines) :]
    if is_full(register):
        return
    for line in range(n_lines):
        for place in range(1, len(ancestors)):
            ancestor, start = ancestors[place], starts[(place - 1) * n_lines + line]
            index, sex, kin_type = start["person"], ancestor["sex"], ancestor["kin_type"]
            child = descendants[line] if ancestor["child"] == 0 else starts[(ancestor["child"] - 1) * n_lines + line]
            parent, newborn = register.people[index], register.people[child["person"]]
            if not ancestor["leads_on"] and newborn["birth"] <= window.since - chain.longest_parenthood:
                enter(parent, newborn["key"], newborn["family"], newborn["birth"], 0, kin_type)
                parent["death"] = window.since
                continue
            age = _enter_parent(tables, chain, register, child, index, sex, kin_type)
            set_start(start, age, age + 1, window.until)  # this step's event is the birth of the next in line

            stage = parent["stage"]
            older_type, mate_type = child_types[kin_type, sex, OLDER], child_types[kin_type, sex, SAME_AGE]
            if needs_whole_lives or ancestor["has_parents"] or older_type != NOBODY:
                start["birth_stage"] = _draw_past(tables, chain, register, index, age, older_type)
            if mate_type != NOBODY and chain.mates.shape[-1] > 1:
                mates_key = derive(parent["key"], streams.MATES, 0)
                add_litter(tables, register, chain.mates, index, age, stage, mate_type, mates_key, 0)
            if tables.after_event[stage] != stage:
                change_stage(register, parent, tables.after_event[stage], newborn["birth"])


@inlined
def _enter_parent(
    tables: LifeTables, chain: AncestorTables, register: Register, child: np.void, index: int, sex: int, kin_type: int
) -> int:
    """Enter a mother or a father as they were at the start of the step of a child's birth. Returns that age."""
    newborn = register.people[child["person"]]
    key, birth = derive(newborn["key"], streams.PARENT, sex), newborn["birth"]
    group = sex * len(tables.sex_of_stage) + child["birth_stage"]
    stage_and_age = choose(chain.parents, cohort_of(tables, birth), 0, group, key, streams.PARENT_STATE, 0)
    stage, age = stage_and_age // chain.n_ages, stage_and_age % chain.n_ages
    enter(register.people[index], key, newborn["family"], birth - 1 - age, stage, kin_type)
    set_parent(newborn, index, sex)
    return age


@inlined
def _draw_past(
    tables: LifeTables, chain: AncestorTables, register: Register, index: int, age: int, child_type: int
) -> int:
    """Give an ancestor the stages and the children that came before this age. Returns the stage at birth."""
    person = register.people[index]
    key, birth, stage = derive(person["key"], streams.PAST, 0), person["birth"], person["stage"]
    cohort, n_jumps = cohort_of(tables, birth), 0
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
        if register.shown_stage[stage_before] != register.shown_stage[stage]:
            put_spell_before(register, person, stage_before, birth + age + 1)
        stage = stage_before
        n_jumps += 1
