"""The derivatives of the generating function to the rates of every age at once, for constant rates of one sex.

The function is built from parts, by the equations of `analytic.recursions`: the stable population, the futures of the
people in each branch, the pasts of the ancestors, and what each passes on. Every part keeps its `value`. Its
`importance` is the derivative of the result to that value.

The parts are then taken in the reverse order. Each passes its importance back to the parts that it was made from, and
adds to the derivatives of the rates that it used, by the chain rule. So one pass back, the adjoint, serves all rates.

Arrays are `[time, state]`, and what happens in a step is kept under the time at which it starts. The formulae have b
for the chance of an event, f for the mean number of children, S for survival and the move, z for the people and L for
their growth.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy import sparse
from scipy.sparse.linalg import spsolve

from analytic.litter_functions import tails
from analytic.marked_family import Ancestor, Branch, marked_family
from kinsim.arrays import Complexes, Flags, Floats, divide, widened
from kinsim.questions import Marks, Question
from kinsim.questions.reporting import Reporting
from kinsim.rates import Process
from kinsim.rates.basics import powers
from kinsim.sexes import FEMALE
from kinsim.threads import stop_if_abandoned

_LARGEST_LITTER = 40
_MOST_VALUES = 10**6  # in one array
_NONE_LEFT = 1e-12


class LifeRates(NamedTuple):
    """All in a process that fertility and mortality can change, or the derivatives to that. Each is `[state, ...]`."""

    event: Floats
    children: Floats
    survival: Floats
    onward: Floats  # [state, stage a step later]: S
    litter_tails: Floats  # [state, j]: the chance that an event brings more than j children
    mate_tails: Floats  # [state, j]: the chance that a child has more than j litter mates

    @classmethod
    def of(cls, process: Process) -> "LifeRates":
        litters, n_states = process.litters, process.n_states
        return cls(
            event=process.event.ravel(),
            children=process.children.ravel(),
            survival=process.survival.ravel(),
            onward=_by_stage_reached(process.step(0).survive, process.n_stages),
            litter_tails=tails(litters.probabilities).reshape(n_states, -1),
            mate_tails=tails(litters.mates()).reshape(n_states, -1),
        )


def by_age(all_derivatives: Sequence[LifeRates], process: Process) -> Complexes:
    """`[age, result]`: the sum of each result's derivatives times the rates of a process."""
    totals = []
    for *of_results, rates in zip(*all_derivatives, LifeRates.of(process), strict=True):
        if rates.ndim > 1:  # the list of litter sizes can be longer or shorter, by some that are negligible
            width = of_results[0].shape[1]
            rates = widened(rates, width)[:, :width]
        totals.append([(each * rates).reshape(process.n_ages, -1).sum(axis=1) for each in of_results])
    return np.sum(totals, axis=0).T


def _by_stage_reached(matrix: sparse.csr_array, n_stages: int) -> Floats:
    """`[state, stage]`, for a matrix that leads from each age class to only one."""
    entries, by_stage = matrix.tocoo(), np.zeros((matrix.shape[1], n_stages))
    by_stage[entries.col, entries.row % n_stages] = entries.data
    return by_stage


def applies_to(question: Question) -> bool:
    """Where the rates of each age are its process, with nothing solved in between, and the arrays stay small."""
    rates, process = question.rates, question.process
    if rates.is_changing or rates.n_sexes > 1 or rates.people_differ or rates.census == "post":
        return False
    has_one_stable_structure = rates.starting_structure is None and question.projection.stable.followed.all()
    if not has_one_stable_structure or rates.n_ages == 1 or process.litters.largest > _LARGEST_LITTER:
        return False
    most_steps = _MOST_VALUES // process.n_states
    history = -question.history_start([0], question.paths, question.counts)
    return history + question.ages[-1] + _longest_life(question, most_steps) < most_steps


def _longest_life(question: Question, most: int) -> int:
    """The steps after which next to nobody is left, beside the population as it grows. Above `most` if never."""
    process = question.process
    dwindling = process.step(0).transition / question.projection.stable.growth
    return powers.steps_until_gone(dwindling, np.ones(process.n_states), _NONE_LEFT, most)


