"""The value of a marked family with couples, put together from the futures and the pasts of its people.

Focal's own life is a past, which runs up to the time at which Focal is seen. A newborn's parents are a couple or two
single people. For singles, the mother's value is joined with the father's.
"""

from functools import cached_property

import numpy as np

from analytic.couples.futures import FutureOfParents, Futures, PresentPartners
from analytic.couples.passes import CoupleBackground, Passes
from analytic.couples.pasts import (
    AroundPerson,
    FormerPartners,
    PastOfCouples,
    Pasts,
    follow_couples_forwards,
    pass_on_by_couples,
)
from analytic.couples.steps import NOTHING_KEPT, not_wanted
from analytic.marked_family import Ancestor, Branch, MarkedFamily
from analytic.observation import Observation, Times, ValuesAtBirth
from kinsim.arrays import Complexes, Floats, divide
from kinsim.rates.one_step.couples import by_his_age, of_her_partner
from kinsim.sexes import FEMALE, MALE
from kinsim.statuses import N_SINGLE, PARTNERED, STATUSES

_SEXES = (FEMALE, MALE)


class FamilyValues:
    """At one block of points, whose `factors` are `[age of the marked person, lane]`, or have one row for all.

    Someone without marked kin has a value in proportion to the factor. `linear` holds those, for the factor 1.
    """

    def __init__(self, seen: Observation, factors: Complexes, linear: "FamilyValues | None" = None) -> None:
        assert isinstance(seen.background, CoupleBackground)
        self._seen, self._background, self._factors, self._linear = seen, seen.background, factors, linear
        self._couples, self._end, self._n_ages = seen.background.couples, seen.n_times - 1, seen.process.n_ages
        self._passes = Passes(seen, seen.background, factors)
        self._steps = self._passes.steps
        self._branches: dict[Branch, ValuesAtBirth] = {}
        self._inheritances: dict[tuple[Ancestor, Times], Complexes] = {}

    # Focal

    def value_of_focal(self, family: MarkedFamily) -> Complexes:
        """`[block, slot, lane]`, given that Focal is seen."""
        seen, question = self._seen, self._background.question
        pasts = self.pasts_at_end(family, question.focal_sex, seen.focals_born, self._background.count, not_wanted(3))
        people = self.people_at_end[..., None]
        if family.focal is not None and family.focal.weights is not None:
            pasts += (pasts + people) * self._passes.marks(family.focal.weights).alive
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

    def pasts_at_end(self, family: MarkedFamily, sex: int, born: Times, count: str, died: Complexes) -> Complexes:
        """`[age, status, stage, lane]`: of the people at the centre of such a family. It adds to any `Pasts.died`."""
        person, couples = self.centre_of(family), self._couples
        partner = person.partners[sex]
        children = self._children(person.children[sex], self._seen.children_born(born))
        former = self._former_partners(partner, 1 - sex, born, count)
        has_past = partner is not None and partner.has_marked_past
        pasts = Pasts(
            available=self._passes.zeros_by_time(self._n_ages) if has_past else not_wanted(3),
            died=died,
            singles_at_end=self._passes.zeros(self._n_ages, N_SINGLE),
            pairs_at_end=self._passes.zeros(self._n_ages, len(couples.gaps))[:, :, :-1].copy(),
        )
        every_union = partner is not None or self._background.question.states.tells_statuses
        people = self._passes.cohorts(sex, born, self._n_ages, every_union)
        around = AroundPerson(self._inherited(family.parents, born), children, former)
        self._passes.forwards(people, around, self._end, pasts)

        pairs = pasts.pairs_at_end
        if has_past:
            both = [pasts.available, self._available(partner, 1 - sex, born.widened(couples.widest_gap))]
            past = PastOfCouples(both[sex], both[1 - sex], children)
            follow_couples_forwards(self._steps, people, past, self._passes.scratch("couple", 2), pairs)
        if partner is not None:
            marks = self._passes.marks(partner.weights).alive[:, PARTNERED]
            of_partner = of_her_partner(marks[:, -1:], couples.gaps) if sex == FEMALE else marks[:, None, :-1]
            pairs = pairs + (pairs + couples.at_start.pairs[self._steps.period[-1], ..., None]) * of_partner

        at_end = self._passes.zeros(self._n_ages, len(STATUSES))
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
            return FormerPartners(False, False, self._passes.marks(None), NOTHING_KEPT)
        born = self._seen.births_that_matter(partner).within(born.widened(self._couples.widest_gap))
        if_alive = self._passes.kept("former", born, 0, self._n_ages)
        self._passes.backwards(partner.weights, None, None, sex, born, 0, Futures(if_alive=if_alive))
        return FormerPartners(True, count == "ever_born", self._passes.marks(partner.weights), if_alive)

    # Down the branches, and across

    def _children(self, branch: Branch | None, born: Times) -> Complexes:
        """`[time, parent's stage, lane]`: the value of a newborn child."""
        if branch is None:
            return self._passes.zeros_by_time()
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
            nothing_yet = ValuesAtBirth(self._passes.zeros_by_time(), np.zeros(self._seen.n_times, dtype=bool))
            self._branches.setdefault(branch, nothing_yet)
        values, is_known = known = self._branches[branch]
        born = known.missing(born.within(self._seen.births_that_matter(branch)))
        if not born.is_empty:
            futures = Futures(at_birth=values)
            for sex in _SEXES:
                children = self._children(branch.children[sex], self._seen.children_born(born))
                partners = self._present_partners(branch.partners[sex], 1 - sex, born)
                self._passes.backwards(branch.weights, children, partners, sex, born, born.first, futures)
            is_known[born.rows] = True
        return values

    def _present_partners(self, partner: Branch | None, sex: int, others_born: Times) -> PresentPartners | None:
        if partner is None:
            return None
        alive = self._passes.marks(partner.weights).alive
        if not partner.has_marked_past:
            return PresentPartners(alive)
        return PresentPartners(alive, self._available(partner, sex, others_born.widened(self._couples.widest_gap)))

    def _available(self, partner: Branch | None, sex: int, born: Times) -> Complexes:
        """The `Pasts.available` of people who become such a partner."""
        assert partner is not None
        born = born.within(self._seen.births_that_matter(partner))
        around = self._around(partner.parents[sex], partner.children[sex], born)
        people = self._passes.cohorts(sex, born, self._n_ages, every_union=True)
        pasts = Pasts(available=self._passes.zeros_by_time(self._n_ages))
        self._passes.forwards(people, around, self._end, pasts)
        return pasts.available

    # Up to the parents

    def _around(self, parents: Ancestor | None, children: Branch | None, born: Times) -> AroundPerson:
        no_former_partners = self._former_partners(None, FEMALE, born, "living")
        children_born = self._seen.children_born(born)
        return AroundPerson(self._inherited(parents, born), self._children(children, children_born), no_former_partners)

    def _inherited(self, parents: Ancestor | None, born: Times) -> Complexes:
        """`[time, stage, lane]`: what a newborn inherits from these parents, times its share of the population."""
        if parents is None:
            return self._passes.zeros_by_time()
        matter = self._seen.births_that_matter(parents)
        born = born.within(self._seen.children_born(matter)).within(Times(1, self._end))
        if born.is_empty:
            return self._passes.zeros_by_time()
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

        passes, n_fertile_ages = self._passes, self._seen.process.fertile_ages.stop
        n_ages, every_union = passes.reach(parents.weights, parents.partners)
        n_union_ages = self._n_ages if every_union else n_fertile_ages
        futures = Futures(
            after_birth=passes.kept("after birth", born, first_time, n_fertile_ages),
            if_alive=passes.kept("if alive", born, first_time, min(n_ages, n_union_ages + self._couples.widest_gap)),
        )
        available = passes.zeros_by_time(n_fertile_ages + self._couples.widest_gap)
        pasts = Pasts(passes.zeros_by_time(), available)
        for sex in _SEXES:
            passes.backwards(parents.weights, younger[sex], partners[sex], sex, born, first_time, futures, n_ages)
            people = passes.cohorts(sex, born, n_fertile_ages, every_union=False)
            passes.forwards(people, around[sex]._replace(after_birth=futures.after_birth), next_born.last, pasts)

        by_couples, women = (
            passes.zeros_by_time(),
            passes.cohorts(FEMALE, born, n_fertile_ages, every_union=False),
        )
        past = PastOfCouples(available, available, older_full)
        future = FutureOfParents(passes.marks(parents.weights), futures.if_alive, younger[-1], n_union_ages)
        work = passes.scratch("couple", self._n_ages + 3)
        pass_on_by_couples(self._steps, women, past, future, first_time, next_born.last, work, by_couples)
        return pasts.passed_on, by_couples
