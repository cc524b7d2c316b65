"""One woman."""

from typing import TYPE_CHECKING, Self

import mesa

if TYPE_CHECKING:
    from kinsim.abm.model import Population


class Woman(mesa.Agent):
    """A woman who lives by the model's rates. Override any of her decisions to try what matrices cannot say.

    `age` and all times are in steps, and `stage` is an index into `rates.stages`.
    """

    model: "Population"

    def __init__(self, model: "Population", age: int, stage: int, mother: Self | None = None) -> None:
        super().__init__(model)
        self.age, self.stage, self.mother = age, stage, mother
        self.last_birth_time: int | None = None
        self.record = model.register_life(self)
        self.unique_id = self.record.id + 1  # Mesa 3.3 would start its numbers again after unpickling

    def step(self) -> None:
        """Perhaps give birth; then move to her next stage, if she survives in it."""
        if self.rng.random() < self.birth_probability():
            self.give_birth()
        stage = self.next_stage()
        if stage is not None and self.rng.random() < self.survival_probability(stage):
            self.age += 1
            self.enter(stage)
        else:
            self.record.death = self.model.now
            self.remove()

    def birth_probability(self) -> float:
        """The chance of a birth event in this step. It may bring sons only."""
        return self.model.rates_at(self.age, self.stage).birth_probability

    def give_birth(self) -> None:
        rates = self.model.rates_at(self.age, self.stage)
        for _ in range(self.model.draw(rates.litter) or 0):
            type(self)(self.model, age=0, stage=self.model.draw(rates.newborn_stage) or 0, mother=self)
        self.last_birth_time = self.model.now
        self.enter(rates.stage_after_birth)

    def next_stage(self) -> int | None:
        """Where she is bound, or None if she dies on the way, as in a stage-only matrix."""
        return self.model.draw(self.model.rates_at(self.age, self.stage).next_stage)

    def survival_probability(self, stage: int) -> float:
        return self.model.rates_at(self.age, stage).survival

    def enter(self, stage: int) -> None:
        if stage != self.stage:
            self.stage = stage
            self.record.stages.append((self.model.now, stage))
