"""The reports of a check and of a sweep."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from experiments import figures
from experiments.agreement.tables import TableCheck
from experiments.overview import overview_of
from experiments.report.findings import check_findings, sweep_findings, uncertainty_findings
from experiments.report.page import Section, render
from experiments.report.titles import as_typed, only_kin, population_of, who_counts
from experiments.results import Results
from kinsim.file_keys import File

_PAIRED = "Scenarios use common random numbers, so their differences have small errors, which the whiskers show."
_FANS = (
    "The bands show how far the result depends on the rates. They leave out how much one Focal differs from another."
)


def check_report(check: TableCheck, record: Mapping[str, Any]) -> str:
    sections = [
        Section(figures.table_means.layout(check), "Kin that disagree come first."),
        Section(figures.table_errors.layout(check)),
        Section(figures.schedules.layout(check.question.rates)),
    ]
    repeat = f"kinsim check {shlex.quote(as_typed(record['table']))} run.json"
    title = f"A check of {Path(File.of(record['table']).name).name}"
    return render(title, record, check_findings(check), sections, description=who_counts(check.question), repeat=repeat)


def sweep_report(folder: Path, record: dict[str, Any], description: str) -> str:
    results = Results(folder, record)
    chosen = overview_of(results)
    n_scenarios, population = (
        chosen.rows["scenario"].n_unique(),
        population_of(record.get("population"), record["config"]),
    )
    if "uncertainty.csv" in record["files"]:
        rows = results.uncertainty
        title, findings = (
            f"kin over {rows['trajectories'].to_numpy().max():,} trajectories of the rates",
            uncertainty_findings(rows, chosen),
        )
        sections = [Section(figures.fan_chart.layout(results, measure), _FANS) for measure in ("mean", "p_none")]
        table = rows.filter(pl.col("kin").is_in(chosen.rows["kin"].to_list()), age_focal=chosen.age)
    else:
        title, findings = f"kin in {n_scenarios} scenarios", sweep_findings(chosen)
        sections = _comparisons(results, chosen.rows)
        table = chosen.rows.select(
            "scenario", "kin", "age_focal", "^(cohort|period|mean)$", "^expected_(mean|variance|p_none)$"
        )
    return render(
        f"{population}: {title}" if population else title.capitalize(),
        record,
        findings,
        sections,
        description=f"{description} {only_kin(record.get('only_kin'))}".strip(),
        tables={"The main figures": table.head(500)},
        repeat="kinsim sweep run.json --out again",
    )


def _comparisons(results: Results, rows: pl.DataFrame) -> list[Section]:
    is_simulated = "se" in rows.columns
    varies_n = is_simulated and "swept_n" in results.record["labels"]
    measures = ["se"] * varies_n + ["mean", "variance", "p_none"]
    curves = [] if varies_n else [figures.sweep_curves.layout(results, measure) for measure in ("mean", "p_none")]
    at_one_age = [figures.sweep_results.layout(results, measure) for measure in measures]
    sections = list(map(Section, curves + at_one_age))
    if (
        differing := rows.filter(pl.col("expected_difference").abs() > 1e-9)["kin"]
        .unique(maintain_order=True)
        .to_list()
    ):
        sections.append(Section(figures.sweep_differences.layout(results, kin=differing), _PAIRED * is_simulated))
    return sections
