"""Running a sweep, here or on a cluster, and going on with one that was interrupted."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import polars as pl

from experiments.agreement.comparison import DEFAULT_ALPHA, require_alpha
from experiments.cluster import ClusterError, cluster
from experiments.config import Config, load_config, recorded_settings
from experiments.results import (
    Content,
    Results,
    add_extras,
    assumed,
    holds_results,
    load,
    locked,
    new_folder,
    record_of,
    require_free,
    text_file,
    write_folder,
)
from experiments.scenario import asked_of, rates_of, simulation_settings
from experiments.sweeps import pieces
from experiments.sweeps.grid import Design, Scenario, design_of
from experiments.sweeps.pieces import Piece, Task
from experiments.sweeps.store import Store, write_stacked
from kinsim.errors import InputError, listing
from kinsim.rates.indicators import warnings_of
from kinsim.simulation.run import progress_bar, require_settings, resolved_seed
from kinsim.threads import first_finished
from kinsim.vocabulary.question import ask

_MOST_VERDICTS, _MOST_IN_FLIGHT = 5, 128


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
    return run_sweep(load_config(config, options), progress, say=lambda text: None)


def run_sweep(config: Config, progress: bool | None, say: Callable[[str], None]) -> Results:
    design, alpha = design_of(config), config.get("alpha", DEFAULT_ALPHA)
    require_alpha(alpha)
    require_free(config.get("out"), overwrite=True)
    inputs = config.hashes(path for scenario in design.scenarios for path in scenario.config.input_files())
    assumptions = _checked_assumptions(design)
    store = Store(Path(config.get("out") or new_folder()))
    with locked(store.folder):
        earlier = _earlier(store, config.get("overwrite", False))
        seed = resolved_seed(config.get("seed", (earlier or {}).get("seed")))
        settings = config.settings | {"seed": seed, "sweep": design.sweep, "scenarios": design.named}
        record = record_of("sweep", settings, inputs, **assumptions, labels=design.labels().columns)
        if change := _change(earlier, record, store):
            if not config.get("overwrite") and (earlier or holds_results(store.folder)):
                raise InputError(
                    f"{store.folder} holds results {change}. Choose another --out, or start again with --overwrite."
                )
            store.start(record)
        elif store.is_finished:
            store.drop_pieces()
            for name in (earlier or {}).get("files", []):
                if not (store.folder / name).exists():
                    raise InputError(f"{store.folder / name} is missing. Start again with --overwrite.")
            say("This sweep is already finished.")
            if not (store.folder / "report.html").exists():
                _add_report(store.folder, config)
            return load(store.folder)
        n_scenarios = len(design.scenarios)
        todo = [index for index in range(n_scenarios) if store.verdict(index) is None]
        done = f", of which {n_scenarios - len(todo)} are already done" * (len(todo) < n_scenarios)
        opening = f"{n_scenarios} scenarios{done}. The baseline is {design.scenarios[0].name}."
        say("\n".join([opening, *assumptions["assumptions"]]))
        tasks = ((index, _task(design.scenarios[index], seed)) for index in todo)
        baseline = _task(design.scenarios[0], seed)
        with (
            _telling_what_is_kept(store, n_scenarios),
            cluster(config.get("scheduler")) as executor,
            progress_bar(len(todo), "Scenarios", progress) as bar,
        ):
            for index, piece in _computed(tasks, baseline, alpha / n_scenarios, executor):
                paths = design.scenarios[index].config.input_files()
                if changed := [path for path, digest in config.hashes(paths).items() if digest != inputs[path]]:
                    raise InputError(
                        f"{changed[0]} changed during the sweep. Restore it, or start again with --overwrite."
                    )
                store.save(index, piece)
                bar.update()
        record["verdict"] = _verdict(store, design, alpha)
        write_folder(store.folder, _files(store, design, config), record, overwrite=True)
        _add_report(store.folder, config)
    return load(store.folder)


@contextmanager
def _telling_what_is_kept(store: Store, n_scenarios: int) -> Iterator[None]:
    try:
        yield
    except ClusterError as error:
        n_done = sum(store.verdict(index) is not None for index in range(n_scenarios))
        error.add_note(f"{n_done} of {n_scenarios} scenarios are kept. To go on, give --out {store.folder}.")
        raise


def _task(scenario: Scenario, seed: int) -> Task:
    config = scenario.config
    simulation = None if config.get("analytic_only") else {"seed": seed} | simulation_settings(config)
    return Task(rates_of(config), asked_of(config), simulation)


def _checked_assumptions(design: Design) -> dict[str, list[str]]:
    """Find bad input in any scenario before the first is run. Returns the baseline's rates, and everyone's notes."""
    lines: list[str] = []
    scenarios_by_note: dict[str, list[str]] = {}
    for scenario in design.scenarios:
        try:
            task = _task(scenario, 0)
            question = ask(task.rates, task.asked)
            if task.simulation is not None:
                require_settings(question, **task.simulation)
        except InputError as error:
            raise InputError(f"Scenario {scenario.name}: {error}") from None
        lines = lines or repr(task.rates).splitlines()
        lines += [f"  - {note}" for note in warnings_of(task.rates)]
        for note in question.notes():
            scenarios_by_note.setdefault(note, []).append(scenario.name)
    notes = (
        note if len(names) == len(design.scenarios) else f"{note.removesuffix('.')} (in {listing(names, most=5)})."
        for note, names in scenarios_by_note.items()
    )
    return assumed(dict.fromkeys(lines), notes)


def _earlier(store: Store, overwrite: bool) -> dict[str, Any] | None:
    """The record of a sweep to go on with. `overwrite` gives up all but one that was interrupted."""
    try:
        return None if overwrite and store.is_finished else store.earlier()
    except InputError:
        if overwrite:
            return None
        raise


def _change(earlier: dict[str, Any] | None, record: dict[str, Any], store: Store) -> str | None:
    """How what is in the folder differs from this sweep, if it does."""
    if earlier is None or earlier.get("command") != "sweep":
        return "of another kind"
    new = record["config"]
    old = recorded_settings(earlier) if "keep_age_groups" in new else earlier["config"]
    if keys := [key for key in {**old, **new} if json.dumps(old.get(key)) != json.dumps(new.get(key))]:
        return f"of a config that has since changed in: {', '.join(keys)}"
    if paths := [path for path, digest in record["inputs"].items() if earlier["inputs"].get(path) != digest]:
        return f"from before {Path(paths[0]).name} changed"
    if not store.is_finished and earlier["versions"].get("kinsim") != record["versions"].get("kinsim"):
        return f"that kinsim {earlier['versions'].get('kinsim')} left unfinished"
    return None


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
    verdicts = [(scenario.name, *(store.verdict(i) or (None, ""))) for i, scenario in enumerate(design.scenarios)]
    if verdicts[0][1] is None:
        return {"agrees": None, "message": f"{len(verdicts)} scenarios were computed. Nothing was simulated."}
    failed = [f"{name}: {text}" for name, agrees, text in verdicts if not agrees]
    rate = f"(false-alarm rate at most {alpha:g} for the whole sweep)"
    lines = [
        f"All {len(verdicts)} scenarios agree with their expectations {rate}.",
        verdicts[0][2].splitlines()[-1].replace("A run of this size", "The baseline"),
    ]
    if failed:
        lines = [
            f"{len(failed)} of {len(verdicts)} scenarios DISAGREE with their expectations {rate}.",
            *failed[:_MOST_VERDICTS],
        ]
    return {"agrees": not failed, "alpha": alpha, "message": "\n".join(lines)}


def _files(store: Store, design: Design, config: Config) -> dict[str, Content]:
    labels, is_simulated = design.labels(), not config.get("analytic_only")

    def labelled(index: int, frame: pl.LazyFrame) -> pl.LazyFrame:
        row, own = labels.row(index, named=True), frame.collect_schema()
        keys = [name if name in own else pl.lit(value, labels.schema[name]).alias(name) for name, value in row.items()]
        return frame.select(*keys, pl.exclude(*row))

    def summary(index: int) -> pl.LazyFrame:
        return labelled(index, store.scan(index).drop("time_place", *pieces.PAIRED_SUMS, strict=False))

    def differences(index: int) -> pl.LazyFrame:
        return labelled(index, pieces.differences(store.scan(index), store.scan(0), is_simulated))

    files: dict[str, Content] = {
        "sweep.parquet": partial(write_stacked, summary, len(labels)),
        "differences.parquet": partial(write_stacked, differences, len(labels)),
    }
    return files


def _add_report(folder: Path, config: Config) -> None:
    """Also to a finished sweep, whose report may have failed or been interrupted."""
    record = load(folder).record
    if config.get("no_report") or "report.html" in record["files"]:
        return

    def report() -> str:
        from experiments.report import sweep_report

        return sweep_report(folder, record, config.description)

    add_extras(folder, {"report.html": text_file(report)})
