"""Moments, whole distributions and joint events, each from the generating function at a few points."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from analytic.couples.passes import CoupleBackground
from analytic.generating import GeneratingFunction
from analytic.lanes import N_LANES
from analytic.marked_family import MarkedFamily, Marking, marked_family
from analytic.observation import Background, Observation, slots_seen_together
from kinsim import limits
from kinsim.arrays import Complexes, Floats, widened
from kinsim.progress import progress_bar
from kinsim.questions import Marks, Question
from kinsim.threads import available_cores, in_threads
from kinsim.vocabulary.paths import KinPath

TAIL = 1e-13  # the most probability that a distribution leaves beyond its last count
NOISE = 1e-15  # the transform cannot tell a probability below this from 0
_STEP = 1e-20
TINY_STEP = _STEP * (1j - _STEP / 2)  # for a plain count, the point that gives its moments
AT_ZERO = -1.0  # the point that gives P(X = 0), as every counted relative then has the mark 0
_SMALLEST_TRANSFORM = 2 * (N_LANES - 1)  # half of its roots, with that point, fill one block
_GROUPS_PER_CORE = 4

Measure = Callable[[GeneratingFunction, MarkedFamily], Floats]


def moments(question: Question, marks: Sequence[Marks]) -> Floats:
    """`[number, slot, 2]`: each number's mean and mean square.

    A relative of weight w has the mark exp(i h w), which is 1 + i h w - (h w)^2 / 2 when h is tiny.
    """
    return _for_each(question, marks, _moments, lambda weight: _STEP * weight * (1j - _STEP * weight / 2))


def distributions(question: Question, marks: Sequence[Marks]) -> Floats:
    """`[number, slot, k]`: the probability that each count is k."""
    return _for_each(question, marks, _distribution)


def profiles(question: Question, marks: Sequence[Marks]) -> Floats:
    """`[number, slot, 3]`: each count's mean, its mean square and the probability that it is 0."""
    return _for_each(question, marks, _profile)


def joint_chance(question: Question, has: Sequence[Marks], lacks: Sequence[Marks]) -> Floats:
    """`[slot]`: P(some of each of `has`, and none of `lacks`), by inclusion and exclusion."""
    subsets = [subset for size in range(len(has) + 1) for subset in combinations(has, size) if subset or lacks]
    none = profiles(question, [Marks.joined([*subset, *lacks]) for subset in subsets])[..., 2]
    signs = np.array([(-1) ** len(subset) for subset in subsets])
    empty_subset = 0 if lacks else 1  # having none of nothing is certain, and was left out above
    return (empty_subset + signs @ none).clip(0, 1)


def _for_each(question: Question, marks: Sequence[Marks], measure: Measure, marking: Marking = np.sign) -> Floats:
    """`[number, slot, ...]`: a measure of each set of marks, on all cores. Those of one count share their work.

    By default the measure is of a plain count, in which everyone with any weight counts once.
    """
    paths_by_count: dict[str, list[KinPath]] = {}
    for counted, weights in marks:
        paths_by_count.setdefault(counted, []).extend(weights)
    kind = CoupleBackground if question.rates.has_couples else Background
    backgrounds = {count: kind(question, count, paths) for count, paths in paths_by_count.items()}
    groups = [(count, slots) for count in backgrounds for slots in slots_seen_together(question, count)]
    families = [marked_family(number, marking, question.rates) for number in marks]
    tasks = list(_tasks([count for count, _ in groups], marks))

    @lru_cache(maxsize=available_cores())
    def function_of(group: int) -> GeneratingFunction:
        count, slots = groups[group]
        return GeneratingFunction(Observation(backgrounds[count], slots))

    def measured(task: _Job) -> list[Floats]:
        function = function_of(task.group)
        return [measure(function, families[place]) for place in task.places]

    result = np.full((len(marks), question.n_slots, 1), np.nan)
    with progress_bar(len(tasks), "Exact results") as bar:
        for (group, places), by_place in zip(tasks, in_threads(measured, tasks, available_cores()), strict=True):
            width = max(values.shape[-1] for values in by_place)
            limits.require_memory(16 * result[..., 0].size * width, "The distributions", "Ask for fewer kin or ages.")
            result = widened(result, width)
            for place, values in zip(places, by_place, strict=True):
                result[place, groups[group][1], : values.shape[-1]] = values
            bar.update()
    result[np.isnan(result[..., 0])] = np.nan
    return result