def derivatives(question: Question, marks: Marks, age: int, factor: complex) -> LifeRates:
    """Those of E[product of (1 + factor) over the counted kin], for a Focal of this age."""
    marked, family = marked_family(marks, np.sign, question.rates), _FamilyParts(question, marks, age, factor)
    focal, born, seen = marked.focal or Branch(None, (None,)), family.focal_born, family.focal_seen
    inherited, children = family.inheritance(marked.parents, born - 1, born), family.litters(focal.children[FEMALE])
    is_focal = np.outer(np.arange(born, seen + 1) == born, question.can_be_focal)
    cohort = _Past(family, range(born, seen), family.nobody, family.population, family.nobody, is_focal)
    past = _Past(family, range(born, seen), cohort, inherited, children, is_focal)

    # The result is the sum of h + (z + h) * Focal's own mark over the Focals who are seen, over their number.
    own_mark, _ = family.marks_of(focal.weights)
    is_seen = np.tile(question.is_seen_in, question.process.n_ages)
    per_focal = divide(is_seen, cohort.value[seen].real @ is_seen, otherwise=np.nan)
    result = per_focal @ _joined(past.value[seen], cohort.value[seen], own_mark)
    past.importance[seen] = per_focal * (1 + own_mark)
    cohort.importance[seen] = per_focal * (own_mark - result)
    while family.parts:
        stop_if_abandoned()
        family.parts.pop().pass_back()
    return family.derivatives


def _joined(value: Complexes, people: Complexes | float, other: Complexes) -> Complexes:
    """The value of so many people, joined with an independent one."""
    return value + (people + value) * other


class _FamilyParts:
    """The rates, the derivatives to them so far, and the parts in the order in which they were made."""

    def __init__(self, question: Question, marks: Marks, age: int, factor: complex) -> None:
        self.process, self.step = question.process, question.process.step(0)
        self.rates, self.stable = LifeRates.of(self.process), question.projection.stable
        self.newborn = _by_stage_reached(self.step.newborn, self.process.n_stages)
        self.after_event = self.step.advance.argmax(axis=0)  # [state]
        self._reporting, self._count, self._factor = Reporting(question), marks.counted, factor

        # Fertility has a derivative also where it is 0, so there must be room for one ancestor of any age.
        self._longest_life = _longest_life(question, _MOST_VALUES)
        later_births = max(self._longest_life - self.process.fertile_ages.stop, 0)
        self.focal_born = 1 + later_births - question.history_start([0], list(marks.weights), [marks.counted])
        self.focal_seen = self.focal_born + age
        self.n_steps = self.focal_seen + (marks.counted == "deaths")  # those are of one more step
        self.first_death = {"ever_born": 0, "lost": self.focal_born}.get(marks.counted, self.focal_seen)

        self.derivatives = LifeRates(*(self.zeros(*each.shape) for each in self.rates))
        self.parts: list[_Part] = []
        self.nobody, self.population = _Part(self, range(0)), _StablePeople(self)
        self._futures: dict[Branch, _Future] = {}
        self._litters: dict[tuple[Branch, bool], _Part] = {}

    def zeros(self, *shape: int) -> Complexes:
        return np.zeros(shape, dtype=type(self._factor))

    def marks_of(self, weights: bytes | None) -> tuple[Complexes, Complexes]:
        """`[state]`: the mark less 1 of someone who is alive at the end, and of someone whose death counts."""
        if weights is None:
            return self.zeros(self.process.n_states), self.zeros(self.process.n_states)
        reported = np.frombuffer(weights, dtype=complex).real * self._factor
        counts_living = self._count in ("living", "ever_born")
        return self._reporting.of_living(reported) * counts_living, self._reporting.dead(0).T @ reported

    def litters(self, branch: Branch | None, of_mates: bool = False) -> "_Part":
        """Those whose children each start such a branch."""
        if branch is None or (of_mates and not self.rates.mate_tails.any()):
            return self.nobody
        if branch not in self._futures:
            self._futures[branch] = _Future(self, 0, branch.weights, self.litters(branch.children[FEMALE]))
        if (branch, of_mates) not in self._litters:
            self._litters[branch, of_mates] = _LitterValue(self, self._futures[branch], of_mates)
        return self._litters[branch, of_mates]

    def inheritance(self, mother: Ancestor | None, first_step: int, last_birth: int) -> "_Part":
        """What those who are born from this step on have from such a mother."""
        if mother is None:
            return self.nobody
        earliest = max(first_step - self._longest_life, 0)
        inherited = self.inheritance(mother.parents[FEMALE], earliest, last_birth)
        past = _Past(self, range(earliest, last_birth), self.population, inherited, self.litters(mother.older[FEMALE]))
        future = _Future(self, first_step, mother.weights, self.litters(mother.younger[FEMALE]))
        mates = self.litters(mother.same_age[FEMALE], of_mates=True)
        return _Inheritance(self, range(first_step, last_birth), past, future, mates)

    def add_to_onward(self, leaving: Complexes, arriving: Complexes) -> None:
        """The derivative to S[k, l] is the sum over the steps of `leaving[l] * arriving[k]`."""
        n_ages, n_stages = self.process.n_ages, self.process.n_stages
        leaving, arriving = (each.reshape(-1, n_ages, n_stages).swapaxes(0, 1) for each in (leaving, arriving))
        a_step_older = np.minimum(np.arange(n_ages) + 1, n_ages - 1)
        self.derivatives.onward[:] += (leaving.swapaxes(1, 2) @ arriving[a_step_older]).reshape(-1, n_stages)


