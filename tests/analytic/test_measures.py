"""Derived measures: each against its definition, and each simulated twin against the exact value."""

import numpy as np
import polars as pl
import pytest

import kinsim
from analytic import expected_kin
from tests.support import assert_within_error, small

RATES = small("parity")
ASKED = {"kin": "daughters,mothers,sisters,nieces", "ages": [3, 4]}
PREVALENCE = {"2-3": 0.2, "4+": 0.7}
MEASURES = [
    ("covariances", {}, {"covariance": "covariance_se", "correlation": "correlation_se"}),
    ("probability", {"has": ["mothers[5+]", "daughters[0-1]"], "lacks": "sisters"}, {"probability": "se"}),
    ("kinlessness", {}, {"probability": "se"}),
    ("weighted", {"weights": PREVALENCE}, {"mean": "se", "variance": "variance_se"}),
    ("kin_ages", {"count": "ever_born"}, {"mean_age": "mean_age_se", "sd_age": "sd_age_se"}),
    (
        "dependency",
        {"kin": "sisters", "young": 1, "old": 4},
        {name: f"{name}_se" for name in ("young", "old", "ratio")},
    ),
    ("by_stage", {"count": "living,lost"}, {"mean": "se", "share": "share_se"}),
    ("focal_stages", {}, {"share": "se"}),
    ("sibship", {"of": "granddaughters"}, {"share": "se"}),
    ("prediction_interval", {"level": 0.8}, {"coverage": "coverage_se"}),
]


@pytest.fixture(scope="module")
def expected():
    return expected_kin(RATES, **ASKED)


@pytest.fixture(scope="module", params=["network", "population"])
def simulated(request):
    return kinsim.simulate(RATES, engine=request.param, n=100_000, seed=1, **ASKED)


@pytest.mark.parametrize(("measure", "options", "columns"), MEASURES, ids=[measure[0] for measure in MEASURES])
def test_each_simulated_measure_is_within_its_error_of_the_exact_one(simulated, expected, measure, options, columns):
    seen, exact = (getattr(answer, measure)(**options) for answer in (simulated, expected))
    for value, error in columns.items():
        assert seen[error].max() < 0.05
        assert_within_error(seen[value], exact[value], seen[error])


@pytest.mark.long
def test_the_errors_of_derived_measures_are_the_spread_over_seeds():
    rows = pl.concat(
        kinsim.simulate(RATES, n=1500, seed=seed, kin="sisters,nieces", ages=4, workers=1)
        .covariances()
        .with_columns(pl.lit(seed).alias("seed"))
        for seed in range(150)
    )
    for name in ("covariance", "correlation"):
        ratio = rows[name].std() / rows[f"{name}_se"].mean()
        assert_within_error(ratio, 1, 1 / np.sqrt(2 * 150))


def test_replayed_measures_use_the_same_focals_as_the_tallies(simulated):
    replayed = simulated.weighted(np.ones(RATES.n_ages))
    for column in ("mean", "se", "variance_se"):
        np.testing.assert_allclose(replayed[column], simulated.summary[column], rtol=1e-8)


def test_covariances_add_up_to_the_variance_of_a_sum(expected):
    total = expected_kin(RATES, kin="daughters+mothers+sisters+nieces", ages=4).variances.item()
    pairs = expected.covariances(ages=4)["covariance"].sum()
    assert total == pytest.approx(expected.variances[:, 1].sum() + 2 * pairs, abs=1e-12)


def test_joint_events_partition_the_whole(expected):
    events = [(["m", "s"], []), (["m"], ["s"]), (["s"], ["m"]), ([], ["m", "s"])]
    chances = [expected.probability(has, lacks, ages=3)["probability"].item() for has, lacks in events]
    assert sum(chances) == pytest.approx(1, abs=1e-13)
    assert chances[0] + chances[1] == pytest.approx(expected.summary.filter(kin="mothers", age_focal=3)["mean"].item())


def test_quantiles_are_the_fewest_kin_that_the_share_does_not_exceed():
    coin = expected_kin(kinsim.Rates([1, 1, 0], daughters=[0.5, 0.5, 0]), kin="daughters", ages=2)
    assert coin.quantiles([0.25, 0.26, 0.75, 0.99])["quantile"].to_list() == [0, 1, 1, 2]
    assert coin.prediction_interval(0.4).select("lower", "upper", "coverage").row(0) == pytest.approx((1, 1, 0.5))
    assert coin.kinlessness().select("probability", "poisson").row(0) == pytest.approx((0.25, np.exp(-1)))
    assert coin.kin_ages().select("mean_age", "sd_age").row(0) == pytest.approx((1.0, 0.5))


def test_deaths_by_age_at_death_accumulate_to_those_lost():
    by_age = expected_kin(RATES, kin="sisters", count="deaths,lost").by_age()
    deaths = (
        by_age.filter(pl.col("age_focal") < 5, count="deaths").group_by("age_kin").agg(pl.sum("mean")).sort("age_kin")
    )
    np.testing.assert_allclose(deaths["mean"], by_age.filter(count="lost", age_focal=5)["mean"], atol=1e-14)


def test_results_print_as_short_tables(simulated, expected):
    for answer in (simulated, expected):
        assert len(repr(answer).splitlines()) == 10
        assert "<td>nieces</td>" in answer._repr_html_()
