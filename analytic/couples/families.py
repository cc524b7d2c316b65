"""The value of a marked family with couples, put together from the futures and the pasts of its people.

Focal's own life is a past, which runs up to the time at which Focal is seen. A newborn's parents are a couple or two
single people. For singles, the mother's value is joined with the father's.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from analytic.couples.futures import FutureOfParents, Futures, FutureWork, PresentPartners, follow_backwards
from analytic.couples.pasts import (
    AroundPerson,
    FormerPartners,
    PastOfCouples,
    Pasts,
    follow_couples_forwards,
    follow_forwards,
    pass_on_by_couples,
)
from analytic.couples.steps import Cohorts, CoupleSteps, KeptValues, OwnMarks, Values
from analytic.lanes import N_LANES
from analytic.marked_family import Ancestor, Branch, MarkedFamily
from analytic.observation import Background, Observation, Times, ValuesAtBirth
from kinsim import limits
from kinsim.arrays import Complexes, Floats, divide
from kinsim.questions import Question
from kinsim.questions.reporting import Reporting
from kinsim.rates.one_step.couples import by_his_age, of_her_partner
from kinsim.sexes import FEMALE, MALE
from kinsim.statuses import N_SINGLE, NEVER_PARTNERED, PARTNERED, STATUSES
from kinsim.threads import stop_if_abandoned
from kinsim.vocabulary.paths import KinPath

_SEXES = (FEMALE, MALE)


def _empty(n_axes: int) -> Complexes:
    return np.empty((0,) * n_axes + (N_LANES,), dtype=complex)


_NOTHING_KEPT = KeptValues(0, 0, _empty(4))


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


class FamilyValues:
    """At one block of points, whose `factors` are `[age of the marked person, lane]`, or have one row for all.

    Someone without marked kin has a value in proportion to the factor. `linear` holds those, for the factor 1.
    """

    def __init__(self, seen: Observation, factors: Complexes, linear: "FamilyValues | None" = None) -> None:
        assert isinstance(seen.background, CoupleBackground)
        self._seen, self._background, self._factors, self._linear = seen, seen.background, factors, linear
        self._couples, self._end, self._n_ages = seen.background.couples, seen.n_times - 1, seen.process.n_ages
        self._steps = seen.background.steps._replace(period=seen.rates.period)
        self._branches: dict[Branch, ValuesAtBirth] = {}
        self._inheritances: dict[tuple[Ancestor, Times], Complexes] = {}
        size = 16 * N_LANES * 10 * (seen.n_times + self._n_ages) * self._n_ages * seen.background.n_stages
        limits.require_memory(size, "The exact results", "Ask for closer kin, or let people differ in fewer ways.")

    # Focal

    def value_of_focal(self, family: MarkedFamily) -> Complexes:
        """`[block, slot, lane]`, given that Focal is seen."""
        seen, question = self._seen, self._background.question
        pasts = self.pasts_at_end(family, question.focal_sex, seen.focals_born, self._background.count)
        people = self.people_at_end[..., None]
        if family.focal is not None and family.focal.weights is not None:
            pasts += (pasts + people) * self._marks(family.focal.weights).alive
        ages, is_focal = self._end - seen.births, self.is_focal
        n_focals = people[ages][:, :, is_focal].sum(axis=(1, 2))
        return (pasts[ages][:, :, is_focal].sum(axis=(1, 2)) * divide(1.0, n_focals, otherwise=np.nan))[None]

    @cached_property
    def people_at_end(self) -> Floats:
        """`[age, status, stage]`."""
        return self._couples.people(self._steps.period[-1])

    @property
    def is_focal(self) -> Floats:
        """`[stage]`: whether someone who is in it at the end can be Focal."""
        question, process = self._background.question, self._seen.process
        is_seen = process.in_every_hidden_stage(question.is_seen_in) & (process.sex_of_stage == question.focal_sex)
        return is_seen[: self._background.n_stages]

    def pasts_at_end(
        self, family: MarkedFamily, sex: int, born: Times, count: str, died: Complexes | None = None
    ) -> Complexes:
        """`[age, status, stage, lane]`: of the people at the centre of such a family. It adds to any `Pasts.died`."""
        person, couples = self.centre_of(family), self._couples
        partner = person.partners[sex]
        children = self._children(person.children[sex], self._seen.children_born(born))
        former = self._former_partners(partner, 1 - sex, born, count)
        has_past = partner is not None and (any(partner.children) or any(partner.parents))
        pasts = Pasts(
            passed_on=_empty(2),
            available=self._zeros_by_time(self._n_ages) if has_past else _empty(3),
            died=_empty(3) if died is None else died,
            singles_at_end=self._zeros(self._n_ages, N_SINGLE),
            pairs_at_end=self._zeros(self._n_ages, len(couples.gaps))[:, :, :-1].copy(),
        )
        every_union = partner is not None or self._background.question.states.tells_statuses
        people = self._cohorts(sex, born, self._n_ages, every_union)
        around = AroundPerson(self._inherited(family.parents, born), children, former, _NOTHING_KEPT)
        self._forwards(people, around, self._end, pasts)

        pairs = pasts.pairs_at_end
        if has_past:
            both = [pasts.available, self._available(partner, 1 - sex, born.widened(couples.widest_gap))]
            past = PastOfCouples(both[sex], both[1 - sex], children)
            follow_couples_forwards(self._steps, people, past, self._scratch("couple", 2), pairs)
        if partner is not None:
            marks = self._marks(partner.weights).alive[:, PARTNERED]
            of_partner = of_her_partner(marks[:, -1:], couples.gaps) if sex == FEMALE else marks[:, None, :-1]
            pairs = pairs + (pairs + couples.at_start.pairs[self._steps.period[-1], ..., None]) * of_partner

        at_end = self._zeros(self._n_ages, len(STATUSES))
        at_end[:, :N_SINGLE] = pasts.singles_at_end
        if sex == FEMALE:
            at_end[:, PARTNERED, :-1] = pairs.sum(axis=1)
        else:
            at_end[:, PARTNERED, -1] = by_his_age(pairs.sum(axis=2), couples.gaps)
        return at_end

    @staticmethod
    def centre_of(family: MarkedFamily) -> Branch:
        return (family.focal or Branch(None, (None, None), (None, None)))._replace(parents=(family.parents,) * 2)

    def _former_partners(self, partner: Branch | None, sex: int, born: Times, count: str) -> FormerPartners:
        """Those who are `lost` die in the union. Those `ever_born` may be alive or dead."""
        if partner is None or count not in ("lost", "ever_born"):
            return FormerPartners(False, False, self._marks(None), _NOTHING_KEPT)
        born = self._seen.births_that_matter(partner).within(born.widened(self._couples.widest_gap))
        if_alive = self._kept("former", born, 0, self._n_ages)
        self._backwards(partner.weights, None, None, sex, born, 0, Futures(_empty(2), _NOTHING_KEPT, if_alive))
        return FormerPartners(True, count == "ever_born", self._marks(partner.weights), if_alive)

    # Down the branches, and across

    def _children(self, branch: Branch | None, born: Times) -> Complexes:
        """`[time, parent's stage, lane]`: the value of a newborn child."""
        if branch is None:
            return self._zeros_by_time()
        at_birth = self._value_at_birth(branch, born.within(Times(1, self._end)))
        return self._newborn @ at_birth

    @cached_property
    def _newborn(self) -> Floats:
        """`[time of birth, parent's stage, child's stage]`."""
        return self._background.newborn[self._periods_of_births]

    @cached_property
    def _periods_of_births(self) -> Floats:
        return np.append(0, self._steps.period[:-1])

    def _value_at_birth(self, branch: Branch, born: Times) -> Complexes:
        """`[time, stage, lane]`, at least at these times."""
        if self._linear is not None and not any((*branch.children, *branch.partners)):
            return self._linear._value_at_birth(branch, born) * self._factors[0]
        if branch not in self._branches:
            nothing_yet = ValuesAtBirth(self._zeros_by_time(), np.zeros(self._seen.n_times, dtype=bool))
            self._branches.setdefault(branch, nothing_yet)
        values, is_known = known = self._branches[branch]
        born = known.missing(born.within(self._seen.births_that_matter(branch)))
        if not born.is_empty:
            futures = Futures(values, _NOTHING_KEPT, _NOTHING_KEPT)
            for sex in _SEXES:
                children = self._children(branch.children[sex], self._seen.children_born(born))
                partners = self._present_partners(branch.partners[sex], 1 - sex, born)
                self._backwards(branch.weights, children, partners, sex, born, born.first, futures)
            is_known[born.rows] = True
        return values

    def _present_partners(self, partner: Branch | None, sex: int, others_born: Times) -> PresentPartners | None:
        if partner is None:
            return None
        has_past = any(partner.children) or any(partner.parents)
        pasts = self._available(partner, sex, others_born.widened(self._couples.widest_gap)) if has_past else _empty(3)
        return PresentPartners(self._marks(partner.weights).alive, pasts)

    def _available(self, partner: Branch | None, sex: int, born: Times) -> Complexes:
        """The `Pasts.available` of people who become such a partner."""
        assert partner is not None
        born = born.within(self._seen.births_that_matter(partner))
        around = self._around(partner.parents[sex], partner.children[sex], born)
        pasts = Pasts(_empty(2), self._zeros_by_time(self._n_ages), _empty(3), _empty(3), _empty(3))
        self._forwards(self._cohorts(sex, born, self._n_ages, every_union=True), around, self._end, pasts)
        return pasts.available

    # Up to the parents

    def _around(self, parents: Ancestor | None, children: Branch | None, born: Times) -> AroundPerson:
        no_former_partners = self._former_partners(None, FEMALE, born, "living")
        children_born = self._seen.children_born(born)
        return AroundPerson(
            self._inherited(parents, born), self._children(children, children_born), no_former_partners, _NOTHING_KEPT
        )

    def _inherited(self, parents: Ancestor | None, born: Times) -> Complexes:
        """`[time, stage, lane]`: what a newborn inherits from these parents, times its share of the population."""
        if parents is None:
            return self._zeros_by_time()
        matter = self._seen.births_that_matter(parents)
        born = born.within(self._seen.children_born(matter)).within(Times(1, self._end))
        if born.is_empty:
            return self._zeros_by_time()
        if (parents, born) not in self._inheritances:
            parents_born = self._seen.parents_born(born).within(matter.widened(self._couples.widest_gap))
            by_singles, by_couples = self._passed_on(parents, parents_born, born)
            single_births = self._background.single_births[self._periods_of_births, :, None]
            of_father = by_singles[:, -1:] * divide(1.0, single_births[:, -1:])
            by_mothers = (by_singles + (by_singles + single_births) * of_father + by_couples)[:, :-1]
            growth = self._couples.growth[self._periods_of_births, None, None]
            self._inheritances[parents, born] = self._newborn[:, :-1].swapaxes(1, 2) @ by_mothers / growth
        return self._inheritances[parents, born]

    def _passed_on(self, parents: Ancestor, born: Times, next_born: Times) -> tuple[Complexes, Complexes]:
        """`[time, parent's stage, lane]`: by single parents and by couples, summed over the children of a time."""
        children_born, first_time = self._seen.children_born(born), next_born.first - 1
        younger_born = Times(next_born.first, children_born.last)
        # All that the passes need comes first, because finding it uses the same scratch arrays as they do.
        around = [self._around(parents.parents[sex], parents.older[sex], born) for sex in _SEXES]
        younger = [self._children(branch, younger_born) for branch in (*parents.younger, parents.younger_full)]
        older_full = self._children(parents.older_full, children_born)
        partners = [self._present_partners(parents.partners[sex], 1 - sex, born) for sex in _SEXES]

        n_fertile_ages = self._seen.process.fertile_ages.stop
        n_ages, every_union = self._reach(parents.weights, parents.partners)
        n_union_ages = self._n_ages if every_union else n_fertile_ages
        futures = Futures(
            at_birth=_empty(2),
            after_birth=self._kept("after birth", born, first_time, n_fertile_ages),
            if_alive=self._kept("if alive", born, first_time, min(n_ages, n_union_ages + self._couples.widest_gap)),
        )
        available = self._zeros_by_time(n_fertile_ages + self._couples.widest_gap)
        pasts = Pasts(self._zeros_by_time(), available, _empty(3), _empty(3), _empty(3))
        for sex in _SEXES:
            self._backwards(parents.weights, younger[sex], partners[sex], sex, born, first_time, futures, n_ages)
            people = self._cohorts(sex, born, n_fertile_ages, every_union=False)
            self._forwards(people, around[sex]._replace(after_birth=futures.after_birth), next_born.last, pasts)

        by_couples, women = self._zeros_by_time(), self._cohorts(FEMALE, born, n_fertile_ages, every_union=False)
        past = PastOfCouples(available, available, older_full)
        future = FutureOfParents(self._marks(parents.weights), futures.if_alive, younger[-1], n_union_ages)
        work = self._scratch("couple", self._n_ages + 3)
        pass_on_by_couples(self._steps, women, past, future, first_time, next_born.last, work, by_couples)
        return pasts.passed_on, by_couples

    # Running the recursions

    def _marks(self, weights: bytes | None) -> OwnMarks:
        if weights is None:
            return self._no_marks
        alive, dead = self._background.weights_by_state(weights, self._seen.end)
        return OwnMarks(alive * self._factors[:, None, None], dead, self._factors[0], self._seen.dead_from)

    @cached_property
    def _no_marks(self) -> OwnMarks:
        alive = self._zeros(self._n_ages, len(STATUSES))
        return OwnMarks(alive, self._background.no_weight[None], self._factors[0], self._seen.n_times)

    def _reach(self, weights: bytes | None, partners: Sequence[object]) -> tuple[int, bool]:
        """How many ages bear on the value of such people, and whether their unions do at all of those."""
        has_partners, is_marked = any(partner is not None for partner in partners), weights is not None
        every_union = has_partners or (is_marked and self._background.question.states.tells_statuses)
        return self._n_ages if is_marked or has_partners else self._seen.process.fertile_ages.stop, every_union

    def _cohorts(self, sex: int, born: Times, n_ages: int, every_union: bool) -> Cohorts:
        return Cohorts(sex, *born, n_ages, n_ages if every_union else self._n_fertile_ages[sex])

    @cached_property
    def _n_fertile_ages(self) -> list[int]:
        """By sex."""
        process = self._seen.process
        births = process.by_sex(process.event).sum(axis=(0, 3))
        return [int(np.flatnonzero(by_age)[-1]) + 1 for by_age in births.T]

    def _backwards(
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
        own_ages, every_union = self._reach(weights, [partners])
        people = self._cohorts(sex, born, max(n_ages, own_ages), every_union)
        lasting, lasting_later = (self._scratch(name, len(self._couples.gaps)) for name in ("lasting", "lasting later"))
        chances = np.empty(self._background.n_stages)
        work = FutureWork(*self._values(), lasting, lasting_later, self._scratch("pairing", 2), chances)
        partners = partners or PresentPartners(self._no_marks.alive, _empty(3))
        children = self._zeros_by_time() if children is None else children
        follow_backwards(self._steps, people, self._marks(weights), partners, children, first_time, work, futures)

    def _forwards(self, people: Cohorts, around: AroundPerson, until: int, pasts: Pasts) -> None:
        stop_if_abandoned()
        follow_forwards(self._steps, people, around, until, *self._values(), pasts)

    def _values(self) -> tuple[Values, Values]:
        n_gaps = len(self._couples.gaps)
        now, later = (
            Values(self._scratch(f"singles {name}", N_SINGLE), self._scratch(name, n_gaps)) for name in ("now", "later")
        )
        return now, later

    def _kept(self, name: str, born: Times, first_time: int, n_ages: int) -> KeptValues:
        n_cohorts = max(born.last - born.first + 1, 0)
        return KeptValues(born.first, first_time, self._scratch(name, n_cohorts, n_ages, N_SINGLE))

    def _scratch(self, name: str, *shape: int) -> Complexes:
        """`[*shape, stage, lane]`."""
        return self._background.scratch(name, *shape, self._background.n_stages)

    def _zeros(self, *shape: int) -> Complexes:
        return np.zeros((*shape, self._background.n_stages, N_LANES), dtype=complex)

    def _zeros_by_time(self, *shape: int) -> Complexes:
        return self._zeros(self._seen.n_times, *shape)
