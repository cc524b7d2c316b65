"""Moments, whole distributions and joint events, each from the generating function at a few points."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from analytic.generating import Observation, observe
from kinsim import limits
from kinsim.arrays import Floats, widened
from kinsim.vocabulary.question import Marks, Question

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
    at_zero = np.array([-1 + 0j])
    return _for_each(question, marks, lambda seen, each: 1 + seen.evaluate(each.weights, at_zero).real)[..., 0]


def joint_chance(question: Question, has: Sequence[Marks], lacks: Sequence[Marks]) -> Floats:
    """`[slot]`: P(some of each of `has`, and none of `lacks`), by inclusion and exclusion."""
    subsets = [subset for size in range(len(has) + 1) for subset in combinations(has, size) if subset or lacks]
    none = chances_of_none(question, [combined([*subset, *lacks], np.maximum) for subset in subsets])
    return ((not lacks) + np.array([(-1) ** len(subset) for subset in subsets]) @ none).clip(0, 1)


def combined(marks: Sequence[Marks], operation: np.ufunc) -> Marks:
    """One set of marks from several, with their weights added or otherwise combined."""
    weights = dict(marks[0].weights)
    for other in marks[1:]:
        weights |= {kin: operation(weights.get(kin, 0.0), each) for kin, each in other.weights.items()}
    return Marks(marks[0].counted, weights)


def _for_each(question: Question, marks: Sequence[Marks], measure: Callable[[Observation, Marks], Floats]) -> Floats:
    result = np.full((len(marks), question.n_slots, 1), np.nan)
    for count in dict.fromkeys(each.counted for each in marks):
        places = [place for place, each in enumerate(marks) if each.counted == count]
        types = [kin for place in places for kin in marks[place].weights]

        def measure_all(seen: Observation, places: list[int] = places) -> list[Floats]:
            return [measure(seen, marks[place]) for place in places]

        for slots, found in observe(question, count, types, measure_all):
            width = max(values.shape[-1] for values in found)
            limits.require_memory(16 * result[..., 0].size * width, "The distributions", "Ask for fewer kin or ages.")
            result = widened(result, width)
            for place, values in zip(places, found, strict=True):
                result[place, slots, : values.shape[-1]] = values
    return np.where(np.isnan(result[..., :1]), np.nan, result)


def _moments(seen: Observation, marks: Marks) -> Floats:
    """E[exp(i h X)] - 1 = i h E[X] - h^2 E[X^2] / 2, to all digits when h is tiny."""
    weights = {kin: _STEP * each * (1j - _STEP * each / 2) for kin, each in marks.weights.items()}
    value = seen.evaluate(weights, np.ones(1, dtype=complex))[:, 0]
    return np.stack([value.imag / _STEP, -2 * value.real / _STEP**2], axis=-1) + 0.0


def _require_transform(size: float) -> None:
    limits.require_at_most(size, limits.KIN_COUNT, "Kin of one woman in the tail", "Ask for closer kin.")


def _distribution(seen: Observation, marks: Marks) -> Floats:
    """Transform the values at the roots of unity, doubling their number until nothing wraps round.

    Probability beyond a transform of size K lowers its mean by at least K times that probability. So the gap to
    the true mean bounds the tail.
    """
    mean, mean_square = _moments(seen, marks).T
    known = ~np.isnan(mean)
    if not (mean > 0).any():
        return np.where(known, 1.0, np.nan)[:, None]
    _require_transform((mean_square[mean > 0] / mean[mean > 0]).max())  # some count is at least this large
    size = _SMALLEST_TRANSFORM
    values = np.zeros((len(mean), size // 2 + 1), dtype=complex)
    fresh = np.arange(1, size // 2 + 1)
    while True:
        values[:, fresh] = seen.evaluate(marks.weights, np.expm1(-2j * np.pi * fresh / size))
        changes = np.fft.irfft(values, size)
        if (mean - changes @ np.arange(size))[known].max() <= TAIL * size:
            break
        size *= 2
        _require_transform(size)
        earlier, values = values, np.zeros((len(mean), size // 2 + 1), dtype=complex)
        values[:, ::2], fresh = earlier, np.arange(1, size // 2, 2)
    changes[:, 0] += 1
    changes[changes < NOISE * mean.clip(max=1)[:, None]] = 0
    return changes[:, : np.flatnonzero((changes > 0).any(axis=0))[-1] + 1].clip(max=1)
