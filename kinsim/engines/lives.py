"""The one routine that draws a life, for both compiled engines."""

from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats, Integers
from kinsim.compiled import inlined, kernel, unsigned
from kinsim.counting.records import LIFE, LINE, NEVER, NOBODY, SPELL, Lives, Scratch
from kinsim.engines import streams
from kinsim.engines.hazards import age_at
from kinsim.engines.laws import BEARING, DYING, MOVING, N_CLOCKS, Choices, Law
from kinsim.engines.streams import derive, exponential, search, uniform

WOMEN, SPELLS = range(2)
EVERYONE = 2**31
# How a life that does not start at birth goes on: from which age, from which age she can have another event, and
# until what time she is followed.
RESUME = np.dtype([("age", np.int32), ("event_age", np.int32), ("until", np.int32)])
_COUNTERS_PER_LITTER = 1 << 12  # or more where litters are larger, so that each daughter has a counter of her own


class Nursery(NamedTuple):
    """Room for lives. When it is full, `used` goes on counting and the last record is overwritten."""

    women: np.ndarray
    spells: np.ndarray
    used: Integers  # [WOMEN | SPELLS]
    resume: np.ndarray  # for the first women; all others start at birth

    @classmethod
    def of(cls, scratch: Scratch, n_women: int, n_spells: int, n_resumed: int) -> "Nursery":
        women, spells = (scratch.array("women", LIFE, n_women + 1), scratch.array("spells", SPELL, n_spells + 1))
        resume = scratch.array("resume", RESUME, n_resumed)[:n_resumed]
        return cls(women, spells, np.array([n_resumed, 0]), resume)

    @property
    def overflowed(self) -> bool:
        return bool(self.used[WOMEN] >= len(self.women) or self.used[SPELLS] >= len(self.spells))

    def drawn(self) -> Lives:
        return Lives(self.women[: self.used[WOMEN]], self.spells[: self.used[SPELLS]])


@inlined
def enter(woman: np.void, key: np.uint64, mother: int, family: int, birth: int, stage: int, kin: int) -> None:
    """Fill in the record of a woman whose life is yet to be drawn."""
    woman["key"], woman["mother"], woman["family"], woman["kin"] = key, mother, family, kin
    woman["birth"], woman["since"], woman["stage"], woman["earlier"] = birth, birth, stage, NOBODY


@inlined
def add_woman(nursery: Nursery, key: np.uint64, mother: int, birth: int, stage: int, kin: int) -> None:
    woman = nursery.women[min(nursery.used[WOMEN], len(nursery.women) - 1)]
    enter(woman, key, mother, nursery.women[mother]["family"], birth, stage, kin)
    nursery.used[WOMEN] += 1


@inlined
def add_spell(nursery: Nursery, stage: int, since: int, earlier: int) -> int:
    place = min(nursery.used[SPELLS], len(nursery.spells) - 1)
    spell = nursery.spells[place]
    spell["stage"], spell["since"], spell["earlier"] = stage, since, earlier
    nursery.used[SPELLS] += 1
    return place


@inlined
def change_stage(nursery: Nursery, woman: np.void, stage: int, time: int) -> None:
    woman["earlier"] = add_spell(nursery, woman["stage"], woman["since"], woman["earlier"])
    woman["stage"], woman["since"] = stage, time


@inlined
def choose(choices: Choices, row: int, age: int, group: int, key: np.uint64, stream: int, counter: int) -> int:
    first, beyond = choices.start[group], choices.start[group + 1]
    if beyond - first > 1:
        first = search(choices.cumulative[row, age], first, beyond, uniform(key, stream, counter))
    return choices.outcome[first]


@inlined
def row_of(law: Law, birth: int) -> int:
    return min(max(birth - law.first_cohort, 0), law.n_cohorts - 1)


@inlined
def class_of(law: Law, birth: int, age: int) -> tuple[int, int]:
    """The period and age class of a woman's step from this age."""
    return min(max(birth + age + 1, 0), len(law.litter) - 1), min(age, law.litter.shape[1] - 1)


