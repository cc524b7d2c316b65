"""The genealogical chain of `rates.genealogy`, as tables from which Focal's line is drawn backwards."""

from typing import NamedTuple

import numpy as np

from kinsim.arrays import Flags, Floats, Integers, divide
from kinsim.compiled import kernel
from kinsim.engines.choices import Choices, cumulated
from kinsim.engines.hazards import Hazards
from kinsim.engines.life_tables import LexisGrid
from kinsim.rates import Process, Projection
from kinsim.rates.step_matrices import Passages


class AncestorTables(NamedTuple):
    """A step of a past is *notable* if it had a birth event or a change of stage. Other steps are jumped over."""

    parents: Choices  # by time of birth, and parent's sex * n_stages + newborn's stage: parent's stage * n_ages + age
    n_ages: int
    notable: Hazards  # row cohort * n_stages + stage: that the step into this stage was notable
    origins: Choices  # by cohort, age and the stage arrived in: 2 * the stage left + whether with an event
    mates: Floats  # [period, age class, stage, k]: P(at most k litter mates)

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
            mates=cumulated(process.litters.mates()),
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
