"""Births at the end of the step, as in a post-breeding census: only those who survive it have children.

Each stage gets a hidden twin, which an event leads to and in which survival is certain. With survival s, and a
chance e of an event among survivors,

    P(event) = s e        P(survival | no event) = (s - s e) / (1 - s e)

So U and F stay as they were, and both parents are alive at their child's age 0.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kinsim.arrays import Floats, divide
from kinsim.rates.litters import Births
from kinsim.rates.process import Process

_BOTH_TO_FIRST = np.array([[1.0, 1.0], [0.0, 0.0]])  # [to, from]: a move ends the stay in the twin
_FIRST_TO_FIRST = np.array([[1.0, 0.0], [0.0, 0.0]])


def with_births_after_survival(process: Process) -> Process:
    """From a process in which the events are given survival."""
    event, survival = _by_twin(process.event, process.survival)
    moves = process.moves.split(_BOTH_TO_FIRST)
    with_twins = Process.of(
        births=Births(event, process.litters.repeated(2)),
        children=_with_twins(process.children, 0.0),
        newborn=process.newborn.split(_FIRST_TO_FIRST),
        after_event=np.repeat(2 * process.after_event + 1, 2),
        transitions=moves.with_values(moves.values * survival[:, :, moves.source]),
        survival_on_arrival=np.ones_like(survival),
        n_sexes=process.n_sexes,
        n_hidden=2 * process.n_hidden,
    )
    return replace(with_twins, share_who_can_bear=_with_twins(process.survival, 1.0))


def with_survival_changed(process: Process, change: Callable[[Process], Process]) -> Process:
    """Apply a change to the survival of whole steps, and keep the chance of an event among the survivors."""
    event = process.event[..., ::2]
    survival = event + (1 - event) * process.survival[..., ::2]
    changed = change(replace(process, survival=np.repeat(survival, 2, axis=-1))).survival[..., ::2]
    event, survival = _by_twin(divide(event, survival), changed)
    return replace(process, event=event, survival=survival)


def _by_twin(event_of_survivors: Floats, survival: Floats) -> tuple[Floats, Floats]:
    """The chance of an event, and the survival after any event. At an age that nobody survives, no twin does."""
    event = event_of_survivors * survival
    without_event = divide(survival - event, 1 - event).clip(0, 1)
    return _with_twins(event, 0.0), _with_twins(without_event, 1.0 * (survival > 0))


def _with_twins(first: Floats, twin: Floats | float) -> Floats:
    return np.stack(np.broadcast_arrays(first, twin), axis=-1).reshape(*first.shape[:2], -1)
