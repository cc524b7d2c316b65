"""Waits: runs of stages that a life passes through for certain, and in which nothing can be seen to happen.

The steps after a birth, under a birth interval, are such a run. A life jumps over it, and draws no moves for it.
"""

from typing import NamedTuple

import numpy as np

from kinsim.arrays import Integers
from kinsim.rates import Process


class Waits(NamedTuple):
    """By stage. Where there is no wait, it lasts 0 steps and ends in the stage itself."""

    n_steps: Integers
    end: Integers

    @classmethod
    def none(cls, n_stages: int) -> "Waits":
        return cls(np.zeros(n_stages, dtype=np.int64), np.arange(n_stages))

    @classmethod
    def of(cls, process: Process) -> "Waits":
        following, stages = _certain_and_unseen_moves(process), np.arange(process.n_stages)
        n_steps, end = np.zeros_like(stages), stages
        for _ in range(process.n_hidden):
            n_steps, end = n_steps + (following[end] != end), following[end]
        goes_in_circles = following[end] != end
        return cls(np.where(goes_in_circles, 0, n_steps), np.where(goes_in_circles, stages, end))


def _certain_and_unseen_moves(process: Process) -> Integers:
    """`[stage]`: where it leads, or itself if it can have an event, or its move shows or bears on survival."""
    moves, following, shown = process.moves, np.arange(process.n_stages), process.shown_stage
    can_survive = process.survival[:, :, moves.source] > 0
    is_certain = ((moves.values == 1) | ~can_survive).all(axis=(0, 1)) & can_survive.any(axis=(0, 1))
    for edge in np.flatnonzero(is_certain & (shown[moves.source] == shown[moves.target])):
        source, target = moves.source[edge], moves.target[edge]
        is_unseen = (process.survival[:, :, source] == process.survival[:, :, target]).all()
        if is_unseen and not process.event[:, :, source].any():
            following[source] = target
    return following
