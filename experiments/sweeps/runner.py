"""Running a sweep, here or on a cluster, and going on with one that was interrupted."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from experiments import report
from experiments.agreement.comparison import require_alpha
from experiments.cluster import ClusterError, cluster
from experiments.config import Config, load_config
from experiments.folders import add_extras, new_folder, require_free, text_file, write_folder
from experiments.locks import keeping_locks, locked
from experiments.records import hashes_of, readings_in, record_of
from experiments.results import Results, load
from experiments.scenario import notes_on_size
from experiments.sweeps import pieces
from experiments.sweeps.grid import Design, design_of
from experiments.sweeps.pieces import Piece, Task, Verdict
from experiments.sweeps.store import Store
from experiments.sweeps.tables import tables_of
from experiments.sweeps.tasks import checked_design, checked_tasks, task_of
from kinsim.errors import InputError
from kinsim.notes import what_was_read
from kinsim.progress import bars_shown, progress_bar
from kinsim.simulation.run import resolved_seed
from kinsim.threads import first_finished

_MOST_VERDICTS, _MOST_IN_FLIGHT = 5, 128


@keeping_locks()
def sweep(
    config: str | os.PathLike[str] | Mapping[str, Any], *, progress: bool | None = None, **options: Any
) -> Results:
    """Run the scenarios of a config, or go on with them where an earlier call stopped.

    Args:
        config: A TOML file, a shipped config's name, a `run.json`, or a mapping with the same keys.
        progress: Show a progress bar. By default only on a terminal.
        **options: Config keys that override it, such as `out`, `n`, `seed`, `analytic_only` and `scheduler`.

    Returns:
        The folder's results, with `summary`, `differences` and `agrees`.
    """
    with bars_shown(progress):
        return run_sweep(load_config(config, options), progress, say=lambda text: None)


def run_sweep(
    config: Config,
    progress: bool | None,
    say: Callable[[str], None],
    choose_size: Callable[[Sequence[Config], int], dict[str, Any]] | None = None,
) -> Results:
    """`choose_size` is given the scenarios, and the most cohorts that any has."""
    design, settings = design_of(config), config.settings
    require_alpha(settings.alpha)
    require_free(settings.out, overwrite=True)
    inputs = config.checked_hashes(path for scenario in design.scenarios for path in scenario.config.input_files())
    design, assumptions, most_cohorts = checked_design(design)
    store = Store(Path(settings.out or new_folder()))
    with locked(store.folder):
        earlier = store.record_to_resume(settings.overwrite)
        seed = resolved_seed((earlier or {}).get("seed") if settings.seed is None else settings.seed)
        resolved = settings.given() | {"seed": seed, "sweep": design.sweep, "scenarios": design.named}
        record = record_of("sweep", resolved, inputs, **assumptions, labels=design.labels().columns)
        if choose_size and not settings.analytic_only and not store.keeps_usual_n(earlier, record, settings.overwrite):
            size = choose_size([scenario.config for scenario in design.scenarios], most_cohorts)
            design, record["config"] = design.overridden(size), record["config"] | size
            record["assumptions"] += [f"  - {note}" for note in notes_on_size(size)]
        store.resume_or_start(earlier, record, settings.overwrite)
        if store.is_finished:
            say("This sweep is already finished.")
        else:
            _run_scenarios(config, design, store, record, progress, say)
            record["verdict"] = _verdict(store, design, settings.alpha)
            write_folder(store.folder, tables_of(store, design, not settings.analytic_only), record, overwrite=True)
        if not settings.no_report:
            _add_report(store.folder, config.description)
    return load(store.folder)


def _run_scenarios(
    config: Config,
    design: Design,
    store: Store,
    record: Mapping[str, Any],
    progress: bool | None,
    say: Callable[[str], None],
) -> None:
    """Those that the store does not have yet."""
    scenarios, seed = design.scenarios, record["seed"]
    to_do = [index for index in range(len(scenarios)) if store.verdict(index) is None]
    done = f", of which {len(scenarios) - len(to_do)} are already done" if len(to_do) < len(scenarios) else ""
    opening = f"{len(scenarios)} scenarios{done}. The baseline is {scenarios[0].name}."
    say("\n".join([opening, *record["assumptions"], *what_was_read(readings_in(record))]))
    tasks = checked_tasks(scenarios, to_do, seed)
    baseline, alpha = task_of(scenarios[0], seed), config.settings.alpha / len(scenarios)
    with (
        _telling_what_is_kept(store, len(scenarios)),
        cluster(config.settings.scheduler) as executor,
        progress_bar(len(to_do), "Scenarios", progress) as bar,
    ):
        for index, piece in _computed(tasks, baseline, alpha, executor):
            for path, digest in hashes_of(scenarios[index].config.input_files()).items():
                if digest != record["inputs"][path]:
                    raise InputError(f"{path} changed during the sweep. Restore it, or start again with --overwrite.")
            store.save(index, piece)
            bar.update()


@contextmanager
def _telling_what_is_kept(store: Store, n_scenarios: int) -> Iterator[None]:
    try:
        yield
    except ClusterError as error:
        n_done = sum(store.verdict(index) is not None for index in range(n_scenarios))
        error.add_note(f"{n_done} of {n_scenarios} scenarios are kept. To go on, give --out {store.folder}.")
        raise


def _computed(
    tasks: Iterator[tuple[int, Task]], baseline: Task, alpha: float, executor: Executor | None
) -> Iterator[tuple[int, Piece]]:
    """Pieces as they finish. Only a few are ever in memory."""
    if executor is None:
        yield from ((index, pieces.compute(task, baseline, alpha)) for index, task in tasks)
        return
    running: dict[Future[Piece], int] = {}
    while True:
        for index, task in islice(tasks, _MOST_IN_FLIGHT - len(running)):
            on_one_thread = task._replace(simulation=task.simulation and task.simulation | {"workers": 1})
            running[executor.submit(partial(pieces.compute, on_one_thread, baseline, alpha))] = index
        if not running:
            return
        for future in first_finished(running):
            yield running.pop(future), future.result()


def _verdict(store: Store, design: Design, alpha: float) -> dict[str, Any]:
    verdicts = [store.verdict(index) or Verdict() for index in range(len(design.scenarios))]
    baseline, names = verdicts[0], [scenario.name for scenario in design.scenarios]
    if baseline.agrees is None:
        return {"agrees": None, "message": f"{len(verdicts)} scenarios were computed. Nothing was simulated."}
    failed = [f"{name}: {verdict.message}" for name, verdict in zip(names, verdicts, strict=True) if not verdict.agrees]
    rate = f"(false-alarm rate at most {alpha:g} for the whole sweep)"
    lines = [
        f"All {len(verdicts)} scenarios agree with their expectations {rate}.",
        baseline.power.resolution("In the baseline"),
    ]
    if low := [verdict.power for verdict in verdicts if verdict.power.is_low]:
        lines.insert(0, low[0].doubt(f"{len(low)} of the scenarios", to_settle="the first"))
    if failed:
        lines = [
            f"{len(failed)} of {len(verdicts)} scenarios DISAGREE with their expectations {rate}.",
            *failed[:_MOST_VERDICTS],
        ]
    return {"agrees": not failed, "alpha": alpha, "message": "\n".join(lines)}


def _add_report(folder: Path, description: str) -> None:
    """Unless it is there. A finished sweep lacks it if it failed, was interrupted or was not wanted at first."""
    if not (folder / "report.html").exists():
        page = text_file(lambda: report.sweep_report(folder, load(folder).record, description))
        add_extras(folder, {"report.html": page})
