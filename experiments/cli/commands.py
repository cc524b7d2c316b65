"""What each command does. Each takes the options that were given, and returns the exit status."""

import sys
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import experiments
import kinsim
from experiments.cluster import cluster
from experiments.config import Config, checked, load_config
from experiments.results import (
    RECORD,
    Content,
    Extras,
    assumed,
    new_folder,
    publish,
    record_of,
    require_free,
    text_file,
)
from experiments.scenario import asked_of, rates_of, simulation_settings
from kinsim.errors import InputError
from kinsim.files import replacing
from kinsim.rates import Rates
from kinsim.rates.indicators import warnings_of
from kinsim.vocabulary.answer import distribution_frame, structure_frame
from kinsim.vocabulary.question import ask
from kinsim.vocabulary.text import text_table

Options = Mapping[str, Any]
AGREED, DISAGREED = 0, 1
_PICTURES = (".png", ".svg", ".pdf")
_GALLERY = 12
_MOST_LISTED = 8


def _say(config: Config, text: object) -> None:
    if not config.get("quiet"):
        print(text, end="\n\n", flush=True)


def _single(source: str | None, options: Options) -> Config:
    config = load_config(source, options)
    if config.sweep or config.scenarios:
        raise InputError(f"{config.source} describes a sweep. Run it with: kinsim sweep {source}")
    require_free(config.get("out"), config.get("overwrite", False))
    return config


def _show_rates(config: Config, rates: Rates) -> None:
    _say(config, rates)
    if config.get("quiet"):
        sys.stderr.writelines(f"{note}\n" for note in warnings_of(rates))


def _finish(config: Config, files: Mapping[str, Content], extras: Extras, record: Mapping[str, Any]) -> int:
    folder = publish(config.get("out"), files, extras, record, config.get("overwrite", False))
    return _conclude(config, experiments.load(folder))


def _report(config: Config, name: str, *arguments: Any) -> Extras:
    """The report of this name in `experiments.report`, if one is wanted. Even its import waits for the tables."""
    if config.get("no_report"):
        return {}
    return {"report.html": text_file(lambda: getattr(import_module("experiments.report"), name)(*arguments))}


def _conclude(config: Config, results: "experiments.Results") -> int:
    if not config.get("quiet"):
        names = [*results.record["files"], RECORD]
        listed = ", ".join(names) if len(names) <= _MOST_LISTED else f"{len(names)} files"
        print(f"Results are in {_shown(results.folder)}: {listed}")
    elif results.agrees is False:
        print(results.verdict, file=sys.stderr)
    return DISAGREED if results.agrees is False else AGREED


