"""Tables by which a life jumps from one event to the next.

Death, birth events and moves each have a hazard along every cohort's ages, for every stage. Constant rates have one
cohort. An open last age class is unrolled into as many ages as the run can reach.

A person draws an exponential number, and an event comes in the step in which their hazard has grown by that much.
A guide table (Chen and Asau 1974) finds that step in about one look, however many ages there are.

A wait is a run of stages that a life passes through for certain, and in which nothing can be seen to happen, such as
the steps after a birth under a birth interval. A life jumps over it, and draws no moves for it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinsim import limits
from kinsim.arrays import Floats, Integers
from kinsim.compiled import inlined, unsigned
from kinsim.engines.streams import Choices, cumulated, search, without_repeats
from kinsim.life_records import LIFE, NEVER
from kinsim.rates import Process

CERTAIN = 50.0  # a hazard that no exponential draw can outlast
N_BINS = 255
_GUIDED = 8.0  # few targets lie higher


class Hazards(NamedTuple):
    """A row for each cohort, stage and kind of event."""

    cumulative: Floats  # [row, age]: over the steps before that age. An infinite one closes each row.
    guide: Integers  # [row, bin]: no target in this bin is passed at a younger age
    bins_per_unit: Floats  # [row]

    @classmethod
    def of(cls, chances: Floats) -> "Hazards":
        """From the chance of an event in each step, `[row, age]`."""
        with np.errstate(divide="ignore"):
            cumulative = np.minimum(-np.log1p(-chances.clip(0, 1)), CERTAIN).cumsum(axis=1)
        bins_per_unit = (N_BINS - 0.001) / cumulative[:, -1].clip(1e-30, _GUIDED)
        closed = np.pad(cumulative, [(0, 0), (1, 1)], constant_values=(0, np.inf))
        return cls(np.ascontiguousarray(closed), _guide(cumulative * bins_per_unit[:, None]), bins_per_unit)

    @classmethod
    def along_cohorts(cls, chances: Floats, grid: "LexisGrid") -> "Hazards":
        """From `[period, age class, schedule]`, with the row `cohort * n_schedules + schedule`."""
        return cls.of(grid.along_cohorts(chances).swapaxes(1, 2).reshape(-1, len(grid.age_class)))


def _guide(hazards_in_bins: Floats) -> Integers:
    """`[row, bin]`: the number of ages whose cumulative hazard lies in a lower bin."""
    n_rows, width = len(hazards_in_bins), N_BINS + 2
    next_bin = np.minimum(hazards_in_bins, N_BINS).astype(np.int64) + 1
    places = np.arange(n_rows)[:, None] * width + next_bin
    n_ages_by_bin = np.bincount(places.ravel(), minlength=n_rows * width).reshape(n_rows, width)
    return n_ages_by_bin.cumsum(axis=1)[:, :-1].clip(max=np.iinfo(np.uint16).max).astype(np.uint16)


@inlined
def age_at(hazards: Hazards, row: int, target: float) -> int:
    """The age at the start of the step in which the hazard passes the target; beyond the table if it never does."""
    one = np.uint64(1)
    age = np.uint64(hazards.guide[row, np.uint8(min(target * hazards.bins_per_unit[row], N_BINS))])
    age += np.uint64(hazards.cumulative[row, age + one] <= target)
    if hazards.cumulative[row, age + one] <= target:  # many ages share this bin, or the target lies beyond the guide
        age = np.uint64(search(hazards.cumulative[row], age + one, hazards.cumulative.shape[1], target)) - one
    return unsigned(age)


@inlined
def age_if_before(hazards: Hazards, row: int, target: float, too_old: int) -> int:
    """Likewise, but NEVER from an age on. One look tells that, and spares the others."""
    return age_at(hazards, row, target) if target < hazards.cumulative[row, too_old] else unsigned(NEVER)


class Waits(NamedTuple):
    """By stage. Where there is no wait, it lasts 0 steps and ends in the stage itself."""

    n_steps: Integers
    end: Integers

    @classmethod
    def none(cls, n_stages: int) -> "Waits":
        return cls(np.zeros(n_stages, dtype=np.int64), np.arange(n_stages))

    @classmethod
    def of(cls, process: Process) -> "Waits":
        following, stages = _certain_and_unseen_moves(process), np.arange(process.n_stages)
        n_steps, end = np.zeros_like(stages), stages
        for _ in range(process.n_hidden):
            n_steps, end = n_steps + (following[end] != end), following[end]
        goes_in_circles = following[end] != end
        return cls(np.where(goes_in_circles, 0, n_steps), np.where(goes_in_circles, stages, end))


def _certain_and_unseen_moves(process: Process) -> Integers:
    """`[stage]`: where it leads, or itself if it can have an event, or its move shows or bears on survival."""
    moves, following, shown = process.moves, np.arange(process.n_stages), process.shown_stage
    can_survive = process.survival[:, :, moves.source] > 0
    is_certain = ((moves.values == 1) | ~can_survive).all(axis=(0, 1)) & can_survive.any(axis=(0, 1))
    for edge in np.flatnonzero(is_certain & (shown[moves.source] == shown[moves.target])):
        source, target = moves.source[edge], moves.target[edge]
        is_unseen = (process.survival[:, :, source] == process.survival[:, :, target]).all()
        if is_unseen and not process.event[:, :, source].any():
            following[source] = target
    return following


_DYING, _BEARING, _MOVING = range(3)


class LexisGrid(NamedTuple):
    """The cohorts and ages of the tables. Cohorts born before or after these live like the nearest of them."""

    first_birth: int
    period: Integers  # [cohort, age]
    age_class: Integers  # [age]

    @classmethod
    def of(cls, process: Process, n_ages: int, last_birth: int) -> "LexisGrid":
        births = np.zeros(1, dtype=int)
        if process.is_changing:
            births = np.arange(-n_ages, max(last_birth, process.n_periods - 1) + 1)
        numbers_per_age = 12 * process.n_stages + 8 * len(process.moves.source) + 2 * len(process.newborn.source)
        size = 8 * len(births) * (n_ages * numbers_per_age + 8 * N_BINS * process.n_stages)
        limits.require_memory(size, "The life tables", "Use fewer periods or stages.")
        ages = np.arange(n_ages)
        return cls(int(births[0]), process.period_of(births[:, None] + ages), np.minimum(ages, process.n_ages - 1))

    @property
    def births(self) -> Integers:
        """`[cohort]`: its time of birth."""
        return self.first_birth + np.arange(len(self.period))

    def up_to(self, n_ages: int) -> "LexisGrid":
        return self._replace(period=self.period[:, :n_ages], age_class=self.age_class[:n_ages])

    def along_cohorts(self, values: Floats) -> Floats:
        """From `[period, age class, ...]` to `[cohort, age, ...]`."""
        return values[self.period, self.age_class]


class LifeTables(NamedTuple):
    """A `Process` in the form that compiled code draws from."""

    hazards: Hazards  # a row for each cohort and schedule
    schedule: Integers  # [variant, stage, _DYING | _BEARING | _MOVING]. Those that are alike are tabled once.
    n_schedules: int
    first_cohort: int
    n_cohorts: int
    n_periods: int
    n_age_classes: int
    stages_matter: bool  # to someone whose children are not wanted: whether a change of stage shows, or alters survival
    after_event: Integers
    waits: Waits
    moves: Choices  # by period, age class and stage, given that the stage is left
    litter: Floats  # [period, age class, stage, k]: P(at most k children)
    newborn: Choices
    sex_of_stage: Integers

    @classmethod
    def of(cls, process: Process, grid: LexisGrid, *variants: Process) -> "LifeTables":
        """The process is variant 0. Any others differ from it only in their events and survival.

        A life that passes from one variant to another must be in its true stage then, so it jumps over no wait.
        """
        limits.require_at_most(process.n_stages, np.iinfo(LIFE["stage"]).max, "Simulated stages", "Use fewer.")
        moves, shown = process.moves, process.shown_stage
        waits = Waits.of(process)
        # A wait that a move can lead into is drawn move by move.
        is_drawn = (moves.source != moves.target) & (waits.n_steps[moves.source] == 0)
        if variants or waits.n_steps[moves.target[is_drawn]].any():
            waits, is_drawn = Waits.none(process.n_stages), moves.source != moves.target
        leaving = moves.with_values(moves.values * is_drawn)
        moving = leaving.column_sums()
        chances, schedule = _distinct([(1 - each.survival, each.event, moving) for each in (process, *variants)])
        left, entered = (
            np.append(np.arange(process.n_stages), leaving.source),
            np.append(process.after_event, leaving.target),
        )
        left, entered = left[left != entered], entered[left != entered]
        stages_matter = (shown[left] != shown[entered]).any() or (
            process.survival[..., left] != process.survival[..., entered]
        ).any()
        return cls(
            hazards=Hazards.along_cohorts(chances, grid),
            schedule=schedule,
            n_schedules=chances.shape[-1],
            first_cohort=grid.first_birth,
            n_cohorts=len(grid.period),
            n_periods=process.n_periods,
            n_age_classes=process.n_ages,
            stages_matter=bool(stages_matter or (variants and len(left))),
            after_event=process.after_event.copy(),
            waits=waits,
            moves=Choices.from_columns(leaving),
            litter=without_repeats(cumulated(process.litters.probabilities)),
            newborn=Choices.from_columns(process.newborn),
            sex_of_stage=process.sex_of_stage,
        )


def _distinct(chances: Sequence[Sequence[Floats]]) -> tuple[Floats, Integers]:
    """From `[variant][kind of event][period, age class, stage]`: the schedules that differ, and the place of each."""
    n_periods, n_ages, n_stages = chances[0][0].shape
    places, found = np.empty((len(chances), n_stages, len(chances[0])), dtype=np.int64), dict[bytes, int]()
    for variant, stage, kind in np.ndindex(places.shape):
        places[variant, stage, kind] = found.setdefault(chances[variant][kind][..., stage].tobytes(), len(found))
    return np.dstack([np.frombuffer(schedule).reshape(n_periods, n_ages) for schedule in found]), places


def longest_life(process: Process) -> int:
    """The steps after which everyone has died, whatever they have drawn. At most NEVER."""
    best_survival = float(process.survival[:, -1].max())
    with np.errstate(divide="ignore"):
        steps_in_last_class = np.ceil(CERTAIN / np.abs(np.log(best_survival)))
    return int(min(process.n_ages + steps_in_last_class, NEVER))


def ages_to_table(process: Process, longest_followed: int, oldest_focal: int) -> int:
    """How many ages the tables need: until everyone has died, or the run has ended."""
    return int(max(min(longest_life(process), longest_followed), oldest_focal + 2, process.n_ages))


@inlined
def cohort_of(tables: LifeTables, birth: int) -> int:
    return unsigned(min(max(birth - tables.first_cohort, 0), tables.n_cohorts - 1))


@inlined
def period_and_age_class(tables: LifeTables, birth: int, age: int) -> tuple[int, int]:
    """Those of a person's step from this age."""
    return unsigned(min(max(birth + age + 1, 0), tables.n_periods - 1)), unsigned(min(age, tables.n_age_classes - 1))


@inlined
def hazard_rows(tables: LifeTables, cohort: int, variant: int, stage: int) -> tuple[int, int, int]:
    """A stage's rows of the hazards: of dying, of bearing and of moving."""
    first, own = cohort * tables.n_schedules, tables.schedule[unsigned(variant), stage]
    return unsigned(first + own[_DYING]), unsigned(first + own[_BEARING]), unsigned(first + own[_MOVING])
