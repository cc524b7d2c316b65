"""One folder of results for Focals of both sexes."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from experiments.config import Config, sexes_of_focal
from experiments.folders import Content, Extras


class Outcome(NamedTuple):
    """What a command has to publish."""

    tables: Mapping[str, Content]
    extras: Extras
    record: dict[str, Any]


def of_all_sexes(by_sex: Mapping[str, Outcome], config: Config) -> Outcome:
    """The tables get a column `focal_sex`. The second sex has a report and a pedigree of its own."""
    (first, *others), extras = by_sex.values(), {}
    if len(sexes_of_focal(config.settings)) == 1:
        return first
    for sex, outcome in by_sex.items():
        for name, extra in outcome.extras.items():
            extras[name if outcome is first else Path(name).with_stem(f"{Path(name).stem}_{sex}").name] = extra
    names = dict.fromkeys(name for outcome in by_sex.values() for name in outcome.tables)
    settings = first.record["config"] | {"focal_sex": ",".join(by_sex)}
    if config.settings.precision is not None:  # each sex then finds its own n
        settings = {key: value for key, value in settings.items() if key != "n"} | config.settings.given("n")
    record = first.record | {"config": settings, "verdict": _verdict(by_sex, config.settings.alpha)}
    for key in ("assumptions", "notes"):
        record[key] = list(dict.fromkeys(line for outcome in (first, *others) for line in outcome.record[key]))
    return Outcome({name: _rows(name, by_sex) for name in names}, extras, record)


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
    return {"agrees": all(verdict["agrees"] for verdict in verdicts.values()), "alpha": alpha, "message": message}