def _shown(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def run(config: str | None, options: Options) -> int:
    settings = _single(config, options)
    inputs, rates, asked = settings.hashes(settings.input_files()), rates_of(settings), asked_of(settings)
    question = ask(rates, asked)
    from analytic import Expectation
    from experiments.agreement.comparison import DEFAULT_ALPHA, require_alpha
    from kinsim.simulation.run import UnfinishedRun, require_room_for_pedigree, require_settings

    require_alpha(alpha := settings.get("alpha", DEFAULT_ALPHA))
    require_settings(question, **simulation_settings(settings))
    if settings.get("pedigree"):
        require_room_for_pedigree(question, **simulation_settings(settings))
    _show_rates(settings, rates)
    expected = Expectation(question)
    _ = expected.means  # if they are beyond a limit, no simulation is wasted
    try:
        with cluster(settings.get("scheduler")) as executor:
            progress = False if settings.get("quiet") else None
            simulated = kinsim.simulate(
                rates, executor=executor, progress=progress, **simulation_settings(settings), **asked
            )
    except UnfinishedRun as error:
        _save_run(settings, experiments.compare(error.finished, expected, alpha=alpha), inputs)
        raise InputError(f"{error} The results of the first {error.finished.n:,} families are saved.") from None
    return _save_run(settings, experiments.compare(simulated, expected, alpha=alpha), inputs)


def _save_run(settings: Config, comparison: "experiments.Comparison", inputs: Mapping[str, str]) -> int:
    simulated, question, rates = comparison.simulated, comparison.question, comparison.question.rates
    _say(settings, comparison)
    resolved = {"model": question.model, "engine": simulated.engine, "alpha": comparison.alpha}
    resolved["count"] = list(question.counts)
    if rates.n_periods == 1:
        resolved |= {"births": rates.births, "female_share": rates.female_share.tolist()}
    resolved |= settings.settings | {"n": simulated.n, "seed": simulated.seed}
    verdict = {"agrees": comparison.agrees, "alpha": comparison.alpha, "message": comparison.verdict}
    assumptions = assumed(repr(rates).splitlines(), comparison.expected.notes())
    record = record_of("run", resolved, inputs, verdict=verdict, **assumptions)
    files: dict[str, Content] = {
        "summary.csv": comparison.summary,
        "distribution.csv": comparison.distribution,
        "structure.parquet": comparison.structure,
    }
    pedigree = {"pedigree.parquet": lambda path: simulated.pedigree.save(path)} if settings.get("pedigree") else {}
    report = _report(settings, "run_report", comparison, record, settings.description)
    return _finish(settings, files, {**pedigree, **report}, record)


def expect(config: str | None, options: Options) -> int:
    from analytic import expected_kin

    settings = _single(config, options)
    inputs, rates = settings.hashes(settings.input_files()), rates_of(settings)
    expected = expected_kin(rates, **asked_of(settings))
    question = expected.question
    _show_rates(settings, rates)
    summary = question.frame(**expected._expected_columns())
    _say(settings, expected)
    files = {"summary.csv": summary, "structure.parquet": structure_frame(question, expected_mean=expected.by_state)}
    if expected.has_distributions:
        files["distribution.csv"] = distribution_frame(question, expected=expected.probabilities)
    assumptions = assumed(repr(rates).splitlines(), expected.notes())
    return _finish(settings, files, {}, record_of("expect", settings.settings, inputs, **assumptions))


def check(table: str, config: str | None, options: Options) -> int:
    settings = _single(config, options)
    inputs = settings.hashes(settings.input_files()) | Config({}).hashes([str(Path(table).absolute())])
    rates, asked = rates_of(settings), asked_of(settings)
    choices = settings.only(("model", "birth_stage", "alpha", "tolerance"))
    for key in asked.keys() & {"cohort", "period"}:
        if len(settings.get(key)) > 1:
            raise InputError(f"A table is checked for one {key} at a time. Give one year.")
        (choices[key],) = settings.get(key)
    result = experiments.check_table(table, rates, **choices)
    _show_rates(settings, rates)
    _say(settings, result)
    verdict = {"agrees": result.agrees, "matches": list(result.matches), "slip": result.slip, "message": result.verdict}
    assumptions = assumed(repr(rates).splitlines(), result.question.notes())
    record = record_of(
        "check", settings.settings, inputs, verdict=verdict, **assumptions, table=str(Path(table).absolute())
    )
    return _finish(settings, {"summary.csv": result.summary}, _report(settings, "check_report", result, record), record)


def sweep(config: str, options: Options) -> int:
    from experiments.sweeps.overview import overview
    from experiments.sweeps.runner import run_sweep

    settings = load_config(config, options)
    results = run_sweep(
        settings, progress=False if settings.get("quiet") else None, say=lambda text: _say(settings, text)
    )
    _say(settings, overview(results))
    _say(settings, results.verdict)
    return _conclude(settings, results)


def rates(config: str | None, out: str | None, options: Options) -> int:
    settings = load_config(config, options)
    understood = rates_of(settings)
    if out is not None:
        kinsim.write_rates(understood, out, overwrite=settings.get("overwrite", False))
    _show_rates(settings, understood)
    _say(settings, text_table(_sample_of(understood)))
    if out is not None:
        _say(settings, f"The rates are in {out}")
    return AGREED


def _sample_of(rates: Rates) -> pl.DataFrame:
    """A few ages of the first period, averaged over the stages of its stable population."""
    if rates.n_ages == 1:
        columns = {"survival": rates.process.survival[0, 0], "daughters": rates.process.daughters[0, 0]}
        return rates.stable_structure.drop("age").with_columns(pl.Series(*column) for column in columns.items())
    women = rates.stable_structure["share"].to_numpy().reshape(rates.n_ages, -1) + 1e-300
    survival, daughters = (
        np.average(x[0], axis=1, weights=women) for x in (rates.process.survival, rates.process.daughters)
    )
    frame = pl.DataFrame(
        {
            "age": rates.ages,
            "survival": [f"{value:.5f}" for value in survival],
            "survivors": np.append(1, survival.cumprod()[:-1]),
            "daughters": daughters,
            "asfr": daughters / rates.female_share[0] / rates.step,
        }
    )
    return frame.filter((rates.n_ages <= 25) | (rates.ages % np.where(rates.ages < 50, 5, 20) == 0))


def family(config: str | None, id: int, gallery: bool, out: str | None, options: Options) -> int:
    from kinsim.simulation.run import resolved_seed

    settings = load_config(config, options)
    rates, asked, seed = rates_of(settings), asked_of(settings), resolved_seed(settings.get("seed"))
    if settings.get("engine", "network") != "network":
        raise InputError("Families by number are those of the network engine. Use a config without an engine.")
    asked.pop("ages", None)
    asked.setdefault("max_age", int(0.65 * ask(rates, asked).ages[-1]) * rates.step if rates.n_ages < 100 else 70)
    families = [kinsim.simulate_family(rates, seed=seed, id=id + k, **asked) for k in range(_GALLERY if gallery else 1)]
    figure = experiments.figures.family_gallery(families) if gallery else experiments.figures.family_tree(families[0])
    path = Path(out) if out else new_folder()
    if path.suffix.lower() not in _PICTURES:
        if path.suffix and not path.is_dir():
            raise InputError(f"Cannot draw to {out}. End its name in one of: {', '.join(_PICTURES)}.")
        path /= "families.png" if gallery else f"family_{id}.png"
    with replacing(path, settings.get("overwrite", False)) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=200)
    if not gallery:
        (focal,) = families[0].table.filter("focal")["id"]
        members = families[0].relatives(focal, [kin.name for kin in ask(rates, asked).types])
        _say(settings, text_table(members.select("kin", "id", "mother", "birth", "death")))
    drawn = f"Families {id} to {id + _GALLERY - 1}" if gallery else f"Family {id}"
    _say(settings, f"{drawn} of seed {seed}: {path}")
    return AGREED


def study(name: str, data: str | None, options: Options) -> int:
    settings = Config(checked(options, "", Path()))
    chosen = settings.only(("out", "overwrite", "n", "seed", "workers", "alpha"))
    quiet = False if settings.get("quiet") else None
    results = experiments.study(name, data, report=not settings.get("no_report"), progress=quiet, **chosen)
    _say(settings, "\n".join([text_table(results.table("headline")), *results.record["notes"]]))
    _say(settings, results.verdict)
    return _conclude(settings, results)


def explore(port: int, host: str, no_browser: bool, options: Options) -> int:
    from experiments.explore.server import serve

    return serve(host, port, open_browser=not no_browser)
