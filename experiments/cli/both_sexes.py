"""One folder of results for Focals of both sexes."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from analytic import Expectation
from experiments import report
from experiments.agreement.comparison import Comparison
from experiments.config import Config, sexes_of_focal
from experiments.folders import Content, Extras, text_file
from experiments.wording import INCONCLUSIVE


class Outcome(NamedTuple):
    """What a command has to publish for one sex of Focal, but for its report."""

    tables: Mapping[str, Content]
    extras: Extras
    record: dict[str, Any]
    result: Comparison | Expectation
    further: Mapping[str, pl.DataFrame]


def _file_of(sex: str, name: str, by_sex: Mapping[str, Outcome]) -> str:
    """The first sex has the usual name."""
    return name if sex == next(iter(by_sex)) else Path(name).with_stem(f"{Path(name).stem}_{sex}").name


def _report_on(sex: str, by_sex: Mapping[str, Outcome], config: Config) -> str:
    own = by_sex[sex]
    beside = [
        report.Answered(other.result, other.further, _file_of(other_sex, "report.html", by_sex))
        for other_sex, other in by_sex.items()
        if other_sex != sex
    ]
    return report.run_report(own.result, own.record, config.description, own.further, beside)


def of_all_sexes(by_sex: Mapping[str, Outcome], config: Config) -> tuple[Mapping[str, Content], Extras, dict[str, Any]]:
    """The tables get a column `focal_sex`. The second sex has a report and a pedigree of its own."""
    (first, *others), extras = by_sex.values(), dict[str, Callable[[Path], object]]()
    for sex, outcome in by_sex.items():
        page = {} if config.settings.no_report else {"report.html": text_file(partial(_report_on, sex, by_sex, config))}
        extras |= {_file_of(sex, name, by_sex): extra for name, extra in {**outcome.extras, **page}.items()}
    if len(sexes_of_focal(config.settings)) == 1:
        return first.tables, extras, first.record
    names = dict.fromkeys(name for outcome in by_sex.values() for name in outcome.tables)
    settings = first.record["config"] | {"focal_sex": ",".join(by_sex)}
    if config.settings.precision is not None:  # each sex then finds its own n
        settings = {key: value for key, value in settings.items() if key != "n"} | config.settings.given("n")
    record = first.record | {"config": settings, "verdict": _verdict(by_sex, config.settings.alpha)}
    for key in ("assumptions", "notes"):
        record[key] = list(dict.fromkeys(line for outcome in (first, *others) for line in outcome.record[key]))
    return {name: _rows(name, by_sex) for name in names}, extras, record


def _rows(name: str, by_sex: Mapping[str, Outcome]) -> Iterator[pl.DataFrame]:
    for sex, outcome in by_sex.items():
        table: Any = outcome.tables.get(name, ())
        for part in [table] if isinstance(table, pl.DataFrame) else table:
            yield part.with_columns(focal_sex=pl.lit(sex))


def _verdict(by_sex: Mapping[str, Outcome], alpha: float) -> dict[str, Any] | None:
    """Each sex was judged at its part of the false-alarm rate."""
    verdicts = {sex: outcome.record["verdict"] for sex, outcome in by_sex.items()}
    if None in verdicts.values():
        return None
    message = "\n".join(f"For a {sex} Focal: {verdict['message']}" for sex, verdict in verdicts.items())
    agrees = all(verdict["agrees"] for verdict in verdicts.values())
    if agrees and INCONCLUSIVE in message:
        message = f"{INCONCLUSIVE} the run is too small for at least one sex.\n{message}"
    return {"agrees": agrees, "alpha": alpha, "message": message}
