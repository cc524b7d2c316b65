"""Caswell's matrix model: Table 1 of Caswell (2019) and Table 2 of Caswell (2020), to any depth.

Each kin type is a population that is subsidised by another, k(x + 1) = U k(x) + F k*(x). The kin u steps up at
Focal's birth are a parent's kin u - 1 steps up at the age of that birth, k(0) = sum_i pi_i k'(i).

With changing rates the same two equations step through time, from the constant-rate solution of the first year.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from itertools import chain, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from analytic.caswell_rates import Birth, ByAge, CaswellRates, CaswellStep, WithStages
from analytic.focal_line import apply
from analytic.means import Means
from kinsim import limits
from kinsim.arrays import Floats, Integers, widened
from kinsim.questions import Question
from kinsim.questions.reporting import Reporting
from kinsim.rates.basics import powers
from kinsim.vocabulary.paths import KinPath, Side

_BEFORE_THE_FIRST_STEP = -1


class _Type(NamedTuple):
    """One row of his tables."""

    up: int
    down: int
    side: Side | None = None


_FOCAL = _Type(0, 0)
_ByType = dict[tuple[_Type, str], Floats]  # (type, count) -> [slot, state]


class _Kin(NamedTuple):
    """Arrays `[state, ...]`. The dead are by the states that are reported."""

    living: Floats
    lost: Floats
    died_before_focal: Floats


def caswell_means(question: Question, through_fathers: Collection[Side] = ()) -> Means:
    """The mean kin on each path, by state. As a slip, siblings on some sides can come `through_fathers` too."""
    is_by_age = question.rates.is_changing or question.rates.n_sexes > 1
    rates = ByAge(question) if is_by_age else WithStages(question)
    types = {path: _types_on(path) for path in question.paths}
    recursion = _Recursion(question, rates, _with_sources(chain(*types.values())), through_fathers)
    if isinstance(rates, ByAge) and question.rates.is_changing:
        means = recursion.through_time(rates)
    else:
        means = recursion.at_constant_rates()
    return {
        (path, count): reduce(np.add, (means[kin, count] for kin in types[path]))
        for path, count in product(types, question.counts)
    }


def _types_on(path: KinPath) -> list[_Type]:
    sides = sorted(path.sideways.sides) if path.sideways else [None]
    return [_Type(path.up, path.down, side) for side in sides]


def _as_parents_kin(kin: _Type) -> _Type | None:
    """What these kin are to Focal's parent, who can have them before Focal is born."""
    if kin.up > 1:
        return kin._replace(up=kin.up - 1)
    return _Type(0, kin.down) if kin.side == Side.OLDER else None


def _born_to(kin: _Type) -> _Type | None:
    """The type that subsidises this one, if any of these kin are born in Focal's lifetime."""
    if kin.down > 1:
        return kin._replace(down=kin.down - 1)
    return _Type(kin.up, 0) if kin.down and kin.side in (None, Side.YOUNGER) else None


def _with_sources(types: Iterable[_Type]) -> list[_Type]:
    """Focal, the types, and all those that their subsidies and initial conditions need."""
    found = list(dict.fromkeys([_FOCAL, *types]))
    for kin in found:  # the list grows as it is read
        found += [source for source in (_born_to(kin), _as_parents_kin(kin)) if source and source not in found]
    return sorted(found, key=lambda kin: (kin.down, kin.up))


