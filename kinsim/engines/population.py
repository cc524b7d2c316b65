"""The population engine: founders from the stable structure, and all their descendants."""

from functools import partial

import numpy as np

from kinsim.arrays import Floats
from kinsim.compiled import kernel
from kinsim.engines import streams
from kinsim.engines.choices import cumulated
from kinsim.engines.life_tables import LexisGrid, LifeTables, ages_to_table
from kinsim.engines.lives import EVERYONE, draw_lives
from kinsim.engines.population_plan import PopulationPlan
from kinsim.engines.register import Register, enter, registered, set_start
from kinsim.lives.records import NOBODY, Lives
from kinsim.lives.workspace import WorkspaceByThread
from kinsim.progress import progress_bar
from kinsim.rates import Process
from kinsim.threads import in_threads

BYTES_PER_LIFE = 150  # its record, its spells and links, and its row of the pedigree
_LIVES_PER_BATCH = 30_000
_ALL_CHILDREN = np.zeros((1, 4), dtype=np.int32)  # there is one kin type, and its children are of that type


def draw_population(
    process: Process, plan: PopulationPlan, seed: int, workers: int, progress: bool | None
) -> list[Lives]:
    """In batches that each hold some founders with all their descendants."""
    n_ages = ages_to_table(process, plan.end - plan.start + process.n_ages, 0)
    tables = LifeTables.of(process, LexisGrid.of(process, n_ages, 0))
    root_key, structure, threads = streams.root_key(seed), cumulated(plan.structure), WorkspaceByThread()

    def fill(first_founder: int, register: Register) -> None:
        _enter_founders(register, root_key, first_founder, structure, process.n_stages, plan.start, plan.end)
        draw_lives(tables, register, _ALL_CHILDREN, 0, EVERYONE, plan.end)

    def draw_batch(founders: range) -> Lives:
        return registered(partial(fill, founders.start), len(founders), threads.workspace, memory_gb=np.inf).copy()

    size = max(1, int(_LIVES_PER_BATCH / plan.lives_per_founder))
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
    for index in range(len(register.starts)):
        key = streams.derive(root_key, streams.FOUNDER, first + index)
        state = streams.pick(structure, key, streams.FOUNDER, 0)
        age, stage = state // n_stages, state % n_stages
        enter(register.people[index], key, NOBODY, first + index, start - age, stage, 0)
        set_start(register, index, age, age, until)
