"""The commands that write a folder of results. Each takes the options that were given, and returns the exit status."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import experiments
import kinsim
from analytic import Expectation
from experiments import report
from experiments.agreement.comparison import Comparison, compare, main_table, require_alpha, require_room_for_results
from experiments.childlessness import note_on_childlessness
from experiments.cli.both_sexes import Outcome, of_all_sexes
from experiments.cli.first_run import compiling_exact_side
from experiments.cli.printing import conclude, progress_of, say, show_further, show_inputs, warn_if_quiet
from experiments.cluster import cluster
from experiments.config import Config, load_config
from experiments.folders import FAULTS, Content, Extras, publish, require_free, text_file, write_faults
from experiments.further_tables import further_tables, usual_sensitivities
from experiments.locks import keeping_locks
from experiments.observed import kin_tables, only_kin_in
from experiments.overview import overview
from experiments.records import assumed, hashes_of, readings_in, record_of
from experiments.scenario import asked_of, notes_on_size, people_of, question_of, quick_size, rates_of, what_is_said_of
from experiments.setting_types import Origin
from experiments.settings import CHECKING, Settings, SimulationOptions
from kinsim.answers.answer import structure_in_parts
from kinsim.answers.frames import distribution_in_parts
from kinsim.answers.text import glance, text_table
from kinsim.errors import InputError
from kinsim.file_keys import File
from kinsim.notes import Note, Reading, what_was_read
from kinsim.pedigree import Pedigree
from kinsim.pedigree.faults import FaultyPedigree
from kinsim.pedigree.reading import marriages_beside
from kinsim.questions import Question, notes_on
from kinsim.readers.supplements.people import People
from kinsim.sexes import SEXES
from kinsim.simulation.engines import UnfinishedRun
from kinsim.simulation.run import plan_run, resolved_seed

Options = Mapping[str, Any]
Shown = tuple[list[str], list[Reading]]  # the lines on the rates, and what was read


class _Case(NamedTuple):
    """What is asked for one sex of Focal."""

    config: Config
    question: Question
    people: People | None

    @property
    def sex(self) -> str:
        return SEXES[self.question.focal_sex]


@keeping_locks()
def run(source: str | None, options: Options) -> int:
    config, inputs = _single_scenario(source, options)
    config, by_sex = config.in_the_present_year(), dict[str, Outcome]()
    require_alpha(config.settings.alpha)
    cases = _cases(config)
    size = quick_size([config], max(len(case.question.by_cohort) for case in cases))
    choices = config.settings.given(SimulationOptions) | size
    choices["seed"] = resolved_seed(config.settings.seed)  # one seed repeats the run of both sexes
    plans = [plan_run(case.question, **choices) for case in cases]
    for plan in plans:
        if config.settings.pedigree:
            plan.require_pedigree()
        require_room_for_results(plan.question, is_simulated=True)
    shown, alpha = _show_cases(config, cases, notes_on_size(size)), config.settings.alpha / len(cases)
    for case, plan in zip(cases, plans, strict=True):
        expected = Expectation(case.question)
        _ = expected.means  # if they are beyond a limit, no simulation is wasted
        try:
            with cluster(config.settings.scheduler) as executor, compiling_exact_side(plan):
                simulated = plan.carry_out(progress_of(config.settings), executor=executor)
        except UnfinishedRun as error:
            by_sex[case.sex] = _judged(case, error.finished, expected, alpha, inputs, shown)
            _publish(config.settings, *of_all_sexes(by_sex, config))
            raise InputError(f"{error} The results of the first {error.finished.n:,} families are saved.") from None
        by_sex[case.sex] = _judged(case, simulated, expected, alpha, inputs, shown)
    return _publish(config.settings, *of_all_sexes(by_sex, config))


def _cases(config: Config) -> list[_Case]:
    """One for each sex of Focal. They share their rates."""
    cases, configs = list[_Case](), config.for_each_sex()
    for own in configs:
        question = question_of(own.settings, cases[0].question.rates if cases else None)
        people = people_of(own.settings, question)
        if people is not None and len(people.tables) < len(configs):
            raise InputError(f"{people.source} does not hold both sexes. Give a file for each, or one --focal-sex.")
        cases.append(_Case(own, question, people))
    return cases


def _show_cases(config: Config, cases: Sequence[_Case], more_notes: Sequence[Note] = ()) -> Shown:
    said, question = [what_is_said_of(case.people, case.question) for case in cases], cases[-1].question
    notes, readings = (list(dict.fromkeys(chain(*each))) for each in zip(*said, strict=True))
    return show_inputs(config, question.rates, [*note_on_childlessness(question), *notes, *more_notes], readings)


def _judged(
    case: _Case,
    simulated: kinsim.Simulation,
    expected: Expectation,
    alpha: float,
    inputs: Mapping[str, str],
    shown: Shown,
) -> Outcome:
    settings, people = case.config.settings, case.people
    say(settings, main_table(simulated, expected))
    comparison = compare(simulated, expected, alpha=alpha)
    say(settings, "\n".join([*map(str, comparison.expected.notes()), comparison.verdict]))
    verdict = {"agrees": comparison.agrees, "alpha": comparison.alpha, "message": comparison.verdict}
    assumptions = assumed(*shown, comparison.expected.notes())
    record = record_of("run", _resolved(settings, comparison), inputs, verdict=verdict, **assumptions)
    tables: dict[str, Content] = {
        "summary.csv": comparison.summary,
        "distribution.csv": comparison._distribution_in_parts(),
        "structure.parquet": comparison._structure_in_parts(),
    }
    tables |= (further := further_tables(comparison.expected, people, simulated))
    show_further(settings, comparison.question, further, people)
    extras: dict[str, Callable[[Path], object]] = {}
    if settings.pedigree:
        extras["pedigree.parquet"] = lambda path: simulated.pedigree.save(path)
    return Outcome(tables, extras, record, comparison, further)


def _resolved(settings: Settings, comparison: Comparison) -> dict[str, Any]:
    """The settings, with the defaults that bear on the numbers written out, so that they replay in any release."""
    simulated, rates = comparison.simulated, comparison.simulated.rates
    resolved = {key: getattr(settings, key) for key in ("model", "engine", "alpha", "count")}
    if rates.n_periods == 1:
        resolved |= {"births": rates.births, "female_share": rates.female_share.tolist()}
    return resolved | settings.given() | {"n": simulated.n, "seed": simulated.seed}


@keeping_locks()
def expect(source: str | None, options: Options) -> int:
    config, inputs = _single_scenario(source, options)
    config = config.in_the_present_year()
    if config.settings.sensitivities and config.settings.model != "exact":
        raise InputError("Sensitivities are those of the exact model. Leave out --model caswell.")
    cases = _cases(config)
    for case in cases:
        require_room_for_results(case.question, is_simulated=False)
    shown = _show_cases(config, cases)
    by_sex = {case.sex: _expected(case, inputs, shown) for case in cases}
    return _publish(config.settings, *of_all_sexes(by_sex, config))


def _expected(case: _Case, inputs: Mapping[str, str], shown: Shown) -> Outcome:
    settings, question, people = case.config.settings, case.question, case.people
    expected = Expectation(question)
    tables: dict[str, Content] = {
        "summary.csv": expected.question.frame(**expected._expected_columns()),
        "structure.parquet": structure_in_parts(expected_mean=expected),
    }
    if expected.has_distributions:
        tables["distribution.csv"] = distribution_in_parts(expected.question, expected=expected.probabilities)
    say(settings, expected)
    further = further_tables(expected, people)
    if settings.sensitivities:
        further["sensitivities.csv"] = usual_sensitivities(question, asked_of(settings))
    show_further(settings, question, further, people)
    record = record_of("expect", settings.given(), inputs, **assumed(*shown, expected.notes()))
    return Outcome(tables | further, {}, record, expected, further)


@keeping_locks()
def check(table: str, source: str | None, options: Options) -> int:
    config, inputs = _single_scenario(source, options)
    file = _absolute(table)
    inputs |= hashes_of([file.file])
    settings, rates = config.settings, rates_of(config.settings)
    choices = settings.given(*CHECKING)
    for key in asked_of(settings).keys() & {"cohort", "period"}:
        choices[key], *other_years = getattr(settings, key)
        if other_years:
            raise InputError(f"A table is checked for one {key} at a time. Give one year.")
    result = experiments.check_table(file, rates, **choices)
    shown = show_inputs(config, rates, more_readings=result.readings)
    say(settings, result)
    verdict = {"agrees": result.agrees, "matches": list(result.matches), "slip": result.slip, "message": result.verdict}
    assumptions = assumed(*shown, notes_on(result.question))
    record = record_of("check", settings.given(), inputs, verdict=verdict, **assumptions, table=file.as_setting())
    extras = {} if settings.no_report else {"report.html": text_file(lambda: report.check_report(result, record))}
    return _publish(settings, {"summary.csv": result.summary}, extras, record)


@keeping_locks()
def count(path: str, of_genealogy: Options, options: Options) -> int:
    """`of_genealogy` holds the arguments of `Pedigree.load` that are no settings of a config."""
    settings, file = Settings.checked(options, Origin(Path(), "")), _absolute(path)
    require_free(settings.out, settings.overwrite)
    if isinstance(settings.sheet, list):
        raise InputError("A pedigree is on one sheet. Give --sheet once.")
    unions = _absolute(of_genealogy["unions"]) if "unions" in of_genealogy else None
    try:
        pedigree = Pedigree.load(
            file, **{**of_genealogy, "unions": unions}, sheet=settings.sheet, encoding=settings.encoding
        )
    except FaultyPedigree as error:
        if error.faults is not None:
            error.add_note(f"All the faults are listed in {write_faults(settings.out, error.faults)}.")
        raise
    asked = settings.given("kin", "siblings_through", "count", "ages", "max_age", "year", "focal_sex")
    summary, distribution, notes = kin_tables(pedigree, **asked)
    say(settings, "\n".join([repr(pedigree), *(f"  - {note}" for note in notes)]))
    warn_if_quiet(settings, [*pedigree.notes, *notes])
    whose = f"the {settings.focal_sex} Focals" if settings.given("focal_sex") else "all the Focals"
    only_kin = f" ({who})" if (who := only_kin_in(pedigree)) else ""
    say(settings, f"Observed kin of {whose}{only_kin}\n{text_table(glance(summary, 'ages' in asked))}")

    lines = [repr(pedigree).splitlines()[0], *(f"  - {note}" for note in (*pedigree.notes, *notes))]
    inputs = hashes_of([file.file, *map(str, filter(None, [unions.file if unions else marriages_beside(file)]))])
    about = {**of_genealogy, "pedigree": file.as_setting(), "end": pedigree.end}
    if unions:
        about["unions"] = unions.as_setting()
    record = record_of("count", settings.given(), inputs, **assumed(lines, pedigree._readings, ()), **about)
    tables = {"summary.csv": summary, "distribution.csv": distribution}
    if len(pedigree.faults):
        tables[FAULTS] = pedigree.faults
    page = text_file(lambda: report.count_report(pedigree, summary, distribution, record))
    return _publish(settings, tables, {} if settings.no_report else {"report.html": page}, record)


@keeping_locks()
def sweep(source: str | None, options: Options) -> int:
    from experiments.sweeps.runner import run_sweep

    config = load_config(source, options)
    settings = config.settings
    results = run_sweep(config, progress_of(settings), say=lambda text: say(settings, text), choose_size=quick_size)
    say(settings, overview(results))
    say(settings, results.verdict)
    return conclude(settings, results)


@keeping_locks()
def study(name: str, data: str | None, options: Options) -> int:
    settings = Settings.checked(options, Origin(Path(), ""))
    choices = settings.given("out", "overwrite", "n", "seed", "workers", "alpha")
    results = experiments.study(name, data, report=not settings.no_report, progress=progress_of(settings), **choices)
    say(settings, "\n".join(what_was_read(readings_in(results.record))))
    say(settings, "\n".join([text_table(results.table("headline")), *results.record["notes"]]))
    say(settings, results.verdict)
    return conclude(settings, results)


def _single_scenario(source: str | None, options: Options) -> tuple[Config, dict[str, str]]:
    """The config, once it is known that its results have a place, and the hashes of its inputs."""
    config = load_config(source, options)
    if config.sweep or config.scenarios:
        raise InputError(f"{config.source} describes a sweep. Run it with: kinsim sweep {source}")
    require_free(config.settings.out, config.settings.overwrite)
    return config, config.checked_hashes(config.input_files())


def _absolute(argument: str) -> File:
    file = File.of(argument)
    return replace(file, file=str(Path(file.file).absolute()))


def _publish(settings: Settings, tables: Mapping[str, Content], extras: Extras, record: Mapping[str, Any]) -> int:
    folder = publish(settings.out, tables, extras, record, settings.overwrite)
    return conclude(settings, experiments.load(folder))