class _Job(NamedTuple):
    group: int  # of slots that are seen together
    places: list[int]  # among the marks


def _tasks(count_of_group: Sequence[str], marks: Sequence[Marks]) -> Iterator[_Job]:
    """Threads that share a group get in each other's way, so they do that only where the groups are few."""
    has_many_groups = len(count_of_group) >= _GROUPS_PER_CORE * available_cores()
    for group, count in enumerate(count_of_group):
        places = [place for place, number in enumerate(marks) if number.counted == count]
        places.reverse()  # the last sets are often the largest
        yield from [_Job(group, places)] if has_many_groups else (_Job(group, [place]) for place in places)


def _moments(function: GeneratingFunction, family: MarkedFamily) -> Floats:
    return np.stack(mean_and_square(function.evaluate(family, np.ones(1, dtype=complex))[:, 0]), axis=-1)


def mean_and_square(value: Complexes) -> tuple[Floats, Floats]:
    """E[exp(i h X)] - 1 = i h E[X] - h^2 E[X^2] / 2, to all digits. Adding 0 turns -0 into 0."""
    return value.imag / _STEP + 0.0, -2 * value.real / _STEP**2 + 0.0


def _profile(function: GeneratingFunction, family: MarkedFamily) -> Floats:
    at_tiny_step, at_zero = function.evaluate(family, np.array([TINY_STEP, AT_ZERO])).T
    none = (1 + at_zero.real).clip(max=1)
    return np.stack([*mean_and_square(at_tiny_step), np.where(none < NOISE, 0, none)], axis=-1)


def _distribution(function: GeneratingFunction, family: MarkedFamily) -> Floats:
    """Transform the values at the roots of unity. If anything wraps round, their number is doubled.

    Probability beyond a transform of size K lowers its mean by at least K times that probability. So the gap to
    the true mean bounds the tail.
    """
    size = _SMALLEST_TRANSFORM
    values = function.evaluate(family, np.append(TINY_STEP, _roots_less_one(size)))
    mean, mean_square = mean_and_square(values[:, 0])
    has_focal, has_kin = ~np.isnan(mean), mean > 0
    if not has_kin.any():
        return np.where(has_focal, 1.0, np.nan)[:, None]
    _require_transform((mean_square[has_kin] / mean[has_kin]).max())  # some count is at least this large

    values[:, 0] = 0  # at the root 1
    while True:
        probabilities = np.fft.irfft(values, size)
        if (mean - probabilities @ np.arange(size))[has_focal].max() <= TAIL * size:
            break
        _require_transform(size)  # the tail goes beyond it
        size *= 2
        at_even_roots, values = values, np.empty((len(mean), size // 2 + 1), dtype=complex)
        values[:, ::2], values[:, 1::2] = at_even_roots, function.evaluate(family, _roots_less_one(size)[::2])

    probabilities[:, 0] += 1  # the values were those of the generating function minus 1
    probabilities[probabilities < NOISE * mean.clip(max=1)[:, None]] = 0
    largest = np.flatnonzero((probabilities > 0).any(axis=0))[-1]
    return probabilities[:, : largest + 1].clip(max=1)


@cache
def _roots_less_one(size: int) -> Complexes:
    """Half of the roots of unity, after 1 itself. The others are their conjugates."""
    return np.expm1(-2j * np.pi * np.arange(1, size // 2 + 1) / size)


def _require_transform(size: float) -> None:
    limits.require_at_most(size, limits.KIN_COUNT, "Kin of one Focal in the tail", "Ask for closer kin.")
