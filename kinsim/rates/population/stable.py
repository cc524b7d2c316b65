"""The stable population of one period's rates.

The growth rate L solves rho(K(L)) = 1, where K(L) = F (L I - U)^-1 is the discounted next-generation matrix
between the stages of newborns. Unlike the eigenvectors of U + F, this is as well behaved for periodic and
reducible life cycles as for any other.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import linalg

from kinsim.arrays import Flags, Floats, Integers
from kinsim.errors import InputError
from kinsim.rates.basics.powers import reachable, spectral_radius
from kinsim.rates.one_step.process import Process
from kinsim.rates.one_step.step_matrices import StepMatrices

_TIE = 1e-9  # generation matrices closer than this to a second unit eigenvalue have no one stable structure


class StablePopulation(NamedTuple):
    """`structure` is by state and sums to 1. It is 0 where `followed` is not set."""

    growth: float
    net_reproduction: float
    structure: Floats
    followed: Flags  # False for barren states of an open last age that outlast a shrinking population
    long_run_structure: Floats  # where such states exist, the one that they tend to, and otherwise the same


def stable_population(process: Process) -> StablePopulation:
    """That of the first period."""
    step, starting_structure = process.step(-1), process.cycle.starting_structure
    birth_stages = _birth_stages(step, process.n_stages, starting_structure)
    lives = _LivesOfNewborns(step, process.n_stages, birth_stages)
    growth = lives.growth_factor()
    start = None if starting_structure is None else starting_structure[birth_stages]
    newborns = _newborn_shares(lives.next_generation(growth), start)

    ever_fertile = process.children[:, -1].sum(axis=0) > 0
    followed_last = lives.last_class.stages_to_follow(growth, ever_fertile)
    structure = lives.structure(growth, newborns, followed_last)

    n_younger_states = process.n_states - process.n_stages
    followed = np.pad(followed_last | ~lives.last_class.entered, (n_younger_states, 0), constant_values=True)
    long_run = structure
    if not followed.all():
        long_run = np.pad(lives.last_class.long_run_shares(newborns), (n_younger_states, 0))
    return StablePopulation(growth, lives.net_reproduction(), structure, followed, long_run)


def _birth_stages(step: StepMatrices, n_stages: int, starting_structure: Floats | None) -> Flags:
    """The stages that anyone is born into."""
    stages = np.diff(step.maternity.indptr[: n_stages + 1]) > 0
    if starting_structure is not None:
        first_newborns = np.pad(starting_structure > 0, (0, step.maternity.shape[1] - n_stages))
        stages &= reachable(step.transition + step.maternity, first_newborns)[:n_stages]
    if not stages.any():
        raise InputError("Nobody is born in the first period, so it has no stable population. Start at a later year.")
    return stages


class _LastAgeClass:
    """It may be open, so people `staying` in it can be of any age. `arrivals` is `[stage, stage at birth]`."""

    def __init__(self, staying: Floats, arrivals: Floats) -> None:
        self.staying, self.arrivals = staying, arrivals
        self.entered = reachable(staying, arrivals.sum(axis=1) > 0)

    def leading_to(self, targets: Flags) -> Flags:
        return self.entered & reachable(self.staying.T, targets)

    def persistence(self, stages: Flags) -> float:
        """The factor by which those in some stages dwindle in each step, in the long run."""
        return spectral_radius(self.staying[stages][:, stages])

    def discounted_time(self, growth: float, stages: Flags) -> Floats:
        """(L I - U)^-1 arrivals, within some stages: the steps spent there, discounted by growth L."""
        time = np.zeros_like(self.arrivals)
        discounting = growth * np.eye(stages.sum()) - self.staying[stages][:, stages]
        time[stages] = np.linalg.solve(discounting, self.arrivals[stages])
        return time

    def stages_to_follow(self, growth: float, ever_fertile: Flags) -> Flags:
        """All that are entered, unless barren ones outlast the population and so have no stable share."""
        for stages in (self.entered, self.leading_to(ever_fertile)):
            if self.persistence(stages) < growth * (1 - _TIE):
                return stages
        raise InputError(
            "The first period has no stable population: those of the last age outlast it. "
            "Close the table, and that of any men, with a survival of 0 at the last age."
        )

    def long_run_shares(self, newborns: Floats) -> Floats:
        time = self.discounted_time(self.persistence(self.entered) + _TIE, self.entered) @ newborns
        return time / time.sum()


class _LivesOfNewborns:
    """What becomes of a newborn in each of the birth stages, and how many children it has at each age."""

    def __init__(self, step: StepMatrices, n_stages: int, birth_stages: Flags) -> None:
        n_states = step.transition.shape[0]
        last = n_states - n_stages  # the first state of the last age class
        self._visits = first_visits(step.transition, np.eye(n_stages)[:, birth_stages], n_stages)
        self._children_by_age = _children_by_age(step.maternity, birth_stages, self._visits)
        self._fertile_ages = np.flatnonzero(self._children_by_age[:-1].any(axis=(1, 2)))
        self.last_class = _LastAgeClass(_rows(step.transition, last, n_states, last), self._visits[-1])
        self._last_fertility = _rows(step.maternity, 0, n_stages, last)[birth_stages]
        self._breeding = self.last_class.leading_to(self._last_fertility.sum(axis=0) > 0)
        self._lowest_growth = self.last_class.persistence(self._breeding)

    def next_generation(self, growth: float) -> Floats:
        """K(L) = sum over ages a of L^-(a + 1) times the children born at age a."""
        ages = self._fertile_ages
        matrix = self._children_by_age[ages].transpose(1, 2, 0) @ growth ** -(ages + 1.0)
        if self._breeding.any():
            time_in_last_class = self.last_class.discounted_time(growth, self._breeding)
            matrix = matrix + growth ** (1.0 - len(self._visits)) * self._last_fertility @ time_in_last_class
        return matrix

    def growth_factor(self) -> float:
        """The L at which rho(K(L)) = 1."""
        try:
            with np.errstate(over="raise"):
                return _root_of(lambda growth: spectral_radius(self.next_generation(growth)), self._lowest_growth)
        except FloatingPointError:
            raise InputError("Next to no daughter lives to give birth. Check the survival at young ages.") from None

    def net_reproduction(self) -> float:
        """R0 = rho(K(1))."""
        return spectral_radius(self.next_generation(1.0)) if self._lowest_growth < 1 - _TIE else np.inf

    def structure(self, growth: float, newborns: Floats, followed_last: Flags) -> Floats:
        """z[a] is proportional to L^-a times the survivors to age a."""
        survivors = self._visits.copy()
        survivors[-1] = growth * self.last_class.discounted_time(growth, followed_last)
        log_discount = -np.log(growth) * np.arange(len(survivors))
        discount = np.exp(log_discount - log_discount.max())
        structure = ((survivors @ newborns) * discount[:, None]).ravel().clip(min=0)
        return structure / structure.sum()


def first_visits(transition: sparse.csr_array, newborns: Floats, n_stages: int) -> Floats:
    """`[age, stage, ...]`: the chance of each state on reaching its age class, for columns of newborns."""
    size, (rows, columns, chances) = transition.shape[0], _entries(transition)
    states, is_onward = np.arange(size), columns < size - n_stages  # all but those who stay in the last class
    places = (np.append(states, rows[is_onward]), np.append(states, columns[is_onward]))
    identity_less_onward = sparse.csc_array((np.append(np.ones(size), -chances[is_onward]), places))
    origin = np.zeros((size, *newborns.shape[1:]))
    origin[:n_stages] = newborns
    solver = linalg.splu(identity_less_onward, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
    return solver.solve(origin).reshape(-1, n_stages, *newborns.shape[1:])


def _entries(matrix: sparse.csr_array) -> tuple[Integers, Integers, Floats]:
    """Their rows, their columns and their values."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices, matrix.data