@inlined
def bear(
    law: Law, nursery: Nursery, sizes: Floats, mother: int, age: int, stage: int, kin: int, key: np.uint64, event: int
) -> None:
    """Add the daughters of one event, with their number drawn from `sizes[period, age class, stage]`."""
    birth = nursery.women[mother]["birth"]
    period, age_class = class_of(law, birth, age)
    chance, size = uniform(key, streams.LITTER, event), 0
    first_counter = event * max(_COUNTERS_PER_LITTER, sizes.shape[-1])
    while sizes[period, age_class, stage, size] <= chance:
        own_key = derive(key, streams.DAUGHTER, first_counter + size)
        own_stage = choose(law.newborn, period, age_class, stage, own_key, streams.BIRTH_STAGE, 0)
        add_woman(nursery, own_key, mother, birth + age + 1, own_stage, kin)
        size += 1


@inlined
def _rows(law: Law, cohort: int, stage: int) -> tuple[int, int, int]:
    """A stage's rows of the hazards: of dying, of bearing and of moving."""
    first = (cohort * len(law.after_event) + stage) * N_CLOCKS
    return unsigned(first + DYING), unsigned(first + BEARING), unsigned(first + MOVING)


@inlined
def _live(law: Law, nursery: Nursery, index: int, age: int, event_age: int, until: int, kin: int) -> None:
    """Draw the rest of one life up to time `until`, and add her daughters as women of type `kin`.

    Three clocks run at once, each towards a target on its own hazard. A new stage carries over what is left.
    """
    woman, hazards, summed = nursery.women[index], law.hazards, law.hazards.summed
    key, birth, stage, cohort = woman["key"], woman["birth"], woman["stage"], row_of(law, woman["birth"])
    last_age, has_moves = min(until - birth, summed.shape[1] - 2), len(law.moves.outcome) > 0
    dying, bearing, moving = _rows(law, cohort, stage)
    n_events = n_moves = 0
    death = summed[dying, age] + exponential(key, streams.DEATH, 0)
    event = summed[bearing, event_age] + exponential(key, streams.EVENT, 0)
    move = summed[moving, age] + exponential(key, streams.MOVE, 0) if has_moves else 0.0
    while kin != NOBODY or law.events_change_stage or has_moves:
        event_due = age_at(hazards, bearing, event)
        move_due = age_at(hazards, moving, move) if has_moves else unsigned(NEVER)
        # An event needs her alive at the start of its step; a move needs her alive at the end.
        due, age = min(event_due, move_due), unsigned(min(event_due, move_due + 1))
        if due >= last_age or summed[dying, age] > death:
            break
        death -= summed[dying, age]
        if event_due <= move_due:
            if kin != NOBODY:
                bear(law, nursery, law.litter, index, age, stage, kin, key, n_events)
            n_events += 1
            new = law.after_event[stage]
            dying, bearing, moving = _rows(law, cohort, new)
            event = summed[bearing, age + 1] + exponential(key, streams.EVENT, n_events)
        else:
            period, age_class = class_of(law, birth, due)
            new = choose(law.moves, period, age_class, stage, key, streams.DESTINATION, n_moves)
            n_moves += 1
            event -= summed[bearing, age]
            dying, bearing, moving = _rows(law, cohort, new)
            event += summed[bearing, age]
            move = summed[moving, age] + exponential(key, streams.MOVE, n_moves)
        death += summed[dying, age]
        if new != stage:
            change_stage(nursery, woman, new, birth + due + 1)
            stage = unsigned(new)
    age = age_at(hazards, dying, death)
    woman["death"] = birth + age + 1 if age < last_age else NEVER


@kernel
def live(law: Law, nursery: Nursery, daughter_types: Integers, first: int, beyond: int, until: int) -> None:
    """Draw the lives from `first` up to `beyond`. With EVERYONE, daughters are drawn too as they are added."""
    index = first
    while index < min(beyond, nursery.used[WOMEN]) and nursery.used[WOMEN] < len(nursery.women):
        age, event_age, end = 0, 0, until
        if index < len(nursery.resume):
            resume = nursery.resume[index]
            age, event_age, end = resume["age"], resume["event_age"], resume["until"]
        _live(law, nursery, index, age, event_age, end, daughter_types[nursery.women[index]["kin"], LINE])
        index += 1
