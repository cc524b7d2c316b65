"""Butterick et al. (2025), section 3: sisters by region in England and Wales, with constant and changing rates."""

import polars as pl

from experiments.agreement.comparison import Comparison
from experiments.studies.case_study import CaseStudy, DataFile, beside, with_spread
from experiments.studies.drawing import curves, layers
from kinsim.rates import Rates
from kinsim.readers import read_rates

TITLE = "Sisters across the regions of England and Wales, after Butterick et al. (2025)"
DATA_FILES = {
    "constant": DataFile(
        ["rates.csv"],
        "age, stage, survival, daughters; made by Butterick et al. from Office for National Statistics data, "
        "github.com/ButterickJoe/Simulation_Age_Stage_Kinship",
    ),
    "changing": DataFile(["rates_by_year.csv"], "the same by year, from Butterick et al."),
    "transitions": DataFile(["transitions.csv"], "age, from, to, probability, from Butterick et al."),
}
HOME, HOMES = 3, (1, 3, 7)  # Focal's cluster of birth
COHORT, COHORTS = 1993, (1993, 2013, 2033)
PERIODS, LATER_PERIODS = (2028, 2063, 2073), range(2028, 2084, 5)
N_RUNS = 3 + 2 * len(HOMES)
_YOUNGER, _OLDER = _SISTERS = ("younger_sisters", "older_sisters")
_CONSTANT, _CHANGING = "constant rates", f"cohort {COHORT}"
_NUMBER = "Mean number of kin"


def redo(study: CaseStudy) -> None:
    moves = study.paths["transitions"][0]
    constant, changing = (read_rates(study.paths[key][0], transitions=moves) for key in ("constant", "changing"))
    study.findings.append(
        f"The authors' fertility gives a woman {constant.net_reproduction:.2f} daughters in a lifetime, far below that "
        "of England and Wales. The study uses it as it is, so it has too few sisters for the real population."
    )
    run = _sisters(study, _CONSTANT, constant, None)
    study.add("older_sisters_at_20", run.structure.filter(kin=_OLDER, age_focal=20))
    _sisters(study, _CHANGING, changing, COHORT)
    run = study.run("periods", changing, kin=_YOUNGER, birth_stage=HOME, period=PERIODS)
    study.add("younger_sisters_by_period", beside(run, "by_stage"))
    for home in HOMES:
        _staying(study, "staying_by_period", changing, home, period=LATER_PERIODS, ages=[5, 85])
        _staying(study, "staying_by_cohort", changing, home, cohort=COHORTS)
    _figures(study, constant)


def _sisters(study: CaseStudy, case: str, rates: Rates, cohort: int | None) -> Comparison:
    study.describe(rates)
    run = study.run(case, rates, kin=_SISTERS, birth_stage=HOME, cohort=cohort)
    study.add("sisters_by_cluster", by_cluster := beside(run, "by_stage"), case=case)
    study.add("sisters", with_spread(run), case=case)
    for kin in _SISTERS:
        row = run.summary.filter(kin=kin, age_focal=20).select("expected_mean", "mean", "se").row(0)
        study.headline(f"{kin.replace('_', ' ')} at age 20", case, *row)
    at_home = by_cluster.filter(kin=_YOUNGER, age_focal=60, stage_kin=HOME)
    share = at_home.select("expected_share", "share", "share_se").row(0)
    study.headline("share of younger sisters in Focal's cluster of birth, at age 60", case, *share)
    opening = "With constant rates" if cohort is None else f"In the cohort of {cohort}"
    study.findings.append(
        f"{opening}, {share[0]:.0%} of the living younger sisters of a woman of 60 who was born in "
        f"cluster {HOME} are in that cluster."
    )
    return run


def _staying(study: CaseStudy, table: str, rates: Rates, home: int, **when: object) -> None:
    labels = {_YOUNGER: "All younger sisters", f"{_YOUNGER}[stage={home}]": "Those in Focal's cluster of birth"}
    run = study.run(f"cluster {home}, {table}", rates, kin=list(labels), birth_stage=home, **when)
    study.add(table, run.summary.with_columns(sisters=pl.col("kin").replace(labels)), birth_stage=home)


def _figures(study: CaseStudy, rates: Rates) -> None:
    named = rates.replace(stages=[f"Cluster {stage}" for stage in rates.stages or ()])

    def stacked(name: str, title: str, rows: pl.DataFrame, heading: str, x: str = "age_focal") -> None:
        rows = rows.with_columns(stage_kin=pl.format("Cluster {}", "stage_kin"))
        study.figure(name, layers(f"{title}; Focal born in cluster {HOME}", rows, named, heading, x, "mean", _NUMBER))

    constant, changing = (study.table("sisters_by_cluster").filter(case=case) for case in (_CONSTANT, _CHANGING))
    at_20, by_period = study.table("older_sisters_at_20"), study.table("younger_sisters_by_period")
    stacked("figures_05_06", "Figures 5 and 6. Sisters by cluster, with constant rates", constant, "{kin}")
    stacked("figure_07", "Figure 7. Older sisters by age and cluster", at_20, "Focal aged 20 to 24", "age_kin")
    stacked("figures_08_09", f"Figures 8 and 9. Sisters by cluster, for the cohort of {COHORT}", changing, "{kin}")
    stacked("figure_10", "Figure 10. Younger sisters by cluster in three periods", by_period, "{period}")

    rows = study.table("staying_by_period").sort("age_focal", maintain_order=True)
    title, heading = "Figure 11. Younger sisters who stay, by period", "Cluster {birth_stage}, Focal aged {age_focal}"
    study.figure("figure_11", curves(title, rows, heading, "period", "mean", _NUMBER, [("sisters", "{}")]))
    rows = study.table("staying_by_cohort").filter(pl.col("kin") != _YOUNGER)
    title, by = "Figure 12. Younger sisters in Focal's cluster of birth, by cohort", [("cohort", "Cohort {}")]
    study.figure("figure_12", curves(title, rows, "Born in cluster {birth_stage}", "age_focal", "mean", _NUMBER, by))
    title, by = "The spread between women, which the paper does not give", [("case", "{}")]
    rows = study.table("sisters").drop("upper")  # sisters are so few that the 95th percentile is 1 at most ages
    rows = rows.with_columns(pl.col("case").replace({_CONSTANT: "Constant rates", _CHANGING: f"Cohort {COHORT}"}))
    study.figure("spread", curves(title, rows, "{kin}", "age_focal", "variance", "Variance between women", by))
