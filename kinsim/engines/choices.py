"""Drawing one of a few outcomes, with probabilities that differ by time, age and group."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats, Integers, divide
from kinsim.compiled import inlined, unsigned
from kinsim.engines.streams import search, uniform
from kinsim.rates import StageMatrices


class Choices(NamedTuple):
    """Group g has the outcomes `start[g]:start[g + 1]`, with `cumulative[time, age, outcome]` probabilities."""

    start: Integers
    outcome: Integers
    cumulative: Floats

    @classmethod
    def of(cls, group: Integers, outcome: Integers, weights: Floats, n_groups: int) -> "Choices":
        order = np.argsort(group, kind="stable")
        start = np.searchsorted(group[order], np.arange(n_groups + 1))
        cumulative = np.ascontiguousarray(weights[..., order])
        for first, stop in pairwise(start):
            cumulative[..., first:stop] = cumulated(cumulative[..., first:stop])
        return cls(start, outcome[order], cumulative)

    @classmethod
    def from_columns(cls, matrices: StageMatrices) -> "Choices":
        """The groups are the stages left, and the outcomes those arrived in."""
        return cls.of(matrices.source, matrices.target, matrices.values, matrices.n_stages)


def cumulated(weights: Floats) -> Floats:
    """Cumulative shares along the last axis. They end in exactly 1."""
    sums = np.cumsum(weights, axis=-1)
    return divide(sums, sums[..., -1:], otherwise=1.0)


@inlined
def choose(choices: Choices, time: int, age: int, group: int, key: np.uint64, stream: int, counter: int) -> int:
    place, stop = choices.start[unsigned(group)], choices.start[unsigned(group + 1)]
    if stop - place > 1:
        place = search(choices.cumulative[time, age], place, stop, uniform(key, stream, counter))
    return choices.outcome[unsigned(place)]
