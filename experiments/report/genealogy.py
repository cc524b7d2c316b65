"""The report on the kin in an observed genealogy."""

import shlex
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from experiments.choices import of_main_kin
from experiments.figures import style
from experiments.figures.layout import FigureLayout, Panel
from experiments.observed import only_kin_in
from experiments.report.page import Section, render
from experiments.report.titles import as_typed, only_kin
from experiments.settings import option_of
from experiments.wording import kin_in_words, listed, percent
from kinsim.answers.text import glance
from kinsim.pedigree import Pedigree
from kinsim.sexes import SEXES

_FEWEST_DRAWN = 5  # Focals at one age
_MISSING_LINKS = "The early generations of a genealogy lack links, and so seem to have few kin."
_OF_GENEALOGY = ("end", "unions", "max_lifespan", "drop_faults")


def count_report(
    pedigree: Pedigree, summary: pl.DataFrame, distribution: pl.DataFrame, record: Mapping[str, Any]
) -> str:
    config = record["config"]
    whom = {SEXES[0]: "females", SEXES[1]: "males"}.get(str(config.get("focal_sex")).lower(), "individuals")
    whom = "females" if pedigree._states.n_sexes == 1 else whom
    rows = of_main_kin(summary)
    age = _typical_age(rows)
    at_one_age = rows.filter(age_focal=age)

    sections = [Section(_numbers(at_one_age, distribution.filter(age_focal=age), whom))]
    well_observed = rows.filter(pl.col("n") >= min(_FEWEST_DRAWN, rows["n"].to_numpy().max()))
    if well_observed["age_focal"].n_unique() > 1:
        sections.insert(
            0, Section(_by_age(well_observed, "mean", "Mean numbers of kin, by age", "Mean number"), _MISSING_LINKS)
        )
        sections.append(Section(_by_age(well_observed, "p_none", "The share who have none, by age", "Share with none")))
    if "year" in config:
        when, findings = f" in {config['year']}", _findings(_of_all_ages(rows), f"In {config['year']},", whom)
    else:
        when, findings = f", up to {pedigree.end}", _findings(at_one_age, f"At age {age},", whom)
    return render(
        f"Your genealogy: the kin of {whom}{when}",
        record,
        findings,
        sections,
        description=_what_counts(pedigree, config),
        tables={"The main figures": glance(summary, "ages" in config)},
        repeat=_command(record),
    )


def _typical_age(rows: pl.DataFrame) -> int:
    """The age that the Focals have on average when they are seen, or the nearest at which any are."""
    by_age = rows.unique("age_focal").sort("age_focal")
    ages = by_age["age_focal"].to_numpy()
    return int(ages[np.abs(ages - np.average(ages, weights=by_age["n"])).argmin()])


def _of_all_ages(rows: pl.DataFrame) -> pl.DataFrame:
    """In one year each Focal is seen once, so the ages can be pooled."""
    shares = pl.col("n") / pl.sum("n")
    return rows.group_by("kin", "count", maintain_order=True).agg(
        pl.sum("n"), (pl.col("mean", "p_none") * shares).sum()
    )


def _findings(rows: pl.DataFrame, when: str, whom: str) -> list[str]:
    n, findings = rows["n"][0], []
    for (count,), part in rows.partition_by("count", as_dict=True, maintain_order=True).items():
        found = part.filter(pl.col("mean") > 0)
        means = listed(
            [f"{mean:.2f} {kin_in_words(kin, str(count))}" for kin, mean in found.select("kin", "mean").rows()]
        )
        findings.append(f"{when} the {n:,} {whom} who were seen have on average {means or 'none of these kin'}.")
        lacking = found.filter(pl.col("p_none") > 0).head(3).select("kin", "p_none").rows()
        shares = listed([f"{percent(share)} have no {kin_in_words(kin, str(count))}" for kin, share in lacking])
        findings += [f"Of them, {shares}."] * bool(lacking)
    return findings


def _what_counts(pedigree: Pedigree, config: Mapping[str, Any]) -> str:
    counted = f"It has {len(pedigree):,} individuals, and only the kin whom it links are counted."
    if who := only_kin_in(pedigree):
        return f"{counted} {only_kin(who)}"
    if not pedigree.table["father"].count():
        return f"{counted} Kin are of both sexes, but no father is known, so all are related through mothers."
    through = config.get("siblings_through") or pedigree._scope.siblings_through
    shared = "their mother" if through == "mother" else "either parent"
    return f"{counted} Kin are of both sexes, and siblings share {shared}."


def _title(rows: pl.DataFrame) -> str:
    return style.capitalised(kin_in_words(rows["kin"][0], rows["count"][0]))


def _by_age(rows: pl.DataFrame, column: str, title: str, label: str) -> FigureLayout:
    def draw(part: pl.DataFrame, ax: Axes) -> None:
        style.line(ax, part["age_focal"].to_numpy(), part[column].to_numpy(), None, style.BLUE)
        style.from_zero(ax)
        if column == "p_none":
            style.as_percent(ax)

    parts = (part for part in rows.partition_by("kin", "count", maintain_order=True) if (part["mean"] > 0).any())
    return FigureLayout(title, [Panel(_title(part), partial(draw, part), style.FOCAL_AGE, label) for part in parts])


def _numbers(rows: pl.DataFrame, distribution: pl.DataFrame, whom: str) -> FigureLayout:
    def draw(shares: pl.DataFrame, ax: Axes) -> None:
        style.bars(ax, shares["k"], shares["observed"])
        style.as_percent(ax)

    panels = [
        Panel(_title(row), partial(draw, distribution.join(row, on=["kin", "count"], how="semi")), "Number", "Share")
        for row in rows.filter(pl.col("mean") > 0).iter_slices(1)
    ]
    return FigureLayout(f"How many kin {whom} have at age {rows['age_focal'][0]}", panels)


def _command(record: Mapping[str, Any]) -> str:
    """A count has no config, so its record is written out as options."""
    options = {key: value for key, value in record["config"].items() if key not in ("out", "overwrite")}
    options |= {key: record[key] for key in _OF_GENEALOGY if key in record}
    words = ["kinsim", "count", as_typed(record["pedigree"])]
    for key, value in options.items():
        words.append(option_of(key))
        if key == "unions":
            words.append(as_typed(value))
        elif isinstance(value, list):
            words.append(",".join(map(str, value)))
        elif value is not True:
            words.append(str(value))
    return shlex.join(words)
