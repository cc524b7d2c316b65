"""Births at the end of the step, as in a post-breeding census: only those who survive it have children.

Each stage gets a hidden `twin`, which an event leads to and in which survival is certain. With survival s, and a
chance e of an event among survivors,

    P(event) = s e        P(survival | no event) = (s - s e) / (1 - s e)

So U and F stay as they were, and both parents are alive at their child's age 0.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kinsim.arrays import Floats, divide
from kinsim.rates.basics.layout import Layout
from kinsim.rates.basics.litters import Births
from kinsim.rates.basics.stage_matrices import StageMatrices
from kinsim.rates.one_step.process import Process

_TWINS = Layout.of(twin=2)


def with_births_after_survival(process: Process) -> Process:
    """From a process in which the events are given survival."""
    cycle = process.cycle._replace(transitions=process.moves, survival_on_arrival=np.ones_like(process.survival))
    cycle = cycle.split_by(
        _TWINS,
        after_event=_TWINS.advanced("twin"),
        moves=StageMatrices.sending(_TWINS.advanced("twin", by=-1)),  # a move ends the stay in the twin
        inherited=StageMatrices.from_dense(np.diag([1.0, 0.0])),
        at_start=np.array([1.0, 0.0]),
    )
    layout, moves = cycle.layout, cycle.transitions
    event, survival = _by_twin(layout, process.event, process.survival)
    cycle = cycle._replace(transitions=moves.with_values(moves.values * survival[:, :, moves.source]))
    with_twins = Process.of(cycle, Births(event, process.litters.repeated(2)), _with_twins(layout, process.children, 0))
    return replace(with_twins, share_who_can_bear=_with_twins(layout, process.survival, 1))


def with_survival_changed(process: Process, change: Callable[[Floats], Floats]) -> Process:
    """Change the survival of whole steps, `[period, age, sex, stage]`, and keep the survivors' chance of an event."""
    layout = process.layout
    if layout.length("twin") == 1:
        return replace(process, survival=change(process.by_sex(process.survival)).reshape(process.survival.shape))
    event, without_event = (array[..., layout.place("twin") == 0] for array in (process.event, process.survival))
    survival = event + (1 - event) * without_event
    changed = change(process.by_sex(survival)).reshape(survival.shape)
    event, survival = _by_twin(layout, divide(event, survival), changed)
    return replace(process, event=event, survival=survival)


def _by_twin(layout: Layout, event_of_survivors: Floats, survival: Floats) -> tuple[Floats, Floats]:
    """The chance of an event, and the survival after any event. At an age that nobody survives, no twin does."""
    event = event_of_survivors * survival
    without_event = divide(survival - event, 1 - event).clip(0, 1)
    return _with_twins(layout, event, 0), _with_twins(layout, without_event, 1.0 * (survival > 0))


def _with_twins(layout: Layout, first: Floats, twin: Floats | float) -> Floats:
    of_first, of_twin = (layout.spread(array, layout.without("twin")) for array in np.broadcast_arrays(first, twin))
    return np.where(layout.place("twin") == 0, of_first, of_twin)
