"""From settings to rates and a question."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

from experiments.config import FORMS_OF_RATES, Config, is_of_the_un
from experiments.setting_types import factors_in
from experiments.settings import (
    BirthOptions,
    CoupleOptions,
    DifferenceOptions,
    MenOptions,
    ModelSchedules,
    QuestionOptions,
    RateFiles,
    Scales,
    Settings,
    Time,
)
from kinsim import defaults
from kinsim.answers.head_counts import HeadCounts
from kinsim.errors import InputError
from kinsim.model_schedules import model_rates
from kinsim.notes import Note, Reading
from kinsim.questions import Asked, Question, ask
from kinsim.rates import Rates
from kinsim.readers import read_rates
from kinsim.readers.assembly import notes_on_unused
from kinsim.readers.layout.sources import TableOpener
from kinsim.readers.supplements.people import People

_OF_THE_PROCESS = (BirthOptions, MenOptions, DifferenceOptions, CoupleOptions)
_SCALES = ("fertility_scale", "mortality_scale", "cause_scale")
_FAMILIES_IN_SECONDS, _FEWEST_FAMILIES = 400_000, 2_000
_QUICK_SIZE = "As there are many cohorts, each gets n = {n:,} families, to save time. Give -n or --precision for more."


def rates_of(settings: Settings, with_population: bool = True) -> Rates:
    """A population is part of the rates only for Caswell's ages of parents. Totals read it themselves."""
    files, schedules = settings.given(RateFiles), settings.given(ModelSchedules)
    if schedules and any(settings.given(*form) for form in FORMS_OF_RATES):
        raise InputError(f"{next(iter(schedules))} sets a model schedule, which cannot be mixed with rates from files.")
    for_totals = {"population", "country", "year", "sheet", "encoding"} if settings.population else set()
    for_pattern = {"country"} if settings.parity_pattern or settings.couples else set()
    if settings.given("scale_years", "scale_ages") and not settings.given(*_SCALES):
        raise InputError(
            "--scale-years and --scale-ages only limit a scale. Give --mortality-scale, --fertility-scale or "
            "--cause-scale too."
        )
    for_rates = files.keys() - {"keep_age_groups", "split_evenly"} - for_pattern
    for_rates -= set() if with_population else for_totals
    if schedules and "country" in for_rates:
        raise InputError(f"{next(iter(schedules))} sets a model schedule, which cannot be mixed with --country.")
    if for_rates or is_of_the_un(settings):
        arguments = settings.given(RateFiles, *_OF_THE_PROCESS, Scales, "year")
        if settings.cause_scale:
            arguments["cause_scale"] = factors_in(settings.cause_scale)
        if with_population or not settings.population:
            return read_rates(**arguments)
        return _read_without_population(arguments)
    if settings.given("year").keys() - for_totals:
        raise InputError("The model schedules have no years. Leave out --year, or give --country or rates from files.")
    scales = {key.removesuffix("_scale").removeprefix("scale_"): value for key, value in settings.given(Scales).items()}
    return model_rates(**settings.given(ModelSchedules, *_OF_THE_PROCESS, *for_pattern)).scaled(**scales)


def _read_without_population(arguments: dict[str, Any]) -> Rates:
    """The year and the country may be meant for the population alone."""

    def without(*keys: str) -> Rates:
        return read_rates(**{key: value for key, value in arguments.items() if key not in ("population", *keys)})

    if arguments.keys() & {"matu", "matrix"}:
        return without("year", "country")
    rates = without()
    on_year_and_country = notes_on_unused(arguments.get("country"), arguments.get("year"), None, tables=[])
    notes = [note for note in rates.notes if note not in on_year_and_country]
    return rates if len(notes) == len(rates.notes) else rates.replace(notes=notes)


def question_of(settings: Settings, rates: Rates | None = None) -> Question:
    """Its rates are read, unless they are given. If it does not suit them, a warning about them may give the reason."""
    if settings.scale_years and not settings.given("cohort", "period"):
        raise InputError("--scale-years makes the rates change over time. Give a --period or a --cohort too.")
    rates = rates or rates_of(settings, with_population=settings.model == "caswell")
    try:
        return ask(rates, asked_of(settings))
    except InputError as error:
        raise type(error)(
            " ".join([str(error), *(str(note) for note in rates.all_notes() if note.is_warning)])
        ) from None


def people_of(settings: Settings, question: Question) -> People | None:
    """Those of `--population`, checked against the question before any work is done.

    Under Caswell's model they also give the ages of parents, and so may lack ages or years that totals would need.
    """
    if settings.population is None:
        return None
    opener = TableOpener(settings.country, settings.sheet, settings.encoding, trajectory=settings.trajectory)
    people = People(settings.population, opener, question.focal_sex, None if settings.scale_years else settings.year)
    try:
        HeadCounts(question, people).of_focals()
    except InputError:
        if settings.model != "caswell":
            raise
        return None
    return people


def what_is_said_of(people: People | None, question: Question) -> tuple[list[Note], list[Reading]]:
    if people is None:
        return [], []
    heads = HeadCounts(question, people)
    return [*people.notes, *people.notes_on_unit, *heads.notes], people.readings(heads.years)


def asked_of(settings: Settings) -> Asked:
    """A `year` is not part of it, as the rates are read for it alone. Scaling some years makes them change again."""
    if len(settings.given(*(("cohort", "period") if settings.scale_years else (Time,)))) > 1:
        raise InputError("Give only one of --year, --cohort and --period.")
    return cast(Asked, settings.given(QuestionOptions, "cohort", "period"))


def quick_size(configs: Sequence[Config], most_cohorts: int) -> dict[str, Any]:
    """Any `n` that a command chooses for itself. Each cohort gets n families, so many cohorts would take minutes.

    Configs that share their seed get one n. If any of them has a size of its own, or another engine, none is chosen.
    """
    for config in configs:
        if config.is_replay or config.settings.given("n", "precision") or config.settings.engine != "network":
            return {}
    n = max(_FEWEST_FAMILIES, _FAMILIES_IN_SECONDS / most_cohorts)
    return {"n": int(float(f"{n:.2g}"))} if n < defaults.FOCALS["network"] else {}


def notes_on_size(size: Mapping[str, Any]) -> list[Note]:
    return [Note(_QUICK_SIZE.format(**size))] if size else []
