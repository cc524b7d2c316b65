"""What each kind of report holds."""

import shlex
from collections.abc import Mapping
from itertools import islice, product
from pathlib import Path
from typing import Any

from experiments import figures
from experiments.agreement.comparison import Comparison
from experiments.agreement.tables import TableCheck
from experiments.overview import overview_of
from experiments.report.findings import check_findings, run_findings, sweep_findings
from experiments.report.page import Section, render
from experiments.results import Results

_MOST_OVERVIEWS = 4
_SPREAD = (
    "The band is the spread between Focals, which no amount of simulation narrows. The whiskers are the Monte Carlo "
    "error of the mean, which shrinks as n grows and is often smaller than its dot."
)
_VARIANCE = (
    "A Poisson count has a variance equal to its mean. Limits on births push the variance below that; "
    "kin who come in clusters, through a few relatives with many children, push it above."
)
_GAP = (
    "Caswell's model has the mother alive, and no older, at Focal's age 0, and lets her give birth again in that "
    "same age class. It takes her earlier births to be those of an average woman of her age, and does not advance "
    "her parity for Focal's birth. It has no sisters of Focal's own age, and where survival differs by stage his Focal "
    "is not a typical survivor. The exact model follows the process itself. Neither curve has any Monte Carlo error."
)
_RESIDUALS = (
    "Neighbouring ages and related kin share their Focals, so the curves wander together and some stray beyond the "
    "lines by chance. The verdict allows for that. Ages with few kin are left out here, but are tested too."
)


def run_report(comparison: Comparison, record: Mapping[str, Any], description: str) -> str:
    question, simulated = comparison.question, comparison.simulated
    overviews = islice(product(question.cohorts or question.periods or [None], question.counts), _MOST_OVERVIEWS)
    sections = [
        Section(figures.kin_by_age.layout(comparison, count=count, year=year), "" if place else _SPREAD)
        for place, (year, count) in enumerate(overviews)
    ]
    sections += [
        Section(figures.variances.layout(comparison), _VARIANCE),
        Section(figures.histograms.layout(comparison)),
        Section(figures.kinlessness.layout(comparison), "The Poisson approximation is exp(-mean)."),
        Section(figures.composition.layout(comparison)),
        Section(
            figures.correlations.layout(comparison),
            "Those who have many of one kin tend to have many of those born through them.",
        ),
        Section(figures.caswell_gap.layout(comparison), _GAP),
        Section(figures.residuals.layout(comparison), _RESIDUALS),
        Section(figures.schedules.layout(question.rates)),
    ]
    people, kin = "women", "Kin are women, related through women."
    if question.rates.n_sexes > 1:
        people, kin = "people", "Kin are people of both sexes, related through women and men."
    title = f"The kin of {simulated.n:,} simulated {people}"
    about = f"{description} Focal is the {question.focal_in_words} whose kin are counted. {kin}".strip()
    repeat = "kinsim run run.json"
    return render(
        title, record, run_findings(comparison), sections, description=about, table=comparison._glance(), repeat=repeat
    )


def check_report(check: TableCheck, record: Mapping[str, Any]) -> str:
    sections = [
        Section(figures.table_means.layout(check), "Kin that disagree come first."),
        Section(figures.table_errors.layout(check)),
        Section(figures.schedules.layout(check.question.rates)),
    ]
    repeat = f"kinsim check {shlex.quote(record['table'])} run.json"
    return render(f"A check of {Path(record['table']).name}", record, check_findings(check), sections, repeat=repeat)


def sweep_report(folder: Path, record: dict[str, Any], description: str) -> str:
    results, chosen = Results(folder, record), overview_of(folder)
    is_simulated = "se" in chosen.rows.columns
    measures = ["se"] * (is_simulated and "swept_n" in record["labels"]) + ["mean", "variance", "p_none"]
    sections = [Section(figures.sweep_results.layout(results, measure)) for measure in measures]
    paired = "Scenarios share their random numbers, so the whiskers are the paired error." * is_simulated
    sections.append(Section(figures.sweep_differences.layout(results), paired))
    table = chosen.rows.select(
        "scenario", "kin", "age_focal", "^(cohort|period|mean)$", "^expected_(mean|variance|p_none)$"
    )
    title = f"Kin in {chosen.rows['scenario'].n_unique()} scenarios"
    repeat = "kinsim sweep run.json --out again"
    return render(
        title, record, sweep_findings(chosen), sections, description=description, table=table.head(500), repeat=repeat
    )
