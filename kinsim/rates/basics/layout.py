"""Stages as the combinations of named axes, such as sex, parity and a wait after a birth.

A feature that multiplies the stages adds an axis, and says what happens along it. This module does the arithmetic.
"""

from math import prod
from typing import NamedTuple

import numpy as np

from kinsim.arrays import Floats, Integers
from kinsim.rates.basics.stage_matrices import StageMatrices


class Layout(NamedTuple):
    """The length of each axis. The last runs fastest. An axis that is not among them has one place, 0."""

    axes: tuple[tuple[str, int], ...]

    @classmethod
    def of(cls, **lengths: int) -> "Layout":
        return cls(tuple((axis, length) for axis, length in lengths.items() if length > 1))

    @property
    def size(self) -> int:
        return prod(length for _, length in self.axes)

    def length(self, axis: str) -> int:
        return dict(self.axes).get(axis, 1)

    def stride(self, axis: str) -> int:
        """By how much one place along an axis raises the stage."""
        names = list(dict(self.axes))
        return Layout(self.axes[names.index(axis) + 1 :]).size if axis in names else 0

    def place(self, axis: str) -> Integers:
        """`[stage]`: its place along an axis."""
        return np.arange(self.size) // (self.stride(axis) or 1) % self.length(axis)

    def only(self, *axes: str) -> "Layout":
        return Layout(tuple((axis, length) for axis, length in self.axes if axis in axes))

    def without(self, *axes: str) -> "Layout":
        return Layout(tuple((axis, length) for axis, length in self.axes if axis not in axes))

    def split_by(self, inner: "Layout") -> "Layout":
        """With each stage split into the stages of another layout."""
        return Layout(self.axes + inner.axes)

    def stages_in(self, other: "Layout", **places: Integers | int) -> Integers:
        """`[stage]`: the stage of another layout that has the same places, but for those that are given."""
        stages = np.zeros(self.size, dtype=np.int64)
        for axis, _ in other.axes:
            stages += places.get(axis, self.place(axis)) * other.stride(axis)
        return stages

    def advanced(self, axis: str, by: int = 1) -> Integers:
        """`[stage]`: the stage that is so many places further along an axis, but not beyond its ends."""
        return self.stages_in(self, **{axis: (self.place(axis) + by).clip(0, self.length(axis) - 1)})

    def spread(self, array: Floats, coarser: "Layout") -> Floats:
        """An array `[..., stage]` of a layout with fewer axes, with each value repeated along the others."""
        return np.take(array, self.stages_in(coarser), axis=-1)

    def product(self, *parts: tuple["Layout", StageMatrices]) -> StageMatrices:
        """Matrices that make independent moves, each along some of the axes. Along any others, people stay."""
        rest = self.without(*(axis for part, _ in parts for axis, _ in part.axes))
        source = target = rest.stages_in(self)
        values = np.ones((1, 1, rest.size))
        for part, matrices in parts:
            offsets = part.stages_in(self)
            source = np.add.outer(source, offsets[matrices.source]).ravel()
            target = np.add.outer(target, offsets[matrices.target]).ravel()
            values = values[..., None] * matrices.values[:, :, None]
            values = values.reshape(*values.shape[:2], -1)
        return StageMatrices.from_edges(source, target, values, self.size)
