"""The exact mean kin with couples, by age and stage.

Every relative of Focal's has Focal for a relative, along the reversed path. So the mean number of kin in a state is the
number of people in that state, times the mean number of Focals whom each of them has, over the number of Focals.
`FamilyValues` gives the first two for all states at once, if Focals have a mark so small that products of two vanish.
The real and the imaginary part of each lane serve one age of Focal each.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from analytic.couples.families import FamilyValues
from analytic.couples.passes import CoupleBackground
from analytic.lanes import N_LANES
from analytic.marked_family import MarkedFamily, marked_family
from analytic.observation import Observation, Times, slots_seen_together
from kinsim import limits
from kinsim.arrays import Floats, Integers, divide
from kinsim.progress import progress_bar
from kinsim.questions import Marks, Question
from kinsim.sexes import FEMALE, MALE
from kinsim.threads import available_cores, in_threads
from kinsim.vocabulary.paths import FOCAL, KinPath

_MARK = 1e-50
_SMALLEST_MEAN = 1e-40  # anything less is what a product of two marks leaves
_SLOTS_AT_ONCE = 2 * N_LANES


def means_with_couples(question: Question) -> dict[tuple[KinPath, str], Floats]:
    """`[slot, state]`, for each of the question's paths and counts."""
    cells = list(product(question.paths, question.counts))
    limits.require_memory(
        8 * len(cells) * question.n_slots * question.states.size, "The exact means", "Ask for fewer kin."
    )
    means = {cell: np.full((question.n_slots, question.states.size), np.nan) for cell in cells}
    background = CoupleBackground(question, "living", question.paths)
    is_focal = question.states.stages_named(None, question.focal_sex) & np.resize(
        question.is_seen_in, question.states.n_stages
    )
    marks = np.tile(1.0 * is_focal, question.states.n_ages)
    families = {
        path: marked_family(Marks("living", {path.reversed(): marks}), np.sign, question.rates)
        for path in question.paths
    }

    def fill(slots: Integers) -> None:
        focals = _MarkedFocals(background, slots)
        for path, count in cells:
            means[path, count][slots] = focals.themselves() if path == FOCAL else focals.kin(families[path], count)

    batches = list(_batches(question))
    with progress_bar(len(batches), "Exact means") as bar:
        for _ in in_threads(fill, batches, available_cores()):
            bar.update()
    return means


def _batches(question: Question) -> Iterator[Integers]:
    """Of slots that are seen at one time, and are of different ages."""
    for slots in slots_seen_together(question, "living"):
        slots = slots[question.chance_seen[slots] > 0]
        for lives in np.unique(slots // len(question.ages)) if not question.rates.is_changing else [None]:
            of_one = slots if lives is None else slots[slots // len(question.ages) == lives]
            yield from (of_one[first : first + _SLOTS_AT_ONCE] for first in range(0, len(of_one), _SLOTS_AT_ONCE))


class _MarkedFocals:
    """Those of a few slots. Results are `[slot, reported state]`."""

    def __init__(self, background: CoupleBackground, slots: Integers) -> None:
        self._background, self._seen = background, Observation(background, slots, only_on_focals=True)
        self._ages, self._places = background.question.slot_ages[slots], np.arange(len(slots))
        marks = np.zeros((background.process.n_ages, _SLOTS_AT_ONCE))
        marks[self._ages, self._places] = _MARK
        self._values = FamilyValues(self._seen, marks.view(complex))
        self._focals = (self._values.people_at_end * self._values.is_focal)[self._ages]

    def themselves(self) -> Floats:
        people = np.zeros((*self._values.people_at_end.shape, len(self._ages)))
        people[self._ages, ..., self._places] = self._focals
        return self._per_focal(self._living(people))

    def kin(self, family: MarkedFamily, count: str) -> Floats:
        """`family` is that of the relative, in which Focals are marked."""
        seen, values, has_dead = self._seen, self._values, count in ("lost", "ever_born")
        born = seen.births_that_matter(values.centre_of(family))
        born = born if has_dead else born.within(Times(seen.n_times - seen.process.n_ages, seen.n_times))
        n_times = seen.n_times if has_dead else 0
        died = np.zeros((n_times, seen.process.n_ages, self._background.n_stages, N_LANES), complex)
        at_end = sum(values.pasts_at_end(family, sex, born, count, died) for sex in (FEMALE, MALE))
        people = np.asarray(at_end).view(float)[..., self._places]
        pairs = self._living(people, dying=count == "deaths") * (count != "lost")
        if has_dead:
            pairs = pairs + self._dead(died.view(float), seen.births if count == "lost" else 0 * seen.births)
        means = self._per_focal(pairs) / _MARK
        return np.where(means < _SMALLEST_MEAN, 0.0, means)

    def _by_state(self, people: Floats) -> Floats:
        """From `[age, stage, slot]` to `[state of the process, slot]`."""
        n_missing = self._seen.process.n_stages - people.shape[1]
        return np.pad(people, [(0, 0), (0, n_missing), (0, 0)]).reshape(-1, people.shape[-1])

    def _living(self, people: Floats, dying: bool = False) -> Floats:
        """From `[age, status, stage, slot]` to `[reported state, slot]`: all, or those who die in the next step."""
        time, reported = self._seen.end, []
        for status, (reporting, process) in enumerate(self._background.by_status):
            by_state = self._by_state(people[:, status])
            reported.append(
                reporting.dead(time) @ (process.step(time).dying @ by_state) if dying else reporting.living @ by_state
            )
        return np.sum(reported, axis=0)

    def _dead(self, died: Floats, counted_from: Integers) -> Floats:
        """From `[time, age, stage, slot]`, as shares of the people of each time, to shares of those at the end."""
        seen, (reporting, _), total = self._seen, self._background.by_status[0], np.zeros(1)
        for time in range(counted_from.min(), seen.n_times - 1):
            dying = self._by_state(died[time][..., self._places]) * (time >= counted_from)
            total = total + reporting.dead(seen.end - (seen.n_times - 1 - time)) @ dying
            total = total / self._background.couples.growth[seen.rates.period[time]]
        return total + np.zeros((self._background.question.states.size, 1))

    def _per_focal(self, pairs: Floats) -> Floats:
        return divide(pairs, self._focals.sum(axis=(1, 2)), otherwise=np.nan).T
