"""The population of agents, its clock and its records."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import mesa
import numpy as np
import polars as pl

from kinsim import defaults, limits
from kinsim.abm.agent import Woman
from kinsim.arrays import Floats
from kinsim.checks import whole_number
from kinsim.pedigree import Pedigree
from kinsim.rates import Rates, StageMatrices

BYTES_PER_LIFE = 1500

Chances = dict[int, float]


class StateRates(NamedTuple):
    """The rates of one age and stage in the present step."""

    birth_probability: float
    litter: Chances  # of each number of daughters, given an event
    newborn_stage: Chances
    next_stage: Chances
    stage_after_birth: int
    survival: float


@dataclass(slots=True)
class Record:
    """What is remembered of a woman. `stages` holds (time, stage)."""

    id: int
    mother: int | None
    lineage: int
    birth: int
    stages: list[tuple[int, int]]
    death: int | None = None


class Population(mesa.Model):
    """Founders from the stable structure, and all their descendants.

    `now` is the time in steps; during a step it is already the time at the step's end. The `datacollector`
    follows the year, the women alive, and the births and deaths of each step.

    Args:
        rates: What everyone lives by.
        n_founders: The women at the start.
        agent: `Woman`, or a subclass of it.
        start: The time of the founders. Time 0 is the end of the first year of the rates.
        structure: The founders' shares by state, stage within age. By default the population's at that time.
        seed: For `self.rng`, the only generator in use.
        max_memory: Stop with an error before the records outgrow this many GB.
    """

    def __init__(
        self,
        rates: Rates,
        n_founders: int = 200,
        *,
        agent: type[Woman] = Woman,
        start: int = 0,
        structure: Floats | None = None,
        seed: int | None = None,
        max_memory: float = defaults.MEMORY_GB,
    ) -> None:
        super().__init__(rng=None if seed is None else int(seed))
        self.rates, self.now, self.max_memory = rates, start, max_memory
        self.records: list[Record] = []
        self.births = self.deaths = 0
        self._rates_by_state: dict[tuple[int, int], StateRates] = {}
        self._period = int(rates.process.period_of(start))
        self._require_room(whole_number(n_founders, "n_founders", least=1))
        if structure is None:
            structure = rates.projection.structure(start)
        for state in self.rng.choice(rates.states.size, size=n_founders, p=structure).tolist():
            agent(self, *divmod(state, rates.n_stages))
        reported = {"year": "year", "women": "n_alive", "births": "births", "deaths": "deaths"}
        self.datacollector = mesa.DataCollector(reported)
        self.datacollector.collect(self)

    @property
    def year(self) -> int:
        return self.rates.calendar.year_at(self.now)

    @property
    def n_alive(self) -> int:
        return len(self.agents)

    def __getstate__(self) -> dict[str, Any]:
        """Mothers go before their daughters, so that pickling never has to descend a long line of ancestors."""
        lines: dict[int, Woman] = {}
        for woman in self.agents:
            while woman is not None and woman.record.id not in lines:
                lines[woman.record.id] = woman
                woman = woman.mother
        return {"_oldest_first": [lines[number] for number in sorted(lines)], **self.__dict__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update((name, value) for name, value in state.items() if name != "_oldest_first")

    def step(self) -> None:
        """Every woman takes one step. Those born in it wait for the next."""
        if (period := int(self.rates.process.period_of(self.now))) != self._period:
            self._period, self._rates_by_state = period, {}
        self.now += 1
        alive, recorded = len(self.agents), len(self.records)
        self.agents.do("step")
        self.births = len(self.records) - recorded
        self.deaths = alive + self.births - len(self.agents)
        self.running = len(self.agents) > 0
        self.datacollector.collect(self)
        self._require_room(len(self.records))

    def _require_room(self, n_lives: int) -> None:
        remedy = "Start with fewer women, run for less long, or raise --max-memory."
        limits.require_memory(n_lives * BYTES_PER_LIFE, f"{n_lives:,} agents", remedy, self.max_memory)

    def register_life(self, woman: Woman) -> Record:
        """Start the record of a founder or a newborn."""
        number, birth = len(self.records), self.now - woman.age
        mother, lineage = (woman.mother.record.id, woman.mother.record.lineage) if woman.mother else (None, number)
        self.records.append(Record(number, mother, lineage, birth, [(birth, woman.stage)]))
        return self.records[-1]

    def rates_at(self, age: int, stage: int) -> StateRates:
        """The rates of an age and stage in the present step."""
        if (age, stage) not in self._rates_by_state:
            self._rates_by_state[age, stage] = self._look_up(min(age, self.rates.n_ages - 1), stage)
        return self._rates_by_state[age, stage]

    def _look_up(self, age: int, stage: int) -> StateRates:
        rates, place = self.rates, (self._period, age, stage)

        def column(matrices: StageMatrices) -> Chances:
            edges = slice(matrices.start[stage], matrices.start[stage + 1])
            return dict(zip(matrices.target[edges].tolist(), matrices.values[place[:2]][edges].tolist(), strict=True))

        next_stage, after_birth = column(rates.transitions), stage
        higher = min(stage + 1, rates.n_stages - 1)
        if rates.births == "parity":
            after_birth = higher
        elif rates.by_parity and higher != stage:  # parity moves at its own rates, whatever she bears
            advance = float(rates.process.children[place] / rates.female_share[self._period])
            next_stage = {stage: 1 - advance, higher: advance}
        litter = dict(enumerate(rates.process.litters.probabilities[place].tolist()))
        event, survival = float(rates.process.event[place]), float(rates.survival[place])
        return StateRates(event, litter, column(rates.newborn_stages), next_stage, after_birth, survival)

    def draw(self, chances: Chances) -> int | None:
        """One of the outcomes, or None with whatever probability they leave."""
        left = None
        for outcome, chance in chances.items():
            if chance >= 1:
                return outcome
            left = (self.rng.random() if left is None else left) - chance
            if left < 0:
                return outcome
        return None

    def pedigree(self) -> Pedigree:
        """Everyone who has lived so far."""
        rates, records = self.rates, self.records
        table = pl.DataFrame(
            [(record.id, record.mother, record.birth, record.death, record.lineage) for record in records],
            schema=dict.fromkeys(("id", "mother", "birth", "death", "lineage"), pl.Int64),
            orient="row",
        ).with_columns(birth=rates.calendar.year_at(pl.col("birth")), death=rates.calendar.year_at(pl.col("death")))
        if rates.stages:
            ids, since, stage = np.array([(record.id, *spell) for record in records for spell in record.stages]).T
            spells = pl.DataFrame(
                {"since": rates.calendar.year_at(since), "stage": pl.Series(rates.stages).gather(stage)}
            )
            histories = spells.group_by(pl.Series("id", ids), maintain_order=True).agg(stages=pl.struct(pl.all()))
            table = table.with_columns(histories["stages"])
        return Pedigree(table, end=int(rates.calendar.year_at(self.now)), step=rates.step)
