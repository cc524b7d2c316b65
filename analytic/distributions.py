"""Moments, whole distributions and joint events, each from the generating function at a few points."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from analytic.generating import Observation, observe
from kinsim import limits
from kinsim.arrays import Floats, widened
from kinsim.questions import Marks, Question

TAIL = 1e-13  # the most probability that a distribution leaves beyond its last count
NOISE = 1e-15  # the transform cannot tell a probability below this from 0
_STEP = 1e-20
_SMALLEST_TRANSFORM = 8


def moments(question: Question, marks: Sequence[Marks]) -> Floats:
    """`[number, slot, 2]`: each number's mean and mean square."""
    return _for_each(question, marks, _moments)


def distributions(question: Question, marks: Sequence[Marks]) -> Floats:
    """`[number, slot, k]`: the probability that each count is k."""
    return _for_each(question, marks, _distribution)


def chances_of_none(question: Question, marks: Sequence[Marks]) -> Floats:
    """`[number, slot]`: the probability that each count is 0."""
    return _for_each(question, marks, _chance_of_none)[..., 0]


def profiles(question: Question, marks: Sequence[Marks]) -> Floats:
    """`[number, slot, 3]`: each count's mean, its mean square and the probability that it is 0."""
    return np.concatenate([moments(question, marks), chances_of_none(question, marks)[..., None].clip(0, 1)], axis=-1)


def joint_chance(question: Question, has: Sequence[Marks], lacks: Sequence[Marks]) -> Floats:
    """`[slot]`: P(some of each of `has`, and none of `lacks`), by inclusion and exclusion."""
    subsets = [subset for size in range(len(has) + 1) for subset in combinations(has, size) if subset or lacks]
    none = chances_of_none(question, [Marks.joined([*subset, *lacks], np.maximum) for subset in subsets])
    signs = np.array([(-1) ** len(subset) for subset in subsets])
    empty_subset = 0 if lacks else 1  # having none of nothing is certain, and was left out above
    return (empty_subset + signs @ none).clip(0, 1)


def _for_each(question: Question, marks: Sequence[Marks], measure: Callable[[Observation, Marks], Floats]) -> Floats:
    """`[number, slot, ...]`: a measure of each set of marks. Those of one count share their observations."""
    result = np.full((len(marks), question.n_slots, 1), np.nan)
    for count in dict.fromkeys(counted for counted, _ in marks):
        places = [place for place, (counted, _) in enumerate(marks) if counted == count]
        types = [kin for place in places for kin in marks[place].weights]

        def measure_all(observation: Observation, places: list[int] = places) -> list[Floats]:
            return [measure(observation, marks[place]) for place in places]

        for slots, measured in observe(question, count, types, measure_all):
            width = max(values.shape[-1] for values in measured)
            limits.require_memory(16 * result[..., 0].size * width, "The distributions", "Ask for fewer kin or ages.")
            result = widened(result, width)
            for place, values in zip(places, measured, strict=True):
                result[place, slots, : values.shape[-1]] = values
    return np.where(np.isnan(result[..., :1]), np.nan, result)


def _chance_of_none(observation: Observation, marks: Marks) -> Floats:
    """P(X = 0) = G(0), where every counted relative has the mark 1 + 1 * -1."""
    return 1 + observation.evaluate(marks.weights, np.array([-1 + 0j])).real


def _moments(observation: Observation, marks: Marks) -> Floats:
    """E[exp(i h X)] - 1 = i h E[X] - h^2 E[X^2] / 2, to all digits when h is tiny.

    A relative of weight w has the mark exp(i h w), which is 1 + i h w - (h w)^2 / 2 to the same order.
    """
    mark_less_one = {kin: _STEP * weight * (1j - _STEP * weight / 2) for kin, weight in marks.weights.items()}
    value = observation.evaluate(mark_less_one, np.ones(1, dtype=complex))[:, 0]
    mean, mean_square = value.imag / _STEP, -2 * value.real / _STEP**2
    return np.stack([mean, mean_square], axis=-1) + 0.0  # adding 0 turns -0 into 0


def _distribution(observation: Observation, marks: Marks) -> Floats:
    """Transform the values at the roots of unity, doubling their number until nothing wraps round.

    Probability beyond a transform of size K lowers its mean by at least K times that probability. So the gap to
    the true mean bounds the tail.
    """
    mean, mean_square = _moments(observation, marks).T
    has_focal = ~np.isnan(mean)
    if not (mean > 0).any():
        return np.where(has_focal, 1.0, np.nan)[:, None]
    _require_transform((mean_square[mean > 0] / mean[mean > 0]).max())  # some count is at least this large

    size = _SMALLEST_TRANSFORM
    values = np.zeros((len(mean), size // 2 + 1), dtype=complex)  # the other half of the roots are their conjugates
    new_roots = np.arange(1, size // 2 + 1)
    while True:
        values[:, new_roots] = observation.evaluate(marks.weights, np.expm1(-2j * np.pi * new_roots / size))
        probabilities = np.fft.irfft(values, size)
        if (mean - probabilities @ np.arange(size))[has_focal].max() <= TAIL * size:
            break
        size *= 2
        _require_transform(size)
        at_even_roots, values = values, np.zeros((len(mean), size // 2 + 1), dtype=complex)
        values[:, ::2], new_roots = at_even_roots, np.arange(1, size // 2, 2)

    probabilities[:, 0] += 1  # the values were those of the generating function minus 1
    probabilities[probabilities < NOISE * mean.clip(max=1)[:, None]] = 0
    largest = np.flatnonzero((probabilities > 0).any(axis=0))[-1]
    return probabilities[:, : largest + 1].clip(max=1)


def _require_transform(size: float) -> None:
    limits.require_at_most(size, limits.KIN_COUNT, "Kin of one Focal in the tail", "Ask for closer kin.")
