"""Two studies of populations with men: python -m benchmarks.two_sexes coverage couples

Exits with 1 if the intervals cover too seldom or too often.
"""

import sys

import numpy as np
import polars as pl

import analytic
import experiments
import kinsim

N_SEEDS = 200
STYLISED = {"life_expectancy": 80, "male_life_expectancy": 75, "tfr": 2.0, "father_age_gap": 3}
AGES = {
    "children": 60,
    "grandchildren": 70,
    "great_grandchildren": 80,
    "parents": 50,
    "grandparents": 20,
    "great_grandparents": 0,
    "siblings": 40,
    "nieces_and_nephews": 60,
    "aunts_and_uncles": 20,
    "cousins": 40,
    "all_kin": 40,
}


def coverage() -> bool:
    """Of 95% intervals, over the kin and ages that have a mean and a variance of 0.05 or more."""
    print("| births | n | populations | means covered | variances covered | largest bias in a mean | alarms at 0.05 |")
    print("|---|---|---|---|---|---|---|")
    shares = []
    for law, n in (("parity", 2_000), ("poisson", 2_000), ("parity", 20_000)):
        rates = kinsim.model_rates(**STYLISED, births=law, parity_progression=law == "parity")
        asked = {"ages": range(0, 90, 10)}
        expected = analytic.expected_kin(rates, **asked)
        is_common = (expected.means >= 0.05) & (expected.variances >= 0.05)
        z_of_means, z_of_variances, alarms = [], [], 0
        for seed in range(N_SEEDS):
            run = kinsim.simulate(rates, engine="population", n=n, seed=seed, progress=False, **asked)
            z_of_means.append((run.means - expected.means)[is_common] / run.errors[is_common])
            z_of_variances.append((run.variances - expected.variances)[is_common] / run.variance_errors[is_common])
            alarms += not experiments.compare(run, expected, alpha=0.05).agrees
        means, variances = (np.mean(np.abs(z) < 1.96) for z in (z_of_means, z_of_variances))
        bias = np.abs(np.mean(z_of_means, axis=0)).max()
        cells = [law, f"{n:,}", run.source.n_populations, f"{means:.1%}", f"{variances:.1%}", f"{bias:.2f} se", alarms]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
        shares.append(means)
    return all(0.92 <= share <= 0.98 for share in shares)


def couples() -> bool:
    """How far lasting couples move each default kin from the exact results, in which fathers are drawn at random."""
    print("| kin | Focal | exact mean | with couples | exact variance | with couples |\n|---|---|---|---|---|---|")
    rates = kinsim.model_rates(**STYLISED)
    for focal_sex, n_kin in (("female", len(AGES)), ("male", 3)):  # only a man's descendants differ from a woman's
        asked = {"kin": list(AGES)[:n_kin], "ages": sorted(set(AGES.values())), "focal_sex": focal_sex}
        run = kinsim.simulate(rates, engine="mesa", agent=kinsim.FaithfulWoman, n=10_000, seed=1, **asked)
        summary = experiments.compare(run).summary.filter(pl.col("age_focal") == pl.col("kin").replace_strict(AGES))
        for row in summary.iter_rows(named=True):
            print(
                f"| {row['kin']} | {run.question.focal_in_words}, {row['age_focal']} "
                f"| {row['expected_mean']:.2f} | {row['mean']:.2f} ± {1.96 * row['se']:.2f} "
                f"| {row['expected_variance']:.2f} | {row['variance']:.2f} ± {1.96 * row['variance_se']:.2f} |",
                flush=True,
            )
    return True


if __name__ == "__main__":
    studies = {"coverage": coverage, "couples": couples}
    passed = [studies[name]() for name in sys.argv[1:] or studies]
    sys.exit(not all(passed))
