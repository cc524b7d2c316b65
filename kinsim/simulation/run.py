"""`simulate`: from rates and a question to an engine's tallies."""

import secrets
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor
from itertools import pairwise
from typing import TYPE_CHECKING, Unpack

import numpy as np
from tqdm.auto import tqdm

from kinsim import limits
from kinsim.counting import census
from kinsim.counting.census import Census
from kinsim.counting.relations import Tree
from kinsim.counting.tallies import Partner, Tallies, tally
from kinsim.engines import population
from kinsim.engines.network import Families
from kinsim.errors import InputError, unknown
from kinsim.pedigree import Pedigree
from kinsim.pedigree.table import Calendar, to_lives
from kinsim.rates import Rates
from kinsim.rates.checks import whole_number
from kinsim.simulation.result import Simulation, pedigree_of, require_pedigree
from kinsim.threads import available_cores, results_in_order
from kinsim.vocabulary.question import Asked, Question, ask

if TYPE_CHECKING:
    from kinsim.abm.agent import Woman

DEFAULT_FOCALS = {"network": 100_000, "population": 50_000, "mesa": 1_000}
_PILOT_SHARE = 10  # a run for a precision starts with this fraction of the default
_LARGEST_GROWTH = 10  # and grows by at most this factor at a time, as a small run misjudges its error
_MOST_SHARDS, _SMALLEST_SHARD = 64, 50_000
_MOST_WORKERS = 1024


class UnfinishedRun(InputError):
    """The executor broke down. `finished` is the run of the families that were done by then."""

    def __init__(self, message: str, finished: Simulation) -> None:
        super().__init__(message)
        self.finished = finished


def simulate(
    rates: Rates,
    *,
    n: int | None = None,
    seed: int | None = None,
    engine: str = "network",
    workers: int | None = None,
    precision: float | None = None,
    agent: "type[Woman] | None" = None,
    max_memory: float = limits.MEMORY_GB,
    executor: Executor | None = None,
    progress: bool | None = None,
    **asked: Unpack[Asked],
) -> Simulation:
    """Simulate women and count their kin.

    Args:
        rates: From `read_rates`, `model_rates` or `Rates`.
        n: Focals. The network engine starts this many for every age; a population holds about this many in all.
        seed: Any whole number from 0. Without one, a fresh seed is drawn and kept in the result.
        engine: `network` (independent families), `population` (compiled) or `mesa` (agents).
        workers: Threads. By default one for each core. Results do not depend on it.
        precision: Raise n until the standard error of every mean is below this.
        agent: For the Mesa engine, a subclass of `Woman`.
        max_memory: The most memory, in GB, that a population may take.
        executor: Send shards of a network run here, such as to a Dask client's `get_executor()`.
        progress: Show a progress bar. By default only on a terminal.
        **asked: `kin`, `count`, `ages`, `max_age`, `year`, `cohort`, `period`, `birth_stage` and `model`.
    """
    question = ask(rates, asked)
    require_settings(question, engine, n, seed, workers, precision, max_memory)
    if agent is not None and engine != "mesa":
        raise InputError("Only the Mesa engine takes an agent. Pass engine='mesa'.")
    if executor is not None and engine != "network":
        raise InputError("Only the network engine splits one run over a cluster. Use --engine network.")
    n = DEFAULT_FOCALS[engine] // (_PILOT_SHARE if precision else 1) if n is None else int(n)
    seed, workers = resolved_seed(seed), resolved_workers(workers)
    done: Simulation | None = None
    while True:
        if engine == "network":
            done = _draw_families(question, n, seed, done, workers, executor, progress)
        elif engine == "population":
            done = _grow_population(question, n, seed, workers, max_memory, progress)
        else:
            done = _step_agents(question, n, seed, agent, max_memory, progress)
        if precision is None:
            return done
        worst = float(np.nan_to_num(done.errors).max())
        if worst < precision and not np.isnan(done.errors).all():
            return done
        needed = n * 1.1 * float(np.clip(worst / precision, 1, 1e9)) ** 2
        limits.require_at_most(needed, limits.FOCALS, "Focals for that precision", "Ask for less.")
        n = int(np.ceil(min(needed, _LARGEST_GROWTH * n) / 100)) * 100


def simulate_family(rates: Rates, *, seed: int, id: int = 0, **asked: Unpack[Asked]) -> Pedigree:
    """Family number `id` of a network run with this seed, without drawing the others."""
    question, first = ask(rates, asked), whole_number(id, "The family's id", least=0)
    require_pedigree(question.model)
    if len(question.by_cohort) > 1:
        raise InputError("A family has one Focal, born in one year. Give one --cohort.")
    limits.require_at_most(first, 2**31 - 2, "The family's id", "Choose a lower one.")
    return pedigree_of(Families(question, resolved_seed(seed), first + 1, first))


def require_settings(
    question: Question,
    engine: str = "network",
    n: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    precision: float | None = None,
    max_memory: float = limits.MEMORY_GB,
) -> None:
    """Refuse settings that `simulate` cannot use."""
    if engine not in DEFAULT_FOCALS:
        raise unknown("engine", engine, list(DEFAULT_FOCALS))
    if engine != "network" and question.model != "exact":
        raise InputError("A population follows the exact model. Caswell's needs --engine network.")
    for name, value in (("precision", precision), ("memory limit", max_memory)):
        if value is not None and not value > 0:
            raise InputError(f"The {name} must be above 0, not {value}.")
    if n is not None:
        limits.require_at_most(whole_number(n, "n", least=1), limits.FOCALS, "Focals", "Lower -n.")
    resolved_seed(seed)
    resolved_workers(workers)