class _Recursion:
    def __init__(
        self, question: Question, rates: CaswellRates, types: Sequence[_Type], through_fathers: Collection[Side]
    ) -> None:
        self._question, self._rates, self._types, self._through_fathers = question, rates, types, through_fathers
        self._reporting, self._counts_dead = Reporting(question), question.counts != ("living",)

    # The two equations

    def _ages_at_childbirth(self, kin: _Type, birth: Birth) -> Floats:
        """pi. Older siblings are the children of one parent, who has Focal's own sex. All else comes from both."""
        is_of_one = kin.up == 0 and Side.OLDER not in self._through_fathers
        return birth.parents_ages[self._question.focal_sex] if is_of_one else birth.parents_ages.sum(axis=0)

    def _at_birth(self, kin: _Type, birth: Birth, at_childbirth: Mapping[_Type, _Kin]) -> _Kin:
        """k(0): what the parents had then, and the people who come with the birth itself."""
        nobody = np.zeros(self._question.states.size * self._counts_dead)
        living, dead = np.zeros_like(birth.focal), nobody
        if (inherited := _as_parents_kin(kin)) is not None:
            living, lost, died_before = at_childbirth[inherited]
            dead = lost + died_before
        if kin == _FOCAL:
            living = birth.focal
        elif kin == _Type(1, 0):
            living = birth.parents
        elif kin in (_Type(1, 1, Side.OLDER), _Type(1, 1, Side.YOUNGER)):
            living = living + birth.litter_mates / 2
        return _Kin(living, nobody, dead)

    def _is_of_mothers_only(self, kin: _Type) -> bool:
        """Whether F* subsidises it, and not F: an ancestor's other children are the women's."""
        return kin.up > 0 and kin.down == 1 and Side.YOUNGER not in self._through_fathers

    def _counted(self, kin: _Kin, step: CaswellStep, time: int) -> Iterator[Floats]:
        """`[reported state, ...]`, for each of the question's counts."""
        for count in self._question.counts:
            if count == "deaths":
                yield self._dying(kin.living, step, time)
            elif count == "lost":
                yield kin.lost
            else:
                living = apply(self._reporting.living, kin.living)
                yield living if count == "living" else living + kin.lost + kin.died_before_focal

    def _dying(self, living: Floats, step: CaswellStep, time: int) -> Floats:
        """With no states, unless the dead are counted."""
        if not self._counts_dead:
            return living[:0]
        return apply(self._reporting.dead(time), (living.T * step.chance_of_death).T)

    # Constant rates: each level up starts from the one below it

    def at_constant_rates(self) -> _ByType:
        question, step = self._question, self._rates.step(_BEFORE_THE_FIRST_STEP)
        means: _ByType = {}
        for kin, by_age in self._constant_solution():
            counted = self._counted(
                _Kin(*(part[:, question.slot_ages] for part in by_age)), step, _BEFORE_THE_FIRST_STEP
            )
            means |= {(kin, count): values.T for count, values in zip(question.counts, counted, strict=True)}
        return means

    def _constant_solution(self) -> Iterator[tuple[_Type, _Kin]]:
        """Arrays `[state, age of Focal]`."""
        birth, step = self._rates.first_birth, self._rates.step(_BEFORE_THE_FIRST_STEP)
        n_ages = max(self._question.ages[-1] + 1, birth.parents_ages.shape[1])
        at_childbirth: dict[_Type, _Kin] = {}
        for up in range(max(kin.up for kin in self._types) + 1):
            at_birth = {kin: self._at_birth(kin, birth, at_childbirth) for kin in self._types if kin.up == up}
            for kin, living in self._projected(step, at_birth, n_ages).items():
                deaths = self._dying(living, step, _BEFORE_THE_FIRST_STEP)
                lost = np.zeros_like(deaths)
                np.cumsum(deaths[:, :-1], axis=1, out=lost[:, 1:])
                by_age = _Kin(living, lost, np.broadcast_to(at_birth[kin].died_before_focal[:, None], lost.shape))
                ages = widened(self._ages_at_childbirth(kin, birth), n_ages)
                at_childbirth[kin] = _Kin(*(part @ ages for part in by_age))
                yield kin, by_age

    def _projected(self, step: CaswellStep, at_birth: Mapping[_Type, _Kin], n_ages: int) -> dict[_Type, Floats]:
        """k(x + 1) = U k(x) + F k*(x), for the types of one level together."""
        types = list(at_birth)
        size = 8 * n_ages * len(step.chance_of_death) * (len(types) + 3)
        limits.require_memory(size, "Caswell's model", "Ask for fewer kin, or close the model at a last age.")
        blocks = np.full((len(types), len(types)), None)
        for place, kin in enumerate(types):
            blocks[place, place] = step.focal_transition if kin == _FOCAL else step.transition
            if (parents := _born_to(kin)) is not None:
                blocks[place, types.index(parents)] = (
                    step.maternity if self._is_of_mothers_only(kin) else step.fertility
                )
        start = np.concatenate([kin.living for kin in at_birth.values()])
        living = powers.trajectory(sparse.block_array(blocks, format="csr"), start, n_ages)
        return dict(zip(types, np.split(living.T, len(types)), strict=True))

    # Changing rates: arrays are `[state, type, cohort of Focals]`

    def through_time(self, rates: ByAge) -> _ByType:
        """A cohort is followed for as long as it is asked about, or can be a parent of one that is."""
        question, by_type = self._question, dict(self._constant_solution())
        kin = _Kin(*(np.stack([by_type[each][part] for each in self._types], axis=1) for part in range(3)))
        births = _BEFORE_THE_FIRST_STEP - np.arange(kin.living.shape[-1])
        seen = question.slot_births + question.slot_ages
        slots_by_time = defaultdict(list)
        for slot, time in enumerate(seen.tolist()):
            slots_by_time[max(time, _BEFORE_THE_FIRST_STEP)].append(slot)

        shape = (len(question.counts), len(self._types), question.n_slots, question.states.size)
        limits.require_memory(8 * math.prod(shape), "Caswell's model", "Ask for closer kin, or fewer ages or years.")
        means = np.zeros(shape)
        last_birth, oldest_parent = question.slot_births.max(), self._oldest_parent()
        for time in range(_BEFORE_THE_FIRST_STEP, max(slots_by_time) + 1):
            step = rates.step(time)
            if slots := slots_by_time.get(time):
                cohorts = [births.tolist().index(time - age) for age in question.slot_ages[slots]]
                for place, counted in enumerate(self._counted(_Kin(*(part[..., cohorts] for part in kin)), step, time)):
                    means[place][:, slots] = counted.transpose(1, 2, 0)
            newborn = self._newborn_cohort(kin, time - births, rates.birth(time + 1)) if time < last_birth else None
            is_needed = np.isin(births, question.slot_births[seen > time])
            is_needed |= (time - births < oldest_parent) & (time + 1 < last_birth)
            kin, births = self._a_step_later(kin, is_needed, step, time), births[is_needed]
            if newborn is not None:
                kin = _Kin(*(np.concatenate(parts, axis=-1) for parts in zip(newborn, kin, strict=True)))
                births = np.append(time + 1, births)
        return {
            (kin_type, count): by_slot
            for count, of_count in zip(question.counts, means, strict=True)
            for kin_type, by_slot in zip(self._types, of_count, strict=True)
        }

    def _oldest_parent(self) -> int:
        rates = self._question.rates
        is_fertile = np.any([own.fertility.any(axis=(0, 2)) for own in rates.by_sex], axis=0)
        is_measured = rates.measured_mothers_ages is not None and rates.measured_mothers_ages > 0
        return int(np.flatnonzero(is_fertile | is_measured)[-1])

    def _newborn_cohort(self, kin: _Kin, ages: Integers, birth: Birth) -> _Kin:
        """It takes the kin of its parents at the start of the step, with no survival applied."""
        by_age = np.array([self._ages_at_childbirth(each, birth) for each in self._types])
        weights = widened(by_age, int(ages.max(initial=0)) + 1)[:, ages]
        inherited = [np.einsum("stc,tc->ts", part, weights) for part in kin]
        at_childbirth = {each: _Kin(*parts) for each, *parts in zip(self._types, *inherited, strict=True)}
        by_type = [self._at_birth(each, birth, at_childbirth) for each in self._types]
        return _Kin(*(np.array(parts).T[..., None] for parts in zip(*by_type, strict=True)))

    def _a_step_later(self, kin: _Kin, cohorts: np.ndarray, step: CaswellStep, time: int) -> _Kin:
        living, lost, died_before_focal = (np.compress(cohorts, part, axis=-1) for part in kin)
        later, n_sexes = apply(step.transition, living), self._question.rates.n_sexes
        later[:, 0] = step.focal_transition @ living[:, 0]
        for births, to_children in zip((step.fertility, step.maternity), self._to_children, strict=True):
            later[:n_sexes] += to_children @ apply(_first_rows(births, n_sexes), living)
        return _Kin(later, lost + self._dying(living, step, time), died_before_focal)

    @cached_property
    def _to_children(self) -> Floats:
        """`[by F | by F*, type, the type that subsidises it]`."""
        subsidies = np.zeros((2, len(self._types), len(self._types)))
        for place, kin in enumerate(self._types):
            if (parents := _born_to(kin)) is not None:
                subsidies[int(self._is_of_mothers_only(kin)), place, self._types.index(parents)] = 1
        return subsidies


def _first_rows(births: sparse.csr_array, n_rows: int) -> Floats:
    """Those of the newborns, which `ByAge` stores in full."""
    return births.data.reshape(n_rows, -1)
