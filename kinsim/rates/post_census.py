"""Births at the end of the step, as in a post-breeding census: a woman bears only if she survives it.

Each stage gets a hidden twin, which an event leads to and in which she survives for certain. With survival s, and a
chance e of an event among survivors,

    P(event) = s e        P(survival | no event) = (s - s e) / (1 - s e)

So U and F stay as they were, and every mother is alive at her child's age 0.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kinsim.arrays import Flags, Floats, divide
from kinsim.rates.litters import Births
from kinsim.rates.process import Process
from kinsim.sexes import FEMALE

_BOTH_TO_FIRST = np.array([[1.0, 1.0], [0.0, 0.0]])  # [to, from]: a move ends the stay in the twin
_FIRST_TO_FIRST = np.array([[1.0, 0.0], [0.0, 0.0]])


def with_births_after_survival(process: Process) -> Process:
    """From a process in which women's events are given survival. Men father at the start of the step, as ever."""
    is_woman = process.sex_of_stage == FEMALE
    event, survival = _by_twin(process.event, process.survival, is_woman)
    moves = process.moves.split(_BOTH_TO_FIRST)
    return Process.of(
        births=Births(event, process.litters.repeated(2)),
        children=_with_twins(process.children, 0.0),
        newborn=process.newborn.split(_FIRST_TO_FIRST),
        after_event=np.repeat(2 * process.after_event + is_woman, 2),
        transitions=moves.with_values(moves.values * survival[:, :, moves.source]),
        survival_on_arrival=np.ones_like(survival),
        n_sexes=process.n_sexes,
        n_hidden=2 * process.n_hidden,
    )


def with_survival_changed(process: Process, change: Callable[[Process], Process]) -> Process:
    """Apply a change to the survival of whole steps, and keep the chance of an event among the survivors."""
    event, is_woman = process.event[..., ::2], process.sex_of_stage[::2] == FEMALE
    survival = np.where(is_woman, event + (1 - event) * process.survival[..., ::2], process.survival[..., ::2])
    changed = change(replace(process, survival=np.repeat(survival, 2, axis=-1))).survival[..., ::2]
    event, survival = _by_twin(np.where(is_woman, divide(event, survival), event), changed, is_woman)
    return replace(process, event=event, survival=survival)


def _by_twin(event_of_survivors: Floats, survival: Floats, is_woman: Flags) -> tuple[Floats, Floats]:
    """The chance of an event, and the survival after any event. At an age that nobody survives, no twin does."""
    event = event_of_survivors * np.where(is_woman, survival, 1)
    without_event = np.where(is_woman, divide(survival - event, 1 - event).clip(0, 1), survival)
    with_event = np.where(is_woman, survival > 0, survival)
    return _with_twins(event, 0.0), _with_twins(without_event, with_event)


def _with_twins(first: Floats, twin: Floats | float) -> Floats:
    return np.stack(np.broadcast_arrays(first, twin), axis=-1).reshape(*first.shape[:2], -1)
