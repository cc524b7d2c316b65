"""Keyed random numbers.

A child's key is a hash of the parent's key and the child's place among the births; a family's or a founder's is a hash
of the seed and its number. Each draw is a hash of a key, a stream (the kind of decision) and a counter. So no draw
depends on which others were made, and two scenarios with one seed use common random numbers. The hash is SplitMix64's.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats, Integers, divide
from kinsim.compiled import inlined, unsigned
from kinsim.rates import StageMatrices

(
    FAMILY,
    FOUNDER,
    DEATH,
    EVENT,
    MOVE,
    DESTINATION,
    LITTER,
    CHILD,
    BIRTH_STAGE,
    PARENT,
    PARENT_STATE,
    PAST,
    PAST_STEP,
    PAST_ORIGIN,
    MATES,
    SIDE,
) = range(16)
_N_STREAMS = 16
STEP_BY_STEP = PAST  # for a man in a population, who has no past to draw
STRETCH = MATES  # with couples nobody has litter mates, and each stretch of a life has a key of its own
PAIRING, SEPARATION, PARTNER, PARTNER_STATE = FAMILY, FOUNDER, PARENT, PARENT_STATE  # of such a key
_N_LAYERS, _TAIL_START = 256, 7.69711747013104972  # with this start, the top layer ends exactly at 0
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def root_key(seed: int | list[int]) -> np.uint64:
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]


@inlined
def derive(key: np.uint64, stream: int, counter: int) -> np.uint64:
    """A new key, which is also 64 random bits."""
    value = key + np.uint64(counter * _N_STREAMS + stream + 1) * _GOLDEN
    value = (value ^ (value >> np.uint64(30))) * _MIX_1
    value = (value ^ (value >> np.uint64(27))) * _MIX_2
    return value ^ (value >> np.uint64(31))


@inlined
def _fraction(bits: np.uint64) -> float:
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@inlined
def uniform(key: np.uint64, stream: int, counter: int) -> float:
    """In [0, 1)."""
    return _fraction(derive(key, stream, counter))


def _ziggurat() -> tuple[Floats, Floats]:
    """Layers of equal area under exp(-x), widest first: their widths, and the heights of their floors."""
    area = (_TAIL_START + 1) * np.exp(-_TAIL_START)
    widths = [_TAIL_START + 1, _TAIL_START]
    while len(widths) < _N_LAYERS:
        widths.append(-np.log(np.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0]), np.exp(-np.array([*widths, 0.0]))


_WIDTHS, _FLOORS = _ziggurat()


@inlined
def exponential(key: np.uint64, stream: int, counter: int) -> float:
    """With mean 1, and never above 45. By the ziggurat of Marsaglia and Tsang (2000), which seldom needs a log."""
    bits = derive(key, stream, counter)
    while True:
        layer = np.int64(bits & np.uint64(_N_LAYERS - 1))
        value = _fraction(bits) * _WIDTHS[layer]
        if value < _WIDTHS[layer + 1]:
            return value
        height = uniform(bits, 0, 0)
        if layer == 0:
            return _TAIL_START - np.log(1.0 - height)
        if _FLOORS[layer] + height * (_FLOORS[layer + 1] - _FLOORS[layer]) < np.exp(-value):
            return value
        bits = derive(bits, 0, 1)


@inlined
def _rank(value: float) -> int:
    """A whole number that rises with the value from 0 on. Such numbers are compared in half the time."""
    return max(np.float64(value).view(np.int64), 0)  # type: ignore[return-value]


@inlined
def search(rising: Floats, first: int | np.uint64, stop: int, value: float) -> int:
    """The first index from `first` whose entry is above the value, or else `stop - 1`. It has no branches."""
    base, size = np.uint64(first), np.uint64(stop) - np.uint64(first)
    while size > np.uint64(1):
        half = size >> np.uint64(1)
        # A comparison would be compiled into a branch. The sign bit of a difference, spread over a word, is not.
        is_above = (_rank(value) - _rank(rising[base + half - np.uint64(1)])) >> 63
        base += half >> np.uint64(is_above & 63)
        size -= half
    return np.int64(base)  # type: ignore[return-value]


@inlined
def pick(cumulative: Floats, key: np.uint64, stream: int, counter: int) -> int:
    """An index, drawn with these cumulative probabilities."""
    return search(cumulative, 0, len(cumulative), uniform(key, stream, counter))


# Drawing one of a few outcomes, with probabilities that differ by time, age and group.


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
        return cls(start, outcome[order], without_repeats(cumulative))

    @classmethod
    def from_columns(cls, matrices: StageMatrices) -> "Choices":
        """The groups are the stages left, and the outcomes those arrived in."""
        return cls.of(matrices.source, matrices.target, matrices.values, matrices.n_stages)


def cumulated(weights: Floats) -> Floats:
    """Cumulative shares along the last axis. They end in exactly 1."""
    sums = np.cumsum(weights, axis=-1)
    return divide(sums, sums[..., -1:], otherwise=1.0)


def without_repeats(table: Floats) -> Floats:
    """Of `table[time, age]`, only the first time or age if all are alike. It then stays in the processor's cache."""
    if (table == table[:1]).all():
        table = table[:1]
    if (table == table[:, :1]).all():
        table = table[:, :1]
    return table.copy()


@inlined
def place_in(table: Floats, time: int, age: int) -> tuple[int, int]:
    """The last time and age of a table stand for all later ones."""
    return unsigned(min(time, table.shape[0] - 1)), unsigned(min(age, table.shape[1] - 1))


@inlined
def choose(choices: Choices, time: int, age: int, group: int, key: np.uint64, stream: int, counter: int) -> int:
    place, stop = choices.start[unsigned(group)], choices.start[unsigned(group + 1)]
    if stop - place > 1:
        cumulative = choices.cumulative[place_in(choices.cumulative, time, age)]
        place = search(cumulative, place, stop, uniform(key, stream, counter))
    return choices.outcome[unsigned(place)]
