"""What each command does. Each takes the options that were given, and returns the exit status."""

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import experiments
import kinsim
from experiments.config import Config, checked, load_config
from experiments.results import RECORD, Content, new_folder, publish, record_of, require_free
from experiments.scenario import asked_of, cluster, rates_of, simulation_settings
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


def _show_assumptions(config: Config, rates: Rates, more: Iterable[str] = ()) -> list[str]:
    lines = [*repr(rates).splitlines(), *(f"  - {note}" for note in more)]
    _say(config, "\n".join(lines))
    if config.get("quiet"):
        sys.stderr.writelines(f"{note}\n" for note in warnings_of(rates))
    return lines


def _finish(config: Config, files: Mapping[str, Content], record: Mapping[str, Any]) -> int:
    folder = publish(config.get("out"), files, record, config.get("overwrite", False))
    return _conclude(config, experiments.load(folder))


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
    from experiments.agreement.comparison import DEFAULT_ALPHA, require_alpha
    from kinsim.simulation.result import require_pedigree

    require_alpha(alpha := settings.get("alpha", DEFAULT_ALPHA))
    if settings.get("pedigree"):
        require_pedigree(question.model)
    assumptions = _show_assumptions(settings, rates, question.notes())
    with cluster(settings.get("scheduler")) as executor:
        simulated = kinsim.simulate(
            rates,
            executor=executor,
            progress=False if settings.get("quiet") else None,
            **simulation_settings(settings),
            **asked,
        )
    comparison = experiments.compare(simulated, alpha=alpha)
    _say(settings, comparison)
    resolved = {"model": question.model, "engine": simulated.engine, "alpha": alpha, "count": list(question.counts)}
    if rates.n_periods == 1:
        resolved |= {"births": rates.births, "female_share": rates.female_share.tolist()}
    resolved |= settings.settings | {"n": simulated.n, "seed": simulated.seed}
    verdict = {"agrees": comparison.agrees, "alpha": alpha, "message": comparison.verdict}
    record = record_of("run", resolved, inputs, verdict=verdict, assumptions=assumptions)
    files: dict[str, Content] = {
        "summary.csv": comparison.summary,
        "distribution.csv": comparison.distribution,
        "structure.parquet": comparison.structure,
    }
    if settings.get("pedigree"):
        files["pedigree.parquet"] = simulated.pedigree.save
    if not settings.get("no_report"):
        from experiments.report import run_report

        files["report.html"] = run_report(comparison, record, settings.description)
    return _finish(settings, files, record)


def expect(config: str | None, options: Options) -> int:
    from analytic import expected_kin

    settings = _single(config, options)
    inputs, rates = settings.hashes(settings.input_files()), rates_of(settings)
    expected = expected_kin(rates, **asked_of(settings))
    question = expected.question
    assumptions = _show_assumptions(settings, rates, question.notes())
    _say(settings, expected)
    summary = question.frame(**expected._expected_columns())
    files = {"summary.csv": summary, "structure.parquet": structure_frame(question, expected_mean=expected.by_state)}
    if expected.has_variances:
        files["distribution.csv"] = distribution_frame(question, expected=expected.probabilities)
    return _finish(settings, files, record_of("expect", settings.settings, inputs, assumptions=assumptions))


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
    assumptions = _show_assumptions(settings, rates, result.question.notes())
    _say(settings, result)
    verdict = {"agrees": result.agrees, "matches": list(result.matches), "slip": result.slip, "message": result.verdict}
    record = record_of(
        "check", settings.settings, inputs, verdict=verdict, assumptions=assumptions, table=str(Path(table).absolute())
    )
    files: dict[str, Content] = {"summary.csv": result.summary}
    if not settings.get("no_report"):
        from experiments.report import check_report

        files["report.html"] = check_report(result, record)
    return _finish(settings, files, record)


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
    _show_assumptions(settings, understood)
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
    _say(settings, text_table(results.table("headline")))
    _say(settings, results.verdict)
    return _conclude(settings, results)


def explore(port: int, host: str, no_browser: bool, options: Options) -> int:
    from experiments.explore.server import serve

    return serve(host, port, open_browser=not no_browser)
