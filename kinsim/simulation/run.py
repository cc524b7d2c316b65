"""`simulate`: from rates and a question to a run of one of the engines."""

import secrets
from concurrent.futures import Executor
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np

from kinsim import defaults, limits
from kinsim.checks import whole_number
from kinsim.engines.network import Families
from kinsim.errors import InputError, unknown
from kinsim.pedigree import Pedigree
from kinsim.progress import bars_shown
from kinsim.questions import Asked, Question, ask
from kinsim.rates import Rates
from kinsim.simulation.engines import ENGINES, Engine, RunOptions
from kinsim.simulation.result import Simulation, pedigree_of, require_pedigree
from kinsim.threads import available_cores

if TYPE_CHECKING:
    from kinsim.abm.agent import Agents

_PILOT_SHARE = 10  # a run for a precision starts with this fraction of the default
_LARGEST_GROWTH = 10  # and grows by at most this factor at a time, as a small run misjudges its error
_MOST_WORKERS = 1024


def simulate(
    rates: Rates,
    *,
    n: int | None = None,
    seed: int | None = None,
    engine: str = defaults.ENGINE,
    workers: int | None = None,
    precision: float | None = None,
    agent: "Agents | None" = None,
    max_memory: float = defaults.MEMORY_GB,
    executor: Executor | None = None,
    progress: bool | None = None,
    **asked: Unpack[Asked],
) -> Simulation:
    """Simulate people and count their kin.

    Args:
        rates: From `read_rates`, `model_rates` or `Rates`.
        n: Focals. The network engine starts this many for every age; a population holds about this many in all.
        seed: Any whole number from 0. Without one, a fresh seed is drawn and kept in the result.
        engine: `network` (independent families), `population` (compiled) or `mesa` (agents).
        workers: Threads. By default one for each core. Results do not depend on it.
        precision: Raise n until the standard error of every mean is below this.
        agent: For the Mesa engine, a subclass of `Woman` or of `Man`, or a pair of them.
        max_memory: The most memory, in GB, that a population may take.
        executor: Send shards of a network run here, such as to a Dask client's `get_executor()`.
        progress: Show a progress bar. By default only on a terminal.
        **asked: `kin`, `count`, `ages`, `max_age`, `year`, `cohort`, `period`, `birth_stage`, `focal_stage`,
            `focal_sex`, `siblings_through` and `model`.
    """
    question = ask(rates, asked)
    plan = plan_run(question, engine, n, seed, workers, precision, max_memory)
    with bars_shown(progress):
        return plan.carry_out(progress=progress, agent=agent, executor=executor)


def simulate_family(rates: Rates, *, seed: int, id: int = 0, **asked: Unpack[Asked]) -> Pedigree:
    """Family number `id` of a network run with this seed, without drawing the others."""
    question, first = ask(rates, asked), whole_number(id, "The family's id", least=0)
    require_pedigree(question.model)
    if len(question.by_cohort) > 1:
        raise InputError("A family has one Focal, born in one year. Give one --cohort.")
    limits.require_at_most(first, 2**31 - 2, "The family's id", "Choose a lower one.")
    return pedigree_of(Families(question, resolved_seed(seed), first + 1, first))


class RunPlan(NamedTuple):
    """A run whose settings have been checked, and whose defaults are filled in."""

    question: Question
    engine: Engine
    n: int
    precision: float | None
    options: RunOptions

    def require_pedigree(self) -> None:
        """Refuse, before the run starts, a pedigree that it could not give."""
        require_pedigree(self.question.model)
        self.engine.require_room_for_pedigree(self.question, self.n)

    def carry_out(
        self, progress: bool | None, agent: "Agents | None" = None, executor: Executor | None = None
    ) -> Simulation:
        options = self.options._replace(progress=progress, agent=agent, executor=executor)
        self.engine.require_suitable(self.question, options)
        simulation = self.engine.run(self.question, self.n, options, None)
        while self.precision is not None and (n := _larger_n(simulation, self.precision)):
            simulation = self.engine.run(self.question, n, options, simulation)
        return simulation


def plan_run(
    question: Question,
    engine: str = defaults.ENGINE,
    n: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    precision: float | None = None,
    max_memory: float = defaults.MEMORY_GB,
) -> RunPlan:
    """Check the settings of `simulate`, without running anything."""
    if engine not in ENGINES:
        raise unknown("engine", engine, list(ENGINES))
    for name, value in (("precision", precision), ("memory limit", max_memory)):
        if value is not None and not value > 0:
            raise InputError(f"The {name} must be above 0, not {value}.")
    if n is None:
        n = ENGINES[engine].default_n // (_PILOT_SHARE if precision else 1)
    limits.require_at_most(whole_number(n, "n", least=1), limits.FOCALS, "Focals", "Lower -n.")
    options = RunOptions(resolved_seed(seed), _resolved_workers(workers), max_memory)
    ENGINES[engine].require_suitable(question, options)
    return RunPlan(question, ENGINES[engine], int(n), precision, options)


def _larger_n(simulation: Simulation, precision: float) -> int | None:
    """The size to try next, or None once every standard error is below the precision."""
    largest_error = float(np.nan_to_num(simulation.errors).max())
    if largest_error < precision and not np.isnan(simulation.errors).all():
        return None
    needed = simulation.n * 1.1 * float(np.clip(largest_error / precision, 1, 1e9)) ** 2
    limits.require_at_most(needed, limits.FOCALS, "Focals for that precision", "Ask for less.")
    return int(np.ceil(min(needed, _LARGEST_GROWTH * simulation.n) / 100)) * 100


def _resolved_workers(workers: int | None) -> int:
    workers = available_cores() if workers is None else whole_number(workers, "workers", least=1)
    limits.require_at_most(workers, _MOST_WORKERS, "Workers", "Use one for each core.")
    return workers


def resolved_seed(seed: int | None) -> int:
    """The seed, or a fresh one that JSON and spreadsheets hold exactly."""
    return secrets.randbelow(10**15) if seed is None else whole_number(seed, "The seed", least=0)
