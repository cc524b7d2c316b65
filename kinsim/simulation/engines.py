"""The three engines behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor
from itertools import pairwise
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from kinsim import defaults
from kinsim.counting.relations import LinkedLives
from kinsim.counting.tallies import Tallies, tally
from kinsim.engines import population
from kinsim.engines.network import Families
from kinsim.engines.population_focals import PopulationFocals
from kinsim.engines.population_plan import PopulationPlan, plan_population
from kinsim.errors import InputError
from kinsim.life_records import Lives
from kinsim.pedigree.table import to_lives
from kinsim.pedigree.unions import to_records
from kinsim.progress import progress_bar
from kinsim.questions import Question
from kinsim.simulation.result import Simulation
from kinsim.threads import results_in_order

if TYPE_CHECKING:
    from kinsim.abm.agent import Agents

_MOST_SHARDS, _SMALLEST_SHARD = 64, 50_000


class RunOptions(NamedTuple):
    """The checked arguments of `simulate` that an engine may use."""

    seed: int
    workers: int
    max_memory: float
    progress: bool | None = None
    agent: "Agents | None" = None
    executor: Executor | None = None


class UnfinishedRun(InputError):
    """The executor broke down. `finished` is the run of the families that were done by then."""

    def __init__(self, message: str, finished: Simulation) -> None:
        super().__init__(message)
        self.finished = finished


def require_simulable(question: Question) -> None:
    if question.model == "caswell" and (question.rates.is_changing or question.rates.n_sexes > 1):
        raise InputError(
            "With changing rates or two sexes, Caswell's model is analytic only. Use kinsim expect, or --model exact."
        )


class Engine(ABC):
    name: ClassVar[str]
    draws_independent_families = False  # only such an engine can simulate Caswell's model, or split or pair a run
    takes_agents = False

    @property
    def default_n(self) -> int:
        return defaults.FOCALS[self.name]

    def require_suitable(self, question: Question, options: RunOptions) -> None:
        require_simulable(question)
        if question.model != "exact" and not self.draws_independent_families:
            raise InputError("A population follows the exact model. Caswell's needs --engine network.")
        if options.executor is not None and not self.draws_independent_families:
            raise InputError("Only the network engine splits one run over a cluster. Use --engine network.")
        if options.agent is not None and not self.takes_agents:
            raise InputError("Only the Mesa engine takes an agent. Pass engine='mesa'.")

    def require_room_for_pedigree(self, question: Question, n: int) -> None:  # noqa: B027
        """Refuse a pedigree too large to hold. A population is sized with its pedigree, and needs no more."""

    @abstractmethod
    def run(self, question: Question, n: int, options: RunOptions, smaller: Simulation | None) -> Simulation:
        """Simulate n Focals. An engine may build on a `smaller` run of the same question and seed."""

    def _counted(
        self, question: Question, n: int, options: RunOptions, plan: PopulationPlan, batches: list[Lives]
    ) -> Simulation:
        """The kin of the Focals in a population."""
        focals = PopulationFocals(question, plan, [LinkedLives(lives) for lives in batches])
        tallies = tally(focals, options.workers, options.progress, "Kin")
        simulation = Simulation(focals, tallies, self.name, n, options.seed)
        if not simulation.n_focals.any():
            fault = "died out before any Focal was seen" if question.focal_stage is None else "had no such Focal"
            raise InputError(f"The population {fault}. Raise -n, or use --engine network.")
        return simulation


class NetworkEngine(Engine):
    name = "network"
    draws_independent_families = True

    def require_room_for_pedigree(self, question: Question, n: int) -> None:
        Families(question, 0, n).require_room_for_pedigree()

    def run(self, question: Question, n: int, options: RunOptions, smaller: Simulation | None) -> Simulation:
        n_done, total = (smaller.n, smaller.tallies) if smaller else (0, None)
        families = Families(question, options.seed, n, n_done)

        def so_far() -> Simulation:
            assert total is not None
            return Simulation(families.numbered(0, n_done), total, self.name, n_done, options.seed)

        try:
            for size, tallies in _shards(families, options):
                n_done, total = n_done + size, tallies if total is None else total + tallies
        except BrokenExecutor as error:
            if total is None:
                raise
            raise UnfinishedRun(str(error), so_far()) from error
        return so_far()


def _shards(families: Families, options: RunOptions) -> Iterator[tuple[int, Tallies]]:
    """The size and the tallies of each run of families, in order. Without an executor there is one."""
    question, first, last = families.question, families.first, families.last
    if options.executor is None:
        yield last - first, tally(families, options.workers, options.progress, "Families")
        return
    size = max(_SMALLEST_SHARD, -(-(last - first) // _MOST_SHARDS))
    edges = list(pairwise([*range(first, last, size), last]))
    futures = (options.executor.submit(_shard, question, options.seed, *edge) for edge in edges)
    with progress_bar(len(edges), "Shards", options.progress) as bar:
        for (start, stop), tallies in zip(edges, results_in_order(futures), strict=True):
            yield stop - start, tallies
            bar.update()


def _shard(question: Question, seed: int, first: int, last: int) -> Tallies:
    return tally(Families(question, seed, last, first), workers=1, progress=False, label="Families")


class PopulationEngine(Engine):
    name = "population"

    def run(self, question: Question, n: int, options: RunOptions, smaller: Simulation | None) -> Simulation:
        plan = plan_population(question, n, population.BYTES_PER_LIFE, options.max_memory)
        batches = population.draw_population(question, plan, options.seed, options.workers, options.progress)
        return self._counted(question, n, options, plan, batches)


class MesaEngine(Engine):
    name = "mesa"
    takes_agents = True

    def run(self, question: Question, n: int, options: RunOptions, smaller: Simulation | None) -> Simulation:
        from kinsim.abm.model import BYTES_PER_LIFE, Population, Woman  # Mesa takes a second to import

        rates, plan = question.rates, plan_population(question, n, BYTES_PER_LIFE, options.max_memory)
        n_models, batches = plan.n_populations or 1, []
        with progress_bar(n_models * (plan.end - plan.start), "Steps", options.progress) as bar:
            for number in range(n_models):
                model = Population(
                    rates,
                    plan.n_founders // n_models,
                    agent=options.agent or Woman,
                    start=plan.start,
                    structure=None if rates.has_couples else plan.structure,
                    seed=options.seed * n_models + number,
                    max_memory=options.max_memory,
                )
                while model.running and model.now < plan.end:
                    model.step()
                    bar.update()
                pedigree = model.pedigree()
                lives = to_lives(pedigree.table, rates.calendar, rates.states_with_causes)
                batches.append(lives._replace(unions=to_records(pedigree.unions, pedigree.table, rates.calendar)))
                if plan.n_populations is not None:
                    batches[-1].people["family"] = number
        simulation = self._counted(question, n, options, plan, batches)
        simulation.population = model
        return simulation


ENGINES: dict[str, Engine] = {engine.name: engine for engine in (NetworkEngine(), PopulationEngine(), MesaEngine())}