class _Part:
    """A `value` that is worked out over some steps, and is 0 elsewhere. `starts` and `ends` are their times."""

    def __init__(self, family: _FamilyParts, steps: range) -> None:
        self.family, self.steps = family, steps
        self.starts, self.ends = slice(steps.start, steps.stop), slice(steps.start + 1, steps.stop + 1)
        self.value, self.importance = self.zeros(), self.zeros()
        family.parts.append(self)

    def zeros(self) -> Complexes:
        return self.family.zeros(self.family.n_steps + 1, self.family.process.n_states)

    def pass_back(self) -> None:
        """Called when all that was made from this part has added to its importance."""


class _StablePeople(_Part):
    """The same z at all times: (U + F) z = L z, with a sum of 1."""

    def __init__(self, family: _FamilyParts) -> None:
        super().__init__(family, range(family.n_steps))
        self.value = np.broadcast_to(family.stable.structure, self.value.shape)
        self.importance_of_growth = 0.0

    def pass_back(self) -> None:
        """A change in the rates acts as (dU + dF) z immigrants would. So find what one in each state is `worth`."""
        family, step, people = self.family, self.family.step, self.family.stable.structure
        balance = family.stable.growth * sparse.eye_array(len(people)) - step.transition - step.fertility
        equations = sparse.block_array([[balance, people[:, None]], [np.ones((1, len(people))), None]])
        importance = np.append(self.importance.sum(axis=0), self.importance_of_growth)
        worth = spsolve(equations.T.tocsc().astype(importance.dtype), importance)[:-1]

        event, worth_of_staying = family.rates.event, step.survive.T @ worth
        family.derivatives.event[:] += people * (worth_of_staying[family.after_event] - worth_of_staying)
        family.derivatives.children[:] += people * (step.newborn.T @ worth)
        family.add_to_onward((1 - event) * people + step.advance @ (event * people), worth)


class _LitterValue(_Part):
    """c * sum_j P(more than j) (1 + c)^j, where c is the value of one child born in the step to someone in a state."""

    def __init__(self, family: _FamilyParts, children: "_Future", of_mates: bool) -> None:
        super().__init__(family, children.steps)
        self._children = children
        self._tails, self._to_tails = (
            each.mate_tails if of_mates else each.litter_tails for each in (family.rates, family.derivatives)
        )
        self._child = children.value[self.ends, : family.process.n_stages] @ family.newborn.T
        self.value[self.starts] = self._child * polyval(1 + self._child, self._tails.T, tensor=False)

    def pass_back(self) -> None:
        family, importance, mark = self.family, self.importance[self.starts], 1 + self._child
        of_tail = importance * self._child
        for more_than in range(self._tails.shape[1]):
            self._to_tails[:, more_than] += of_tail.sum(axis=0)
            of_tail *= mark
        chances = -np.diff(self._tails, prepend=1, append=0)  # of each size
        slope = polyval(mark, polyder(chances.T), tensor=False)
        self._children.importance[self.ends, : family.process.n_stages] += (importance * slope) @ family.newborn


class _Future(_Part):
    """The value g of a person and her later children, backwards from the end.

    With v = S' g[t + 1] + (1 - survival) * the mark of the dead, and a for v in the state that an event leads to,
    g[t] = (1 - b) v + b (a joined with the litter). An ancestor's a has an importance of its own.
    """

    def __init__(self, family: _FamilyParts, first_step: int, weights: bytes | None, litters: _Part) -> None:
        super().__init__(family, range(first_step, family.n_steps))
        self._litters, event, surviving = litters, family.rates.event, family.step.survive.T
        self._staying, self.importance_after_event = self.zeros(), self.zeros()
        self.value[-1], self._mark_of_dead = family.marks_of(weights)
        self._staying[family.first_death : -1] = (1 - family.rates.survival) * self._mark_of_dead
        for time in reversed(self.steps):
            staying = self._staying[time]
            staying += surviving @ self.value[time + 1]
            with_event = _joined(staying[family.after_event], 1, litters.value[time])
            self.value[time] = staying + event * (with_event - staying)

    def after_event(self, times: slice) -> Complexes:
        return self._staying[times].take(self.family.after_event, axis=1)

    def pass_back(self) -> None:
        """Importance flows forwards in time, as the people do."""
        family, step, event, litters = self.family, self.family.step, self.family.rates.event, self._litters.value
        of_staying = self.zeros()
        for time in self.steps:
            of_event = event * self.importance[time]
            of_after_event = of_event * (1 + litters[time]) + self.importance_after_event[time]
            of_staying[time] = self.importance[time] - of_event + step.advance @ of_after_event
            self.importance[time + 1] += step.survive @ of_staying[time]

        importance, after_event = self.importance[self.starts], self.after_event(self.starts)
        gain_by_event = _joined(after_event, 1, litters[self.starts]) - self._staying[self.starts]
        self._litters.importance[self.starts] += importance * event * (1 + after_event)
        family.derivatives.event[:] += (importance * gain_by_event).sum(axis=0)
        family.derivatives.survival[:] -= self._mark_of_dead * of_staying[family.first_death :].sum(axis=0)
        family.add_to_onward(of_staying[self.starts], self.value[self.ends])


