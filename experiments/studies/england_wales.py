"""Butterick et al. (2025), section 3: sisters by region in England and Wales, with constant and changing rates."""

import polars as pl

from experiments.studies.bench import Bench, Need, beside, with_spread
from experiments.studies.drawing import curves, layers
from kinsim.readers import read_rates

TITLE = "Sisters across the regions of England and Wales, after Butterick et al. (2025)"
_AUTHORS = "made by Butterick et al. from Office for National Statistics data, github.com/ButterickJoe/Simulation_Age_Stage_Kinship"
NEEDS = {
    "constant": Need(["rates.csv"], f"age, stage, survival, daughters; {_AUTHORS}"),
    "changing": Need(["rates_by_year.csv"], "the same by year"),
    "transitions": Need(["transitions.csv"], "age, from, to, probability, from the same source"),
}
HOME, HOMES = 3, (1, 3, 7)  # Focal's cluster of birth
COHORT, COHORTS = 1993, (1993, 2013, 2033)
PERIODS, LATER_PERIODS = (2028, 2063, 2073), range(2028, 2084, 5)
N_RUNS = 3 + 2 * len(HOMES)
_SISTERS = ("younger_sisters", "older_sisters")
_NUMBER = "Mean number of kin"


def redo(bench: Bench) -> None:
    constant, changing = (
        read_rates(bench.paths[key][0], transitions=bench.paths["transitions"][0])
        for key in ("constant", "changing")
    )
    for case, rates, asked in (
        ("constant rates", constant, {}),
        (f"cohort {COHORT}", changing, {"cohort": COHORT}),
    ):
        bench.describe(rates)
        run = bench.run(case, rates, kin=_SISTERS, birth_stage=HOME, **asked)
        bench.add("sisters_by_cluster", beside(run, "by_stage"), case=case)
        bench.add("sisters", with_spread(run), case=case)
        for kin in _SISTERS:
            row = run.summary.filter(kin=kin, age_focal=20).select("expected_mean", "mean", "se").row(0)
            bench.headline(f"{kin.replace('_', ' ')} at age 20", case, *row)
        at_home = beside(run, "by_stage", _SISTERS[0], ages=60).filter(stage_kin=HOME)
        bench.headline(
            "share of younger sisters in Focal's cluster of birth, at age 60",
            case,
            *at_home.select("expected_share", "share", "share_se").row(0),
        )
        bench.findings.append(
            f"With {case}, {at_home['expected_share'][0]:.0%} of the living younger sisters of a woman of 60 born in cluster {HOME} are in that cluster."
        )
        if not asked:
            bench.add("older_sisters_at_20", run.structure.filter(kin="older_sisters", age_focal=20))
    run = bench.run("periods", changing, kin=_SISTERS[0], birth_stage=HOME, period=PERIODS)
    bench.add("younger_sisters_by_period", beside(run, "by_stage"))
    for home in HOMES:
        kin = {
            _SISTERS[0]: "All younger sisters",
            f"{_SISTERS[0]}[stage={home}]": "Those in Focal's cluster of birth",
        }
        for table, asked in (
            ("staying_by_period", {"period": LATER_PERIODS, "ages": [5, 85]}),
            ("staying_by_cohort", {"cohort": COHORTS}),
        ):  # type: ignore[assignment]
            run = bench.run(f"cluster {home}, {table}", changing, kin=list(kin), birth_stage=home, **asked)
            bench.add(table, run.summary.with_columns(sisters=pl.col("kin").replace(kin)), birth_stage=home)

    by_cluster = bench.table("sisters_by_cluster")
    for name, title, rows, heading, x in (
        (
            "figures_05_06",
            "Figures 5 and 6. Sisters by cluster, with constant rates",
            by_cluster.filter(case="constant rates"),
            "{kin}",
            "age_focal",
        ),
        (
            "figure_07",
            "Figure 7. Older sisters by age and cluster",
            bench.table("older_sisters_at_20"),
            "Focal aged 20 to 24",
            "age_kin",
        ),
        (
            "figures_08_09",
            f"Figures 8 and 9. Sisters by cluster, for the cohort of {COHORT}",
            by_cluster.filter(case=f"cohort {COHORT}"),
            "{kin}",
            "age_focal",
        ),
        (
            "figure_10",
            "Figure 10. Younger sisters by cluster in three periods",
            bench.table("younger_sisters_by_period"),
            "{period}",
            "age_focal",
        ),
    ):
        bench.figure(
            name,
            layers(f"{title}; Focal born in cluster {HOME}", rows, constant, heading, x, "mean", _NUMBER),
        )
    by = [("sisters", "{}")]
    rows = bench.table("staying_by_period").sort("age_focal", maintain_order=True)
    title, heading = (
        "Figure 11. Younger sisters who stay, by period",
        "Born in cluster {birth_stage}, aged {age_focal}",
    )
    bench.figure("figure_11", curves(title, rows, heading, "period", "mean", _NUMBER, by))
    title, by = "Figure 12. Younger sisters in Focal's cluster of birth, by cohort", [("cohort", "Cohort {}")]
    rows = bench.table("staying_by_cohort").filter(pl.col("kin") != _SISTERS[0])
    bench.figure(
        "figure_12", curves(title, rows, "Born in cluster {birth_stage}", "age_focal", "mean", _NUMBER, by)
    )
    spread = bench.table("sisters")
    title = "The spread between women, which the paper does not give"
    bench.figure(
        "spread", curves(title, spread, "{kin}", "age_focal", "mean", "Number of kin", [("case", "{}")])
    )
