"""Count the verdict's false alarms over many seeds. Exits with 1 if any case has more than chance allows."""

import sys
from collections.abc import Iterator

from scipy import stats

import analytic
import experiments
import kinsim

ALPHA = 0.05
LAWS = ("parity", "bernoulli", "poisson", "litter")
_SIGNIFICANCE = 0.001  # for each case, the chance that a sound verdict fails this study


def rates_under(law: str, **schedules: float) -> kinsim.Rates:
    sizes = [0.8, 0.2] if law == "litter" else None
    return kinsim.model_rates(parity_progression=law == "parity", births=law, litter_sizes=sizes, **schedules)


def cases() -> Iterator[tuple[str, kinsim.Rates, str, str, int, int]]:
    """A name, the rates, the engine, the model, n and the number of seeds."""
    for n in (200, 100_000):
        for law in LAWS:
            yield law, rates_under(law), "network", "exact", n, 400
    for law in ("parity", "litter"):
        yield law, rates_under(law), "network", "caswell", 200, 400
        yield law, rates_under(law), "network", "caswell", 20_000, 400
    for n in (500, 10_000):
        yield "parity", rates_under("parity"), "population", "exact", n, 200
        yield "litter, growing", rates_under("litter", tfr=4.5, life_expectancy=55), "population", "exact", n, 200
    for law in ("parity", "poisson"):
        two_sexes = rates_under(law, father_age_gap=3)
        yield f"{law}, two sexes", two_sexes, "network", "exact", 200, 400
        yield f"{law}, two sexes", two_sexes, "network", "exact", 20_000, 200
        yield f"{law}, two sexes", two_sexes, "population", "exact", 2000, 100
    couples = kinsim.model_rates(couples="stylised")
    yield "parity, couples", couples, "network", "exact", 200, 400
    yield "parity, couples", couples, "network", "exact", 20_000, 100
    yield "parity, couples", couples, "population", "exact", 2000, 100


def main() -> int:
    print(f"Alarms at alpha = {ALPHA}, over all default kin and ages.\n")
    print("| engine | model | births | n | seeds | alarms | most that chance allows |\n|---|---|---|---|---|---|---|")
    failed = False
    for name, rates, engine, model, n, n_seeds in cases():
        expected = analytic.expected_kin(rates, model=model)
        runs = (kinsim.simulate(rates, engine=engine, model=model, n=n, seed=s, progress=False) for s in range(n_seeds))
        alarms = sum(not experiments.compare(run, expected, alpha=ALPHA).agrees for run in runs)
        most = int(stats.binom.isf(_SIGNIFICANCE, n_seeds, ALPHA))
        print(f"| {engine} | {model} | {name} | {n:,} | {n_seeds} | {alarms} | {most} |", flush=True)
        failed |= alarms > most
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