def require_room_for_pedigree(question: Question, engine: str = "network", n: int | None = None, **_: object) -> None:
    """Refuse, before a run starts, a pedigree that it could not give. A population is sized with its pedigree."""
    require_pedigree(question.model)
    if engine == "network":
        Families(question, 0, n or DEFAULT_FOCALS[engine]).require_room_for_pedigree()


def resolved_workers(workers: int | None) -> int:
    workers = available_cores() if workers is None else whole_number(workers, "workers", least=1)
    limits.require_at_most(workers, _MOST_WORKERS, "Workers", "Use one for each core.")
    return workers


def resolved_seed(seed: int | None) -> int:
    """The seed, or a fresh one that JSON and spreadsheets hold exactly."""
    return secrets.randbelow(10**15) if seed is None else whole_number(seed, "The seed", least=0)


def progress_bar(total: int, what: str, progress: bool | None) -> tqdm:
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
    return tqdm(
        total=total, desc=what, disable=None if progress is None else not progress, leave=False, bar_format=layout
    )


def tally_families(families: Families, workers: int, progress: bool | None, partner: Partner | None = None) -> Tallies:
    with progress_bar(len(families.batches()) * len(families.question.by_cohort), "Families", progress) as bar:
        return tally(families, workers, bar.update, partner)


def _shard(question: Question, seed: int, first: int, last: int) -> Tallies:
    return tally_families(Families(question, seed, last, first), 1, False)


def _draw_families(
    question: Question,
    n: int,
    seed: int,
    earlier: Simulation | None,
    workers: int,
    executor: Executor | None,
    progress: bool | None,
) -> Simulation:
    """The first n families. Those of an `earlier` run are not drawn again."""
    n_done, total = (earlier.n, earlier.tallies) if earlier else (0, None)
    try:
        for size, tallies in _shards(Families(question, seed, n, n_done), workers, executor, progress):
            n_done, total = n_done + size, tallies if total is None else total + tallies
    except BrokenExecutor as error:
        if total is None:
            raise
        finished = Simulation(Families(question, seed, n_done), total, "network", n_done, seed)
        raise UnfinishedRun(str(error), finished) from error
    assert total is not None
    return Simulation(Families(question, seed, n), total, "network", n, seed)


def _shards(
    families: Families, workers: int, executor: Executor | None, progress: bool | None
) -> Iterator[tuple[int, Tallies]]:
    """The size and the tallies of each run of families, in order."""
    if executor is None:
        yield families.last - families.first, tally_families(families, workers, progress)
        return
    size = max(_SMALLEST_SHARD, -(-(families.last - families.first) // _MOST_SHARDS))
    edges = list(pairwise([*range(families.first, families.last, size), families.last]))
    futures = (executor.submit(_shard, families.question, families.seed, first, last) for first, last in edges)
    with progress_bar(len(edges), "Shards", progress) as bar:
        for (first, last), tallies in zip(edges, results_in_order(futures), strict=True):
            yield last - first, tallies
            bar.update()


def _grow_population(
    question: Question, n: int, seed: int, workers: int, max_memory: float, progress: bool | None
) -> Simulation:
    plan = census.plan(question, n, population.BYTES_PER_LIFE, max_memory)
    with progress_bar(len(population.founder_ranges(plan)), "Lives", progress) as bar:
        pieces = population.grow(question.rates, plan, seed, workers, bar.update)
    return _count(Census(question, plan, [Tree(lives) for lives in pieces]), "population", n, seed, workers, progress)


def _step_agents(
    question: Question, n: int, seed: int, agent: "type[Woman] | None", max_memory: float, progress: bool | None
) -> Simulation:
    from kinsim.abm import model  # Mesa takes a second to import

    rates, plan = question.rates, census.plan(question, n, model.BYTES_PER_LIFE, max_memory)
    agents = model.Population(
        rates,
        plan.n_founders,
        agent=agent or model.Woman,
        start=plan.start,
        structure=plan.structure,
        seed=seed,
        max_memory=max_memory,
    )
    with progress_bar(plan.end - plan.start, "Steps", progress) as bar:
        while agents.running and agents.now < plan.end:
            agents.step()
            bar.update()
    lives = to_lives(agents.pedigree().table, Calendar(rates.year_at(0), rates.step), rates.stages)
    simulation = _count(Census(question, plan, [Tree(lives)]), "mesa", n, seed, 1, progress)
    simulation.population = agents
    return simulation


def _count(source: Census, engine: str, n: int, seed: int, workers: int, progress: bool | None) -> Simulation:
    with progress_bar(len(source.batches()) * len(source.question.by_cohort), "Kin", progress) as bar:
        simulation = Simulation(source, tally(source, workers, bar.update), engine, n, seed)
    if not simulation.n_focals.any():
        raise InputError("The population died out before any Focal was seen. Raise -n, or use --engine network.")
    return simulation
