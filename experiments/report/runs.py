"""The report of a run, or of the expected kin alone. It opens with what was asked, and ends with the checks."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, zip_longest
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from analytic import Expectation
from experiments import figures
from experiments.agreement.comparison import Comparison
from experiments.choices import of_main_kin
from experiments.figures.counts import by_sex_of_focal
from experiments.figures.layout import FigureLayout
from experiments.figures.view import View
from experiments.report.findings import run_findings, share_that_matters, totals_findings
from experiments.report.page import Section, render
from experiments.report.titles import title_of, who_counts
from experiments.wording import listed
from kinsim.answers.text import readable
from kinsim.engines.network import Families
from kinsim.errors import InputError
from kinsim.simulation.result import pedigree_of

_FAMILIES_TO_CHOOSE_FROM, _LARGEST_FAMILY, _MOST_ROWS = 9, 2000, 200
_CLOSE_KIN = "d,gd,m,gm,s,n,a,c"
_DIAGRAM = "Focal is the one whose kin are counted. The bar in each box shows the shares with each number."
_FAMILY = "Each line in the family is one life, which hangs from that of its mother."
_MEANS = "The whiskers are the Monte Carlo error of the simulated mean, which is often smaller than its dot."
_VARIANCE = (
    "A Poisson count has a variance equal to its mean. Limits on births push the variance below that. "
    "Kin who come in clusters, through a few relatives with many children, push it above."
)
_CORRELATIONS = "Those who have many of one kin tend to have many of those born through them."
_ELASTICITY = "An elasticity is the per cent by which the result changes when that rate rises by 1%."
_GAP = (
    "Caswell's matrix model, which DemoKin computes, has the mother alive and no older at Focal's age 0, and takes her "
    "other births to be those of an average mother. So it differs from the exact model on ancestors and side branches. "
    "Neither curve has any Monte Carlo error."
)
_RESIDUALS = (
    "Neighbouring ages and related kin share their Focals, so the curves wander together and some stray beyond the "
    "lines by chance. The verdict allows for that. Ages with few kin are left out here, but are tested too."
)
_TABLES = {
    "totals.csv": "How many that is, in the real population",
    "by_focal_stage.csv": "Expected kin by Focal's stage, over all ages in the stable population",
}


class Answered(NamedTuple):
    """For one sex of Focal."""

    result: Comparison | Expectation
    further: Mapping[str, pl.DataFrame]  # tables, by the names of their files
    page: str = ""  # the file of its own report


def run_report(
    result: Comparison | Expectation,
    record: Mapping[str, Any],
    description: str,
    further: Mapping[str, pl.DataFrame] | None = None,
    beside: Sequence[Answered] = (),
) -> str:
    """The other sex of Focal, `beside` this one, shares its findings and its first figures."""
    question, further = result.question, further or {}
    answers = sorted([Answered(result, further), *beside], key=lambda answer: answer.result.question.focal_sex)
    tables = {"The main figures": _main_figures([answer.result for answer in answers])}
    for name, title in _TABLES.items():
        if name in further:
            tables[title] = readable(of_main_kin(further[name]).head(_MOST_ROWS))
    whom = listed([answer.result.question.focals_in_words for answer in answers])
    if "totals.csv" in further and not beside:
        whom = question.people_in_words
    if record["config"].get("couples") == "stylised" and not description:
        description = "The unions are stylised, and not those of any real cohort."
    sections = [
        *_answering([answer.result for answer in answers]),
        *_sections(result, record["seed"], further.get("sensitivities.csv")),
    ]
    return render(
        title_of(question, record["config"], whom),
        record,
        _findings(answers),
        sections,
        description=f"{description} {who_counts(question)}".strip(),
        tables=tables,
        links={other.page: f"The report on {other.result.question.focals_in_words}" for other in beside if other.page},
        repeat=f"kinsim {record['command']} run.json",
    )


def _main_figures(results: Sequence[Comparison | Expectation]) -> pl.DataFrame:
    def of_sex(result: Comparison | Expectation) -> pl.DataFrame:
        return result._glance().select(pl.lit(result.question.focals_in_words).alias("of"), pl.all())

    return pl.concat(map(of_sex, results), how="diagonal_relaxed")


def _findings(answers: Sequence[Answered]) -> list[str]:
    """Any totals come first. Those of two sexes alternate, so that like stands beside like."""
    totals = [
        finding
        for result, further, _ in answers
        if "totals.csv" in further
        for finding in totals_findings(further["totals.csv"], result.question)
    ]
    by_sex = [run_findings(answer.result) for answer in answers]
    if len(answers) > 1 and len(answers[0].result.question.cohorts or answers[0].result.question.periods) > 1:
        return [*totals, *filter(None, chain(*zip_longest(*by_sex)))]
    return [*totals, *chain(*by_sex)]


def _answering(results: Sequence[Comparison | Expectation]) -> Iterator[Section]:
    """For kin that were asked for, or for several years: the share that matters and the mean, for each sex of Focal."""
    first = View(results[0])
    if not (first.question.kin_were_chosen or len(first.years) > 1):
        return
    views = [View(result, across_years=len(first.years) > 1) for result in results]
    if len(views[0].x) > 1:
        for measure in [share_that_matters(first.count)] * (first.with_spread is not None) + ["mean"]:
            yield Section(by_sex_of_focal(views, measure))


def _sections(
    result: Comparison | Expectation, seed: int | None, sensitivities: pl.DataFrame | None
) -> Iterator[Section]:
    view = View(result)
    has_curves = len(view.x) > 1  # at one age in one year, each would be a single dot
    diagram = Section(figures.kinship_diagram.layout(result), _DIAGRAM)
    if not view.question.kin_were_chosen:
        yield diagram
    if len(view.ages) > 1 and len(view.years) > 1:
        yield Section(figures.trend.layout(result, "shares"))
    for place, count in enumerate(view.question.counts):
        if has_curves:
            yield Section(figures.shares_by_age.layout(result, count=count))
            yield Section(figures.kin_by_age.layout(result, count=count), _MEANS * (bool(view.simulated) and not place))
        else:
            kin = list(View(result, count=count).cells) or None
            yield Section(figures.histograms.layout(result, kin=kin, count=count))
    if view.question.kin_were_chosen:
        yield diagram
    if view.count == "living" and (family := _one_family(View(result, across_years=False), seed or 1)):
        yield Section(family._replace(title="One simulated family"), _FAMILY)
    for by in ("age", "stage", "entry") if sensitivities is not None else ():
        if not (by == "age" and view.question.rates.n_ages == 1):
            yield Section(figures.elasticities.layout(sensitivities, by=by), _ELASTICITY)
    if has_curves and (view.simulated or view.question.model == "exact"):
        yield Section(figures.variances.layout(result), _VARIANCE)
    if has_curves or view.question.rates.states.n_stages == 1:
        yield Section(figures.composition.layout(result))
    if len(view.cells) > 3:
        yield Section(figures.correlations.layout(result), _CORRELATIONS)
    yield Section(figures.schedules.layout(view.question.rates))
    if has_curves:
        yield Section(figures.caswell_gap.layout(result), _GAP)
    if has_curves and isinstance(result, Comparison):
        yield Section(figures.residuals.layout(result), _RESIDUALS)


def _one_family(view: View, seed: int) -> FigureLayout | None:
    """Of a few families whose Focal lives to be seen, the one of middle size. None if they cannot be drawn."""
    question, slot = view.question, view.slot
    year = (view.years[slot // len(view.ages)],) if view.years else ()
    with suppress(InputError):
        question = replace(
            question,
            kin=question.parsed(_CLOSE_KIN + ",partners" * question.rates.has_couples),
            counts=("living",),
            ages=(int(question.slot_ages[slot]),),
            model="exact",
            **{"cohorts" if question.cohorts else "periods": year},  # type: ignore[arg-type]
        )
        families = Families(question, seed, _FAMILIES_TO_CHOOSE_FROM)
        if families.family_size > _LARGEST_FAMILY or question.rates.measured_mothers_ages is not None:
            return None
        pedigree = pedigree_of(families)
        in_stage = "" if question.focal_stage is None else f"[stage={question.label_of(question.focal_stage)}]"
        seen = pedigree.count_kin(f"focal{in_stage}", ages=view.age)
        focals = pedigree.table.with_columns(size=pl.len().over("lineage")).join(seen.filter(pl.last() > 0), on="id")
        if len(focals):
            middle = focals["id"][int(np.argsort(focals["size"], kind="stable")[len(focals) // 2])]
            return figures.family_tree.layout(pedigree, middle, age=view.age)
    return None
