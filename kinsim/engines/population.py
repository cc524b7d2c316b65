"""The population engine: founders from the stable structure, and all their descendants."""

from functools import partial

import numpy as np

from kinsim.arrays import Floats
from kinsim.compiled import kernel
from kinsim.engines import streams
from kinsim.engines.causes import CauseTables
from kinsim.engines.couples.population import draw_people_in_couples
from kinsim.engines.fathers import ALL_HAVE_FATHERS, FatherTables, draw_men
from kinsim.engines.life_tables import LexisGrid, LifeTables, ages_to_table
from kinsim.engines.lives import EVERYONE, Window, draw_lives
from kinsim.engines.population_plan import PopulationPlan
from kinsim.engines.register import PEOPLE, Register, enter, registered, set_start
from kinsim.engines.streams import cumulated
from kinsim.life_records import NEVER, Lives
from kinsim.progress import progress_bar
from kinsim.questions import Question
from kinsim.rates.solving.two_sexes import no_fertile_man
from kinsim.statuses import NEVER_PARTNERED
from kinsim.threads import in_threads
from kinsim.vocabulary.paths import Side
from kinsim.workspace import WorkspaceByThread

BYTES_PER_LIFE = 150  # its record, its spells and links, and its row of the pedigree
_LIVES_PER_BATCH = 30_000


def draw_population(
    question: Question, plan: PopulationPlan, seed: int, workers: int, progress: bool | None
) -> list[Lives]:
    """In batches that each hold some founders with all their descendants. With men, each is a separate population."""
    process, couples = question.process, question.projection.couples
    if couples is not None:  # only single men are drawn as fathers
        process = couples.of_status(process, NEVER_PARTNERED)
    n_ages = ages_to_table(process, plan.end - plan.start + process.n_ages, 0)
    tables = LifeTables.of(process, LexisGrid.of(process, n_ages, 0))
    fathers = FatherTables.of(process, question.rates.men_father_one_at_a_time)
    causes = CauseTables(question.rates)
    children_of_women = np.zeros((1, 1, len(Side)), dtype=np.int32)  # everyone is of one kin type
    root_key, structure, threads = streams.root_key(seed), cumulated(plan.structure), WorkspaceByThread()
    size = max(1, int(_LIVES_PER_BATCH / plan.lives_per_founder))
    size = size if plan.n_populations is None else plan.n_founders // plan.n_populations

    # Couples cannot go on once the register is full, so they start with room for all who are expected.
    room = 0 if couples is None else int(size * plan.lives_per_founder)

    def fill(first_founder: int, register: Register) -> None:
        _enter_founders(register, root_key, first_founder, structure, process.n_stages, plan.start, plan.end)
        draw_lives(tables, register, children_of_women, 0, EVERYONE, Window(-NEVER, plan.end))
        if plan.n_populations is not None and register.n_used[PEOPLE] < len(register.people):
            register.people["family"][: register.n_used[PEOPLE]] = first_founder // size
            if (time := draw_men(tables, fathers, register, plan.start, plan.end)) != ALL_HAVE_FATHERS:
                raise no_fertile_man(question.rates, time)

    def fill_with_couples(first_founder: int, register: Register) -> None:
        assert couples is not None
        key = streams.root_key([seed, first_founder])
        if (
            time := draw_people_in_couples(couples, tables, fathers, register, key, plan.start, plan.end)
        ) != ALL_HAVE_FATHERS:
            raise no_fertile_man(question.rates, time)
        register.people["family"] = first_founder // size

    def draw_batch(founders: range) -> Lives:
        draw = partial(fill if couples is None else fill_with_couples, founders.start)
        lives = registered(draw, len(founders), process.shown_stage, threads.workspace, np.inf, room)
        return causes.draw(lives).copy()

    founders = [range(first, min(first + size, plan.n_founders)) for first in range(0, plan.n_founders, size)]
    batches = []
    with progress_bar(len(founders), "Lives", progress) as bar:
        for lives in in_threads(draw_batch, founders, workers):
            batches.append(lives)
            bar.update()
    return batches


@kernel
def _enter_founders(
    register: Register, root_key: np.uint64, first: int, structure: Floats, n_stages: int, start: int, until: int
) -> None:
    """A founder of an open age class is given its first age, and every founder the present stage from birth."""
    for index in range(register.n_used[PEOPLE]):
        key = streams.derive(root_key, streams.FOUNDER, first + index)
        state = streams.pick(structure, key, streams.FOUNDER, 0)
        age, stage = state // n_stages, state % n_stages
        enter(register.people[index], key, first + index, start - age, stage, 0)
        set_start(register.starts[index], age, age, until)
