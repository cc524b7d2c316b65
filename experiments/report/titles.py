"""What a report is about: which population, which years, and who Focal is."""

from collections.abc import Mapping, Sequence
from typing import Any

from kinsim.file_keys import File
from kinsim.questions import Question
from kinsim.rates.description import nouns

_MAIN_INPUTS = ("rates", "mortality", "matu", "matrix")


def population_of(name: str | None, config: Mapping[str, Any]) -> str:
    """The name that its files give, if they give any."""
    if any(
        key in config.get("sweep", {}) or any(key in each for each in config.get("scenarios", []))
        for key in (*_MAIN_INPUTS, "country")
    ):
        return ""  # the scenarios are of several
    if name or "country" in config:
        return str(name or config["country"])
    return "Your population" if any(map(config.get, _MAIN_INPUTS)) else "A stylised population"


def title_of(question: Question, config: Mapping[str, Any], whom: str) -> str:
    rates = question.rates
    population = population_of(rates.name, config)
    if question.birth_stage is not None:
        whom += f" born into stage {question.label_of(question.birth_stage)}"
    if question.focal_stage is not None:
        whom += f" in {question.focal_stage_in_words}"
    if len(question.ages) == 1 or question.ages_were_chosen:
        whom += f" aged {span_in_words([age * rates.step for age in question.ages])}"
    if question.cohorts:
        return f"{population}: the kin of {whom}{',' * (' ' in whom)} born in {span_in_words(question.cohorts)}"
    if question.periods:
        return f"{population}: the kin of {whom} in {span_in_words(question.periods)}"
    return f"{population}: the kin of {whom}" + (f" at the rates of {rates.years[0]}" if rates.years else "")


def span_in_words(years: Sequence[int]) -> str:
    first, last = min(years), max(years)
    return str(first) if first == last else f"{first} {'and' if len(years) == 2 else 'to'} {last}"


def who_counts(question: Question) -> str:
    rates = question.rates
    kin = only_kin(question.only_kin_in_words)
    if rates.n_sexes > 1:
        kin = f"Kin are {nouns(rates, None)[1]} of both sexes, related through mothers and fathers."
        kin += f" Siblings share {'their mother' if question.siblings_through == 'mother' else 'either parent'}."
    if rates.has_couples:
        kin += " A partner, and the kin through one, count only while the union lasts."
    return kin


def only_kin(who: str | None) -> str:
    return f"The only kin counted are {who}." if who else ""


def as_typed(setting: Any) -> str:
    """A recorded file, with its keys, as a command line takes it."""
    file = File.of(setting)
    return str(file.file) + file.keys_as_text()