def _rows(matrix: sparse.csr_array, first: int, stop: int, first_column: int = 0) -> Floats:
    """Some rows, from one column on, as a dense array."""
    rows, columns, values = _entries(matrix)
    is_kept = (first <= rows) & (rows < stop) & (first_column <= columns)
    dense = np.zeros((stop - first, matrix.shape[1] - first_column))
    dense[rows[is_kept] - first, columns[is_kept] - first_column] = values[is_kept]
    return dense


def _children_by_age(maternity: sparse.csr_array, birth_stages: Flags, visits: Floats) -> Floats:
    """`[age, child's stage, parent's stage at birth]`: children born on reaching each age class."""
    n_ages, n_stages, n_born = visits.shape
    stages, states, children = _entries(maternity)
    is_kept, place_of_stage = birth_stages[stages], birth_stages.cumsum() - 1
    rows = states[is_kept] // n_stages * n_born + place_of_stage[stages[is_kept]]
    by_age = sparse.coo_array((children[is_kept], (rows, states[is_kept])), shape=(n_ages * n_born, n_ages * n_stages))
    return (by_age @ visits.reshape(n_ages * n_stages, n_born)).reshape(n_ages, n_born, n_born)


def _root_of(radius: Callable[[float], float], floor: float) -> float:
    """The growth above `floor` at which the falling function `radius` is 1."""
    high = max(1.0, 2 * floor)
    if radius(high) == 0:
        raise InputError(
            "No line of descent can go on: no daughter lives to an age and stage with any fertility. "
            "Check that survival is above 0 up to the fertile ages, and that fertile stages can be reached."
        )
    while radius(high) >= 1:
        high *= 2
    low = high
    while radius(low) < 1:
        high, low = low, floor + (low - floor) * 0.8
        if low - floor < _TIE:
            raise InputError(
                "These rates have no stable population: daughters do not replace the oldest women. "
                "Close the table with a survival of 0 at the last age."
            )
    return float(optimize.brentq(lambda rate: radius(rate) - 1, low, high, xtol=1e-17, rtol=1e-15))


def _newborn_shares(generation: Floats, start: Floats | None) -> Floats:
    """The fixed point of the generation matrix: the only one, or the one that `start` tends to."""
    left, singular, right = np.linalg.svd(generation - np.eye(len(generation)))
    n_free = max(1, int((singular < _TIE).sum()))
    left, right = left[:, -n_free:], right[-n_free:].T
    if n_free == 1:
        shares = np.abs(right[:, 0])
    elif start is None:
        raise InputError(
            f"The stable structure is not unique: {n_free} groups of stages never mix and grow equally fast. "
            "Give each stage's share of births with --starting-structure, or link them with --transitions."
        )
    else:
        shares = right @ np.linalg.lstsq(left.T @ right, left.T @ start)[0]
    shares = generation @ np.where(shares > 1e-13 * shares.max(), shares, 0.0)
    return shares / shares.sum()
