"""The number of children in a birth event. Arrays have the leading axes `[period, age, stage]`."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from kinsim import limits
from kinsim.arrays import Floats, divide, frozen, widened

NEGLIGIBLE_TAIL = 1e-18


class Litters(ABC):
    @property
    @abstractmethod
    def largest(self) -> int:
        """The most children that a litter can have."""

    @property
    @abstractmethod
    def probabilities(self) -> Floats:
        """`[..., k]`: P(k children | event)."""

    @abstractmethod
    def repeated(self, n_times: int) -> "Litters":
        """For stages that are each split into this many."""

    def mates(self) -> Floats:
        """`[..., k]`: P(k other children in the litter of a given child), who is more often in a large one."""
        size_biased = (self.probabilities * np.arange(self.largest + 1))[..., 1:]
        return size_biased / size_biased.sum(axis=-1, keepdims=True)

    def mean_mates(self) -> Floats:
        return self.mates() @ np.arange(self.largest)


class Births(NamedTuple):
    """The probability of a birth `event`, and the children that one brings."""

    event: Floats
    litters: Litters

    @classmethod
    def of_each_sex(cls, by_sex: Sequence["Births"]) -> "Births":
        events, litters = zip(*by_sex, strict=True)
        return cls(np.concatenate(events, axis=-1), LittersBySex(*litters)) if len(by_sex) > 1 else by_sex[0]


class ListedLitters(Litters):
    """Litters with a given probability for each size."""

    def __init__(self, probabilities: Floats, shape: tuple[int, ...]) -> None:
        self._probabilities = frozen(np.broadcast_to(probabilities, (*shape, probabilities.shape[-1])))

    @classmethod
    def of_one(cls, shape: tuple[int, ...]) -> "ListedLitters":
        return cls(np.array([0.0, 1.0]), shape)

    @property
    def largest(self) -> int:
        return self._probabilities.shape[-1] - 1

    @property
    def probabilities(self) -> Floats:
        return self._probabilities

    def repeated(self, n_times: int) -> Litters:
        probabilities = np.repeat(self._probabilities, n_times, axis=2)
        return ListedLitters(probabilities, probabilities.shape[:-1])


class PoissonLitters(Litters):
    """A Poisson number of children with this `mean`, given that it is not 0.

    Where only daughters are followed, but a son is an event too, `any_followed` is the chance that an event has any.
    A fish may lay millions of eggs, so the sizes are listed only when an engine has to draw from them.
    """

    def __init__(self, mean: Floats, any_followed: Floats | float = 1.0) -> None:
        self.mean, self.any_followed = mean, np.broadcast_to(any_followed, mean.shape)

    @cached_property
    def largest(self) -> int:
        highest_mean = float(self.mean.max())
        negligible = NEGLIGIBLE_TAIL * min(highest_mean, 1)
        sizes = range(1, int(2 * highest_mean) + 100)
        return sizes[bisect_left(sizes, True, key=lambda size: special.pdtrc(size, highest_mean) <= negligible)]

    @cached_property
    def probabilities(self) -> Floats:
        remedy = "Simulate only ancestors, or use kinsim expect, which draws no litters."
        limits.require_at_most(self.largest, limits.DRAWN_LITTER_SIZE, "Children in one simulated litter", remedy)
        limits.require_memory(self.mean.size * self.largest * 32, "The litter sizes", remedy)
        mean, sizes = self.mean[..., None], np.arange(self.largest + 1)
        weights = np.exp(special.xlogy(sizes, mean) - mean - special.gammaln(sizes + 1)) * (sizes > 0)
        weights[..., 1] += self.mean == 0
        probabilities = divide(weights, weights.sum(axis=-1, keepdims=True)) * self.any_followed[..., None]
        probabilities[..., 0] = 1 - self.any_followed
        return frozen(probabilities)

    def repeated(self, n_times: int) -> Litters:
        return PoissonLitters(*(np.repeat(array, n_times, axis=2) for array in (self.mean, self.any_followed)))

    def mean_mates(self) -> Floats:
        """A size-biased Poisson number, less one, is Poisson again."""
        return self.mean


class LittersBySex(Litters):
    """The women's stages, and then the men's."""

    def __init__(self, women: Litters, men: Litters) -> None:
        self.parts = (women, men)

    @property
    def largest(self) -> int:
        return max(part.largest for part in self.parts)

    @cached_property
    def probabilities(self) -> Floats:
        return np.concatenate([widened(part.probabilities, self.largest + 1) for part in self.parts], axis=2)

    def repeated(self, n_times: int) -> Litters:
        return LittersBySex(*(part.repeated(n_times) for part in self.parts))

    def mean_mates(self) -> Floats:
        return np.concatenate([part.mean_mates() for part in self.parts], axis=2)
