"""The states by which results are reported: age classes and the user's stages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from kinsim.arrays import Flags, Integers
from kinsim.errors import InputError, unknown

Stage = int | str


class States(NamedTuple):
    """A state is `age_class * n_stages + stage`. A model by age alone has one stage, and no labels."""

    n_ages: int
    step: int
    labels: tuple[Stage, ...] | None

    @property
    def n_stages(self) -> int:
        return len(self.labels or [None])

    @property
    def size(self) -> int:
        return self.n_ages * self.n_stages

    @property
    def ages(self) -> Integers:
        """The age in years at which each age class starts."""
        return np.arange(self.n_ages) * self.step

    def stages_named(self, labels: Sequence[object] | None) -> Flags:
        """`[stage]`: which have one of these labels. None selects all."""
        if labels is None:
            return np.ones(self.n_stages, dtype=bool)
        return np.isin(np.arange(self.n_stages), [stage_index(self.labels, label) for label in labels])

    def stage_column(self, stages: Integers) -> pl.Series:
        """The user's labels for some stages; empty for a model by age alone."""
        return pl.Series(self.labels or [None], dtype=None if self.labels else pl.String).gather(stages)

    def columns(self, states: Integers, suffix: str = "") -> dict[str, Integers | pl.Series]:
        """The `age` and `stage` of some states."""
        age_classes, stages = np.divmod(states, self.n_stages)
        return {f"age{suffix}": age_classes * self.step, f"stage{suffix}": self.stage_column(stages)}


def stage_index(stages: Sequence[Stage] | None, label: object, what: str = "stage") -> int:
    """The place of a stage among the labels. A number and its text are the same label."""
    if not stages:
        raise InputError(f"The {what} {label!r} was given, but these rates have no stages.")
    names = [str(stage) for stage in stages]
    if str(label) not in names:
        raise unknown(what, label, stages)
    return names.index(str(label))
