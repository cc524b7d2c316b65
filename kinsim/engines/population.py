"""The population engine: founders from the stable structure, and all their descendants."""

from collections.abc import Callable
from threading import local

import numpy as np

from kinsim.arrays import Floats
from kinsim.compiled import kernel
from kinsim.counting.census import Plan
from kinsim.counting.records import NOBODY, Lives, Scratch
from kinsim.engines import streams
from kinsim.engines.laws import Cohorts, ages_to_table, cumulated, law_of
from kinsim.engines.lives import EVERYONE, SPELLS, WOMEN, Nursery, enter, live
from kinsim.rates import Rates
from kinsim.threads import in_threads, stop_if_abandoned

BYTES_PER_LIFE = 150  # her record, her spells and links, and her row of the pedigree
_LIVES_PER_PIECE = 30_000
_ALL_DAUGHTERS = np.zeros((1, 4), dtype=np.int32)


def founder_ranges(plan: Plan) -> list[range]:
    """The founders of each piece of the population."""
    size = max(1, int(_LIVES_PER_PIECE / plan.lives_per_founder))
    return [range(first, min(first + size, plan.n_founders)) for first in range(0, plan.n_founders, size)]


def grow(rates: Rates, plan: Plan, seed: int, workers: int, advance: Callable[[], object]) -> list[Lives]:
    """Draw the population, in the pieces of `founder_ranges`."""
    n_ages = ages_to_table(rates, plan.end - plan.start + rates.n_ages, 0)
    law = law_of(rates.process, Cohorts.of(rates, n_ages, 0))
    root, structure, threads = streams.root_key(seed), cumulated(plan.structure), local()

    def draw(founders: range) -> Lives:
        scratch = threads.__dict__.setdefault("scratch", Scratch())
        n_women = n_spells = len(founders)
        while True:
            stop_if_abandoned()
            nursery = Nursery.of(scratch, n_women, n_spells, len(founders))
            _enter_founders(nursery, root, founders.start, structure, rates.n_stages, plan.start, plan.end)
            live(law, nursery, _ALL_DAUGHTERS, 0, EVERYONE, plan.end)
            if not nursery.overflowed:
                return Lives(*map(np.copy, nursery.drawn()))
            n_women, n_spells = (2 * int(nursery.used[what]) for what in (WOMEN, SPELLS))

    pieces = []
    for piece in in_threads(draw, founder_ranges(plan), workers):
        pieces.append(piece)
        advance()
    return pieces


@kernel
def _enter_founders(
    nursery: Nursery, root: np.uint64, first: int, structure: Floats, n_stages: int, start: int, until: int
) -> None:
    """A founder of an open age class is given its first age, and every founder her present stage from birth."""
    for index, resume in enumerate(nursery.resume):
        key = streams.derive(root, streams.FOUNDER, first + index)
        state = streams.search(structure, 0, len(structure), streams.uniform(key, streams.FOUNDER, 0))
        age, stage = state // n_stages, state % n_stages
        enter(nursery.women[index], key, NOBODY, first + index, start - age, stage, 0)
        resume["age"], resume["event_age"], resume["until"] = age, age, until