class _Past(_Part):
    """The value h of some people's ancestry and earlier children, times their number z, forwards in time.

    With u = (1 - b) h, plus b (h joined with the litter) in the state that an event leads to, h[t + 1] = S u / L.
    Newborns enter with the value that they have in another part, if they are among the `followed[time, stage]`.
    """

    def __init__(
        self,
        family: _FamilyParts,
        steps: range,
        people: _Part,
        newborns: _Part,
        litters: _Part,
        followed: Flags | bool = True,
    ) -> None:
        super().__init__(family, steps)
        self._people, self._newborns, self._litters, self._followed = people, newborns, litters, followed
        self._at_birth, self._staying = np.s_[steps.start : steps.stop + 1, : family.process.n_stages], self.zeros()
        step, event = family.step, family.rates.event
        self.value[self._at_birth] = newborns.value[self._at_birth] * followed
        for time in steps:
            with_event = _joined(self.value[time], people.value[time], litters.value[time])
            self._staying[time] = (1 - event) * self.value[time] + step.advance @ (event * with_event)
            self.value[time + 1] += step.survive @ self._staying[time] * (1 / family.stable.growth)

    def pass_back(self) -> None:
        """Importance flows backwards in time, as reproductive value does."""
        family, event, growth = self.family, self.family.rates.event, self.family.stable.growth
        of_staying, surviving = self.zeros(), family.step.survive.T / growth
        for time in reversed(self.steps):
            of_staying[time] = surviving @ self.importance[time + 1]
            of_event = of_staying[time][family.after_event] * (1 + self._litters.value[time])
            self.importance[time] += (1 - event) * of_staying[time] + event * of_event

        past, people, litters = (part.value[self.starts] for part in (self, self._people, self._litters))
        staying, of_staying = self._staying[self.starts], of_staying[self.starts]
        of_after_event = of_staying.take(family.after_event, axis=1)
        self._newborns.importance[self._at_birth] += self.importance[self._at_birth] * self._followed
        self._litters.importance[self.starts] += of_after_event * event * (people + past)
        self._people.importance[self.starts] += of_after_event * event * litters
        family.population.importance_of_growth -= (of_staying * staying).sum() / growth
        family.derivatives.event[:] += (of_after_event * _joined(past, people, litters) - of_staying * past).sum(axis=0)
        family.add_to_onward(staying * (1 / growth), self.importance[self.ends])


class _Inheritance(_Part):
    """What newborns have from their mothers: the sum of f / L * (her past, joined with her future and the mates)."""

    def __init__(self, family: _FamilyParts, steps: range, past: _Past, future: _Future, mates: _Part) -> None:
        super().__init__(family, steps)
        self._past, self._future, self._mates = past, future, mates
        self._at_birth = np.s_[self.ends, : family.process.n_stages]
        self._to_come = _joined(future.after_event(self.starts), 1, mates.value[self.starts])
        self._mothers = _joined(past.value[self.starts], family.stable.structure, self._to_come)
        self.value[self._at_birth] = (self._mothers * family.rates.children) @ family.newborn / family.stable.growth

    def pass_back(self) -> None:
        family, starts, of_newborns = self.family, self.starts, self.importance[self._at_birth]
        growth = family.stable.growth
        family.population.importance_of_growth -= (of_newborns * self.value[self._at_birth]).sum() / growth
        of_a_child = (of_newborns / growth) @ family.newborn.T
        family.derivatives.children[:] += (of_a_child * self._mothers).sum(axis=0)

        of_mothers = of_a_child * family.rates.children
        self._past.importance[starts] += of_mothers * (1 + self._to_come)
        family.population.importance[starts] += of_mothers * self._to_come
        of_to_come = of_mothers * (family.stable.structure + self._past.value[starts])
        self._future.importance_after_event[starts] += of_to_come * (1 + self._mates.value[starts])
        self._mates.importance[starts] += of_to_come * (1 + self._future.after_event(starts))
