"""The states by which results are reported: age classes, sexes and the user's stages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from kinsim.arrays import Flags, Integers
from kinsim.errors import InputError, unknown
from kinsim.sexes import SEXES

Stage = int | str


class States(NamedTuple):
    """A state is `age_class * n_stages + stage`. With two sexes the women's stages come first, and then the men's.

    A model by age alone has one stage for each sex, and no labels.
    """

    n_ages: int
    step: int
    labels: tuple[Stage, ...] | None
    n_sexes: int = 1

    @property
    def n_labels(self) -> int:
        """The stages of one sex."""
        return len(self.labels or [None])

    @property
    def n_stages(self) -> int:
        return self.n_sexes * self.n_labels

    @property
    def size(self) -> int:
        return self.n_ages * self.n_stages

    @property
    def ages(self) -> Integers:
        """The age in years at which each age class starts."""
        return np.arange(self.n_ages) * self.step

    @property
    def sex_of_stage(self) -> Integers:
        return np.arange(self.n_stages) // self.n_labels

    def stages_named(self, labels: Sequence[object] | None, sex: int | None = None) -> Flags:
        """`[stage]`: which have one of these labels, and this sex. None selects all."""
        places = np.arange(self.n_stages) % self.n_labels
        wanted = places if labels is None else [stage_index(self.labels, label) for label in labels]
        return np.isin(places, wanted) & (sex is None or self.sex_of_stage == sex)

    def stage_column(self, stages: Integers) -> pl.Series:
        """The user's labels for some stages; empty for a model by age alone."""
        return pl.Series(self.labels or [None], dtype=None if self.labels else pl.String).gather(stages % self.n_labels)

    def columns(self, states: Integers, suffix: str = "") -> dict[str, Integers | pl.Series]:
        """The `age`, `stage` and, where there are two, `sex` of some states."""
        age_classes, stages = np.divmod(states, self.n_stages)
        columns: dict[str, Integers | pl.Series]
        columns = {f"age{suffix}": age_classes * self.step, f"stage{suffix}": self.stage_column(stages)}
        if self.n_sexes > 1:
            columns[f"sex{suffix}"] = pl.Series(SEXES).gather(stages // self.n_labels)
        return columns


def stage_index(stages: Sequence[Stage] | None, label: object, what: str = "stage") -> int:
    """The place of a stage among the labels. A number and its text are the same label."""
    if not stages:
        raise InputError(f"The {what} {label!r} was given, but these rates have no stages.")
    names = [str(stage) for stage in stages]
    if str(label) not in names:
        raise unknown(what, label, stages)
    return names.index(str(label))
