"""The unions of agents: who pairs with whom in a step, and which unions end in it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kinsim.abm.agent import Man, Woman
from kinsim.arrays import Floats
from kinsim.errors import InputError
from kinsim.rates.one_step.couples import Couples, keenness_of, of_her_partner
from kinsim.sexes import FEMALE, MALE
from kinsim.statuses import ENDINGS, N_SINGLE, PARTNERED, SEPARATED, STATUSES, WIDOWED


@dataclass(slots=True, eq=False)
class Union:
    """Its times are in steps. A founder's former partner is None."""

    woman: Woman | None
    man: Man | None
    start: int
    end: int | None = None
    ended_by: str | None = None

    def __post_init__(self) -> None:
        for person, partner in ((self.woman, self.man), (self.man, self.woman)):
            if person is not None:
                person.partner, person.union, person.status = partner, self, STATUSES[PARTNERED]

    def close(self, time: int, status: int) -> None:
        self.end, self.ended_by = time, ENDINGS[status]
        for person in filter(None, (self.woman, self.man)):
            person.partner, person.union, person.status = None, None, STATUSES[status]

    def finish_step(self, time: int, rng: np.random.Generator) -> None:
        """After the deaths."""
        assert self.woman is not None
        assert self.man is not None
        if not (self.woman.is_alive and self.man.is_alive):
            self.close(time, WIDOWED)
        elif rng.random() < self.woman.separation_probability():
            self.close(time, SEPARATED)


class Market:
    """The single people at the start of a step. A class of men is an age and a status.

    In random order, each seeker draws a class by its pull, and then one of the men who are left in it. To draw men one
    at a time by their weights would be biased, as those with high weights would run out first.
    """

    def __init__(self, couples: Couples, women: Sequence[Woman], men: Sequence[Man], rng: np.random.Generator) -> None:
        self._couples, self._rng, n_ages = couples, rng, couples.separation.shape[1]
        self._left: defaultdict[tuple[int, int], dict[Man, float]] = defaultdict(dict)  # with their weights
        n_men, weights = np.zeros((2, n_ages, N_SINGLE))
        for man in men:
            if (weight := man.pairing_weight()) > 0:
                place = self._class_of(man)
                self._left[place][man] = weight
                n_men[place], weights[place] = n_men[place] + 1, weights[place] + weight
        mean_weights = weights / n_men.clip(min=1)

        chances = np.array([woman.pairing_probability() for woman in women])
        self._seekers = [women[place] for place in rng.permutation(np.flatnonzero(rng.random(len(women)) < chances))]
        expected = np.bincount([min(woman.age, n_ages - 1) for woman in women], chances, n_ages)
        keenness = keenness_of(couples.gaps, couples.gap_weights, np.ones_like(n_men), expected, mean_weights, n_men)
        # [her age, gap, status]. What her chances lack to 1 is the chance that the men are too few.
        self._chances: Floats = of_her_partner(keenness[:, MALE] * n_men, couples.gaps) * couples.gap_weights[:, None]
        self._chances *= keenness[:, FEMALE, :1, None]

    def _class_of(self, man: Man) -> tuple[int, int]:
        return min(man.age, self._couples.separation.shape[1] - 1), STATUSES.index(man.status)

    def pairs(self, single_men: dict[Man, None]) -> Iterator[tuple[Woman, Man]]:
        """Each man who is chosen leaves the `single_men`."""
        for woman in self._seekers:
            drawn = self._draw(min(woman.age, len(self._chances) - 1))
            if drawn is None or (man := woman.choose_partner(drawn)) is None:
                continue
            if man not in single_men:
                raise InputError("choose_partner must return one of model.single_men, or None.")
            del single_men[man]
            self._left[self._class_of(man)].pop(man, None)
            yield woman, man

    def _draw(self, age: int) -> Man | None:
        """To draw again when a class is used up is the same as to leave that class out."""
        classes = [(age + gap, status) for gap in self._couples.gaps.tolist() for status in range(N_SINGLE)]
        chances = self._chances[age].ravel()
        left = chances * [bool(self._left.get(place)) for place in classes]
        drawn = np.searchsorted(left.cumsum(), self._rng.random() * (1 - chances.sum() + left.sum()), side="right")
        if drawn == len(classes) or not left[drawn]:
            return None
        men = self._left[classes[drawn]]
        weights = np.fromiter(men.values(), float).cumsum()
        return list(men)[np.searchsorted(weights, self._rng.random() * weights[-1], side="right")]
