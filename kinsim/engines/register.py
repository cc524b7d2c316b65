"""The register into which an engine enters people, as they are born or found, and in which it draws their lives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kinsim import limits
from kinsim.arrays import Integers
from kinsim.compiled import inlined, kernel, unsigned
from kinsim.life_records import LIFE, NOBODY, SPELL, Lives
from kinsim.sexes import FEMALE
from kinsim.threads import stop_if_abandoned
from kinsim.workspace import Workspace

PEOPLE, SPELLS, STARTS = range(3)
# For someone who is entered and not born: from which age their life is drawn, from which age it can have a birth
# event, and until what time it is followed. The stage at birth is kept for finding their parents.
_START = np.dtype([(name, np.int32) for name in ("person", "age", "first_event_age", "until", "birth_stage")])


class Register(NamedTuple):
    """When it is full, `n_used` goes on counting and the last record is overwritten."""

    people: np.ndarray
    spells: np.ndarray
    n_used: Integers  # [PEOPLE | SPELLS | STARTS]
    starts: np.ndarray  # in the order of their people. All others start at birth.
    shown_stage: Integers  # spells hold these, and so do people once they are all drawn


def registered(
    draw: Callable[[Register], None], n_first: int, shown_stage: Integers, workspace: Workspace, memory_gb: float
) -> Lives:
    """The lives that `draw` makes, starting from places for the first people, whom it enters itself.

    If the register proves too small, they are drawn again in a larger one. Keyed random numbers make them the same.
    """
    n_people = n_spells = n_starts = n_first
    while True:
        stop_if_abandoned()
        people, spells = workspace.array("people", LIFE, n_people + 1), workspace.array("spells", SPELL, n_spells + 1)
        starts = workspace.array("starts", _START, n_starts + 1)
        register = Register(people, spells, np.zeros(3, dtype=np.int64), starts, shown_stage)
        reserve(register, n_first)
        draw(register)
        n_people, n_spells, n_starts = register.n_used.tolist()
        if n_people < len(people) and n_spells < len(spells) and n_starts < len(starts):
            if shown_stage[-1] < len(shown_stage) - 1:
                _show_stages(people[:n_people], shown_stage)
            return Lives(people[:n_people], spells[:n_spells])
        n_people, n_spells = 2 * n_people, 2 * n_spells
        limits.require_memory(100 * (n_people + n_spells), "One batch of families", "Ask for closer kin.", memory_gb)


@kernel
def reserve(register: Register, n_people: int) -> int:
    """Places for people who are entered at some age, each with a start. Returns the place of the first start."""
    first_person, first_start = register.n_used[PEOPLE], register.n_used[STARTS]
    register.n_used[PEOPLE] += n_people
    register.n_used[STARTS] += n_people
    if not is_full(register):
        for offset in range(n_people):
            register.starts[first_start + offset]["person"] = first_person + offset
    return first_start


@inlined
def is_full(register: Register) -> bool:
    return register.n_used[PEOPLE] >= len(register.people) or register.n_used[STARTS] >= len(register.starts)


@kernel
def _show_stages(people: np.ndarray, shown_stage: Integers) -> None:
    for person in people:
        person["stage"] = shown_stage[person["stage"]]


@inlined
def enter(person: np.void, key: np.uint64, family: int, birth: int, stage: int, kin_type: int) -> None:
    """Fill in the record of someone whose life is yet to be drawn, and who has no parents yet."""
    person["key"], person["family"], person["kin_type"] = key, family, kin_type
    person["mother"] = person["father"] = NOBODY
    person["birth"], person["since"], person["stage"], person["earlier_spell"] = birth, birth, stage, NOBODY


@inlined
def set_parent(child: np.void, parent: int, sex: int) -> None:
    """Without a branch, which would guess the sex wrongly half the time."""
    child["mother"] = parent if sex == FEMALE else child["mother"]
    child["father"] = child["father"] if sex == FEMALE else parent


@inlined
def set_start(start: np.void, age: int, first_event_age: int, until: int) -> None:
    start["age"], start["first_event_age"], start["until"] = age, first_event_age, until


@inlined
def add_child(
    register: Register, key: np.uint64, parent: int, parents_sex: int, birth: int, stage: int, kin_type: int
) -> None:
    child = register.people[unsigned(min(register.n_used[PEOPLE], len(register.people) - 1))]
    enter(child, key, register.people[parent]["family"], birth, stage, kin_type)
    set_parent(child, parent, parents_sex)
    register.n_used[PEOPLE] += 1


@inlined
def add_spell(register: Register, stage: int, since: int, earlier_spell: int) -> int:
    """Returns its place."""
    place = unsigned(min(register.n_used[SPELLS], len(register.spells) - 1))
    spell = register.spells[place]
    spell["stage"], spell["since"], spell["earlier_spell"] = register.shown_stage[stage], since, earlier_spell
    register.n_used[SPELLS] += 1
    return place


@inlined
def change_stage(register: Register, person: np.void, stage: int, time: int) -> None:
    """A change between hidden stages starts no spell."""
    if register.shown_stage[stage] != register.shown_stage[person["stage"]]:
        person["earlier_spell"] = add_spell(register, person["stage"], person["since"], person["earlier_spell"])
        person["since"] = time
    person["stage"] = stage
