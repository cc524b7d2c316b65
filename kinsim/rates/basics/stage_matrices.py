"""Sparse stage-by-stage matrices, one for each period and age."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple, Self

import numpy as np

from kinsim.arrays import Floats, Integers, divide, frozen


class StageMatrices(NamedTuple):
    """Matrices `[to, from]` that share one pattern of non-zero entries, their edges.

    The edges that leave stage `s` are `start[s]:start[s + 1]`. `values` is `[period, age, edge]`.
    """

    start: Integers
    source: Integers
    target: Integers
    values: Floats

    @classmethod
    def from_edges(cls, source: Integers, target: Integers, values: Floats, n_stages: int) -> Self:
        """From distinct edges in any order. Edges that are always 0 are dropped."""
        order = np.lexsort((target, source))
        order = order[(values != 0).any(axis=(0, 1))[order]]
        source, target = source[order].astype(np.int64), target[order].astype(np.int64)
        start = np.searchsorted(source, np.arange(n_stages + 1))
        return cls(frozen(start), frozen(source), frozen(target), frozen(values[:, :, order].astype(float)))

    @classmethod
    def from_dense(cls, matrices: Floats) -> Self:
        """From an array `[period, age, to, from]`, whose first axes may be left out."""
        matrices = matrices.reshape((1,) * (4 - matrices.ndim) + matrices.shape)
        target, source = np.nonzero((matrices != 0).any(axis=(0, 1)))
        return cls.from_edges(source, target, matrices[:, :, target, source], matrices.shape[-1])

    @classmethod
    def sending(cls, targets: Integers) -> Self:
        """The matrix that sends each stage `s` to `targets[s]`."""
        return cls.from_edges(np.arange(len(targets)), targets, np.ones((1, 1, len(targets))), len(targets))

    @classmethod
    def sometimes_sending(cls, targets: Integers, chances: Floats) -> Self:
        """Those that do so with `chances[period, age, stage]`, and otherwise leave people where they are."""
        stages = np.arange(len(targets))
        is_left = targets != stages
        return cls.from_edges(
            source=np.concatenate([stages, stages[is_left]]),
            target=np.concatenate([stages, targets[is_left]]),
            values=np.concatenate([1 - chances * is_left, chances[..., is_left]], axis=-1),
            n_stages=len(stages),
        )

    @property
    def n_stages(self) -> int:
        return len(self.start) - 1

    def with_values(self, values: Floats) -> Self:
        """The same edges with other values."""
        return self.from_edges(self.source, self.target, values, self.n_stages)

    def spread(self, n_periods: int, n_ages: int) -> Self:
        """With values that were given once repeated for every period and age."""
        return self.with_values(np.broadcast_to(self.values, (n_periods, n_ages, len(self.source))))

    def in_periods(self, periods: Integers | slice) -> Self:
        return self.with_values(self.values[periods])

    @classmethod
    def joined(cls, parts: Sequence["StageMatrices"]) -> Self:
        """The edges of several, which have none in common."""
        return cls.from_edges(
            source=np.concatenate([part.source for part in parts]),
            target=np.concatenate([part.target for part in parts]),
            values=np.concatenate([part.values for part in parts], axis=-1),
            n_stages=parts[0].n_stages,
        )

    def total(self, flows: Floats, ends: Integers) -> Floats:
        """Sum `flows[..., edge]` by the stage at one end of each edge: `source` or `target`."""
        n_rows = prod(flows.shape[:-1])
        places = (np.arange(n_rows)[:, None] * self.n_stages + ends).ravel()
        sums = np.bincount(places, flows.ravel(), n_rows * self.n_stages)
        return sums.astype(float, copy=False).reshape(*flows.shape[:-1], self.n_stages)

    def column_sums(self) -> Floats:
        """`[period, age, from]`."""
        return self.total(self.values, self.source)

    def normalised(self) -> Self:
        """With every column scaled to sum to 1. An empty column keeps its stage."""
        sums = self.column_sums()
        stages = np.arange(self.n_stages)
        leaves = self.source != self.target
        shares = divide(self.values, sums[:, :, self.source])
        stays = self.total(shares * ~leaves, self.source) + (sums == 0)
        return self.from_edges(
            np.concatenate([self.source[leaves], stages]),
            np.concatenate([self.target[leaves], stages]),
            np.concatenate([shares[:, :, leaves], stays], axis=2),
            self.n_stages,
        )
