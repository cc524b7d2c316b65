"""The generating function of any number that Focal's kin add up to.

Give each relative a mark, and multiply the marks. The expectation of that product is built down each branch and
then along Focal's line, by `analytic.recursions`, or with couples by `analytic.couples`. One pass
serves every Focal of an `Observation`.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from analytic.couples.families import FamilyValues
from analytic.lanes import N_LANES
from analytic.marked_family import Ancestor, Branch, Branches, MarkedFamily
from analytic.observation import NO_EVENTS, ONE_BLOCK, Observation, Times, ValuesAtBirth, no_times, unmarked
from analytic.recursions import AfterEvent, AroundAncestor, Generation, step_forwards
from kinsim.arrays import Complexes
from kinsim.sexes import FEMALE, MALE
from kinsim.threads import with_idle_threads

_WORKING_BYTES = 2e7
_SETS_OF_POINTS_KEPT = 8


class GeneratingFunction:
    """For the Focals of one observation. Sets of kin that have a branch in common share its values."""

    def __init__(self, observation: Observation) -> None:
        self._observation = observation
        has_couples = observation.background.question.rates.has_couples
        kind: Any = FamilyValues if has_couples else _AtPoints
        linear = kind(observation, ONE_BLOCK, None)
        self._blocks_at_once = 1 if has_couples else max(1, int(_WORKING_BYTES / observation.bytes_per_block))

        @lru_cache(maxsize=_SETS_OF_POINTS_KEPT)
        def at_points(factors: bytes) -> _AtPoints | FamilyValues:
            return kind(observation, np.frombuffer(factors, dtype=complex).reshape(-1, N_LANES).copy(), linear)

        self._at_points = at_points

    def evaluate(self, family: MarkedFamily, factors: Complexes) -> Complexes:
        """`[slot, point]`: E[product of (1 + weight * factor) over Focal's kin] - 1, for each point's factor."""
        whole_blocks = np.concatenate([factors, np.zeros(-len(factors) % N_LANES, dtype=complex)])
        at_once = N_LANES * self._blocks_at_once
        parts = [whole_blocks[first : first + at_once].tobytes() for first in range(0, len(factors), at_once)]
        values = np.concatenate(with_idle_threads(lambda part: self._at_points(part).value_of_focal(family), parts))
        return values.swapaxes(0, 1).reshape(len(self._observation.births), -1)[:, : len(factors)]


class _AtPoints:
    """The values at some points, whose `factors` are `[block, lane]`.

    Someone with no marked kin beyond has a value in proportion to the factor. `linear` holds those, for the factor 1.
    """

    def __init__(self, observation: Observation, factors: Complexes, linear: "_AtPoints | None") -> None:
        self._seen, self._factors, self._linear, self._n_blocks = observation, factors, linear, len(factors)
        self._branches: dict[Branch, ValuesAtBirth] = {}
        self._of_ancestors_alone: dict[tuple[Ancestor, Times], Complexes] = {}

    def value_of_focal(self, family: MarkedFamily) -> Complexes:
        """`[block, slot, lane]`: the value of Focal's descendants, joined with what Focal inherits, given survival.

        With the chance p of being seen, the value v of the descendants of those who are, and the inherited value x
        of one newborn, that is (v + x (p + v)) / p. Both parts are averaged over Focal's stage at birth.
        """
        seen = self._seen
        chance_seen, seen_after_event = seen.chance_of_being_seen
        value = np.zeros((self._n_blocks, *chance_seen.shape), dtype=complex)  # [block, slot, stage at birth, lane]
        if family.focal is not None:
            focal = seen.generation(family.focal.weights, seen.focals_born)
            focal = focal._replace(weight_alive=focal.weight_alive * seen.background.is_seen)
            children = self._child_values(family.focal.children, seen.children_born(seen.focals_born))
            at_birth = seen.zeros_by_time(self._n_blocks)
            seen.step_backwards(focal, self._factors, children, chance_seen=seen_after_event, at_first_age=at_birth)
            value = at_birth[:, seen.births]
        if family.parents is not None:
            inherited = self._inherited(family.parents, seen.focals_born)[:, seen.births]
            value += inherited * seen.per_newborn[seen.births] * (chance_seen + value)
        return (seen.weight_of_birth_stage * value).sum(axis=2)

    # Down the branches

    def _child_values(self, branches: Branches, born: Times) -> Complexes:
        """`[block, time, parent's sex, stage, lane]`: the value of a newborn child. Both sexes may share a row."""
        if not any(branches):
            return unmarked(self._n_blocks)
        if len(set(branches)) == 1 and branches[0] is not None:
            return self._value_at_birth(branches[0], born)[:, :, None]
        values = self._seen.zeros_by_time(self._n_blocks, len(branches))
        for sex, branch in enumerate(branches):
            if branch is not None:
                values[:, born.rows, sex] = self._value_at_birth(branch, born)[:, born.rows]
        return values

    def _value_at_birth(self, branch: Branch, born: Times) -> Complexes:
        """`[block, time, stage, lane]`, at least at these times."""
        seen = self._seen
        if branch not in self._branches:
            nothing_yet = ValuesAtBirth(seen.zeros_by_time(self._n_blocks), np.zeros(seen.n_times, dtype=bool))
            self._branches.setdefault(branch, nothing_yet)
        values, is_known = known = self._branches[branch]
        born = known.missing(born.within(seen.births_that_matter(branch)))
        if not born.is_empty:
            if self._linear is not None and not any(branch.children):
                linear = self._linear._value_at_birth(branch, born)
                values[:, born.rows] = linear[:, born.rows] * self._factors[:, None, None]
            else:
                people = seen.while_fertile(branch.weights, born)
                children = self._child_values(branch.children, seen.children_born(born))
                seen.step_backwards(people, self._factors, children, at_first_age=values)
            is_known[born.rows] = True
        return values

    # Along the line

    def _inherited(self, parents: Ancestor, born: Times) -> Complexes:
        """`[block, time, stage, lane]`: what a newborn inherits from these parents, times its share n of the people.

        The mother's line and the father's are independent, so their values x and y join to x + y + x y / n.
        """
        seen = self._seen
        born = born.within(seen.children_born(seen.births_that_matter(parents))).within(Times(1, seen.n_times))
        inherited = seen.zeros_by_time(self._n_blocks)
        if born.is_empty:
            return inherited
        if self._linear is not None and not any((*parents.children, *parents.parents)):
            by_sex = self._linear._passed_on_alone(parents, born) * self._factors[:, None, None, None]
        else:
            by_sex = self._passed_on(parents, born)
        inherited[:, born.rows] = from_mother = by_sex[:, :, FEMALE]
        if seen.process.n_sexes > 1:
            inherited[:, born.rows] += by_sex[:, :, MALE] * (1 + from_mother * seen.per_newborn[born.rows])
        return inherited

    def _passed_on_alone(self, parents: Ancestor, born: Times) -> Complexes:
        """By parents through whom nobody else is marked. Many sets of kin, and all points, have those in common."""
        if (parents, born) not in self._of_ancestors_alone:
            self._of_ancestors_alone[parents, born] = self._passed_on(parents, born)
        return self._of_ancestors_alone[parents, born]

    def _passed_on(self, parents: Ancestor, born: Times) -> Complexes:
        """`[block, one of these times, parent's sex, stage, lane]`. One pass forwards serves both parents."""
        seen = self._seen
        parents_born = seen.parents_born(born).within(seen.births_that_matter(parents))
        ancestors, siblings_born = seen.while_fertile(parents.weights, parents_born), seen.children_born(parents_born)
        around = AroundAncestor(
            at_birth=self._from_above(parents, parents_born),
            older=self._child_values(parents.older, Times(siblings_born.first, born.last)),
            same_age=self._child_values(parents.same_age if seen.background.has_litter_mates else (), born),
            future=self._future(parents, ancestors, born, Times(born.first, siblings_born.last)),
        )
        shape = (self._n_blocks, born.last - born.first + 1, seen.process.n_sexes, seen.process.n_stages, N_LANES)
        passed_on = np.zeros(shape, dtype=complex)
        step_forwards(seen.rates, seen.population, ancestors, around, *born, seen.work(), passed_on)
        return passed_on

    def _future(self, parents: Ancestor, ancestors: Generation, born: Times, younger_born: Times) -> AfterEvent:
        """The ancestors' own value, with their younger children's, after the steps that bring the next in line."""
        if parents.weights is None and not any(parents.younger):
            return NO_EVENTS
        seen, younger = self._seen, self._child_values(parents.younger, younger_born)
        shape = (self._n_blocks, born.last - born.first + 1, seen.process.fertile_ages.stop, seen.process.n_stages)
        future = AfterEvent(born.first - 1, seen.background.scratch("future", *shape))
        adults = ancestors._replace(first_age=seen.process.fertile_ages.start)
        seen.step_backwards(adults, self._factors, younger, after_event=future)
        return future

    def _from_above(self, ancestor: Ancestor, born: Times) -> Complexes:
        """`[block, time, stage, lane]`: what these ancestors inherit. Unless lines differ, both sexes share it."""
        if not any(ancestor.parents):
            return no_times(self._n_blocks)
        by_sex = {parents: self._inherited(parents, born) for parents in set(filter(None, ancestor.parents))}
        if len(set(ancestor.parents)) == 1:
            return next(iter(by_sex.values()))
        values = self._seen.zeros_by_time(self._n_blocks)
        for sex, parents in enumerate(ancestor.parents):
            if parents is not None:
                stages = self._seen.process.sex_of_stage == sex
                values[:, :, stages] = by_sex[parents][:, :, stages]
        return values
