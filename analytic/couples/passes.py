"""What the passes with couples need, and how one is run: the weights, the marks, and the room to work in."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from analytic.couples.futures import Futures, FutureWork, PresentPartners, follow_backwards
from analytic.couples.pasts import (
    AroundPerson,
    Pasts,
    follow_forwards,
)
from analytic.couples.steps import Cohorts, CoupleSteps, KeptValues, OwnMarks, Values
from analytic.lanes import N_LANES
from analytic.observation import BYTES_PER_VALUE, Background, Observation, Times
from kinsim import limits
from kinsim.arrays import Complexes
from kinsim.questions import Question
from kinsim.questions.reporting import Reporting
from kinsim.statuses import N_SINGLE, NEVER_PARTNERED, PARTNERED, STATUSES
from kinsim.threads import stop_if_abandoned
from kinsim.vocabulary.paths import KinPath


class CoupleBackground(Background):
    """The weights of the living are by status too: `[age, status, stage, lane]`."""

    def __init__(self, question: Question, count: str, paths: Sequence[KinPath]) -> None:
        super().__init__(question, count, paths)
        assert question.projection.couples is not None
        self.couples = couples = question.projection.couples
        self.n_stages = couples.mens_stage + 1
        alone, together = (couples.of_status(self.process, status) for status in (NEVER_PARTNERED, PARTNERED))
        self.by_status = [
            (Reporting(question, status), together if status == PARTNERED else alone) for status in range(len(STATUSES))
        ]
        first_union_age = couples.by_sex(couples.available).any(axis=0).argmax(axis=0)
        process = self.process
        self.steps = CoupleSteps(
            self.rates.period, couples, process.survival, self.rates.stage_after_event, process.moves, first_union_age
        )
        # [period, parent's stage, child's stage]. They do not depend on the parent's age.
        self.newborn = np.zeros((process.n_periods, self.n_stages, self.n_stages))
        self.newborn[:, process.newborn.source, process.newborn.target] = process.newborn.values[:, 0]
        self.single_births = np.einsum("pask,pak->pk", couples.at_start.singles, couples.single_event)

    def _weights_by_state(self, reported: Complexes, time: int) -> tuple[Complexes, Complexes]:
        by_status = [self._if_alive(reported, time, *each)[:, : self.n_stages] for each in self.by_status]
        return np.stack(by_status, axis=1), self._if_dead(reported)


class Passes:
    """Those of one observation, at one block of points. `factors` are as for `FamilyValues`."""

    def __init__(self, seen: Observation, background: CoupleBackground, factors: Complexes) -> None:
        self._seen, self._background, self._factors = seen, background, factors
        self._couples, self._n_ages = background.couples, seen.process.n_ages
        self.steps = background.steps._replace(period=seen.rates.period)
        size = 10 * BYTES_PER_VALUE * (seen.n_times + self._n_ages) * self._n_ages * background.n_stages
        limits.require_memory(size, "The exact results", "Ask for closer kin, or let people differ in fewer ways.")

    def marks(self, weights: bytes | None) -> OwnMarks:
        if weights is None:
            return self._no_marks
        alive, dead = self._background.weights_by_state(weights, self._seen.end)
        return OwnMarks(alive * self._factors[:, None, None], dead, self._factors[0], self._seen.dead_from)

    @cached_property
    def _no_marks(self) -> OwnMarks:
        alive = self.zeros(self._n_ages, len(STATUSES))
        return OwnMarks(alive, self._background.no_weight[None], self._factors[0], self._seen.n_times)

    def reach(self, weights: bytes | None, partners: Sequence[object]) -> tuple[int, bool]:
        """How many ages bear on the value of such people, and whether their unions do at all of those."""
        has_partners, is_marked = any(partner is not None for partner in partners), weights is not None
        every_union = has_partners or (is_marked and self._background.question.states.tells_statuses)
        return self._n_ages if is_marked or has_partners else self._seen.process.fertile_ages.stop, every_union

    def cohorts(self, sex: int, born: Times, n_ages: int, every_union: bool) -> Cohorts:
        return Cohorts(sex, *born, n_ages, n_ages if every_union else self._n_fertile_ages[sex])

    @cached_property
    def _n_fertile_ages(self) -> list[int]:
        """By sex."""
        process = self._seen.process
        births = process.by_sex(process.event).sum(axis=(0, 3))
        return [int(np.flatnonzero(by_age)[-1]) + 1 for by_age in births.T]

    def backwards(
        self,
        weights: bytes | None,
        children: Complexes | None,
        partners: PresentPartners | None,
        sex: int,
        born: Times,
        first_time: int,
        futures: Futures,
        n_ages: int = 0,
    ) -> None:
        stop_if_abandoned()
        own_ages, every_union = self.reach(weights, [partners])
        people = self.cohorts(sex, born, max(n_ages, own_ages), every_union)
        lasting, lasting_later = (self.scratch(name, len(self._couples.gaps)) for name in ("lasting", "lasting later"))
        chances = np.empty(self._background.n_stages)
        work = FutureWork(*self._values(), lasting, lasting_later, self.scratch("pairing", 2), chances)
        partners = partners or PresentPartners(self._no_marks.alive)
        children = self.zeros_by_time() if children is None else children
        follow_backwards(self.steps, people, self.marks(weights), partners, children, first_time, work, futures)

    def forwards(self, people: Cohorts, around: AroundPerson, until: int, pasts: Pasts) -> None:
        stop_if_abandoned()
        follow_forwards(self.steps, people, around, until, *self._values(), pasts)

    def _values(self) -> tuple[Values, Values]:
        n_gaps = len(self._couples.gaps)
        now, later = (
            Values(self.scratch(f"singles {name}", N_SINGLE), self.scratch(name, n_gaps)) for name in ("now", "later")
        )
        return now, later

    def kept(self, name: str, born: Times, first_time: int, n_ages: int) -> KeptValues:
        n_cohorts = max(born.last - born.first + 1, 0)
        return KeptValues(born.first, first_time, self.scratch(name, n_cohorts, n_ages, N_SINGLE))

    def scratch(self, name: str, *shape: int) -> Complexes:
        """`[*shape, stage, lane]`."""
        return self._background.scratch(name, *shape, self._background.n_stages)

    def zeros(self, *shape: int) -> Complexes:
        return np.zeros((*shape, self._background.n_stages, N_LANES), dtype=complex)

    def zeros_by_time(self, *shape: int) -> Complexes:
        return self.zeros(self._seen.n_times, *shape)
