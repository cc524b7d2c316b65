"""Simulate 500 random life cycles. Exits with 1 on a crash, too many alarms, or 2% refusals or more."""

import sys
from collections import Counter

from scipy import stats

import kinsim
from tests.life_cycles import KINDS, life_cycle, trial

N_MODELS, ALPHA, MOST_REFUSED = 500, 0.01, 0.02
_SIGNIFICANCE = 0.001  # the chance that sound code fails this study


def outcome(seed: int) -> str:
    try:
        comparison = trial(life_cycle(seed)[0], seed, ALPHA)
    except kinsim.InputError as error:
        print(f"Model {seed} is refused: {error}", flush=True)
        return "refused"
    if not comparison.agrees:
        print(f"Model {seed}: {comparison.verdict}", flush=True)
        return "disagrees"
    return "agrees" if comparison.expected.has_distributions else "agrees in means"


def main() -> int:
    outcomes = [(KINDS[seed % len(KINDS)], outcome(seed)) for seed in range(N_MODELS)]
    counts, columns = Counter(outcomes), ("agrees", "agrees in means", "disagrees", "refused")
    print(f"\n| life cycle | {' | '.join(columns)} |\n|---|---|---|---|---|")
    for kind in KINDS:
        print(f"| {kind} | {' | '.join(str(counts[kind, column]) for column in columns)} |")
    totals = Counter(result for _, result in outcomes)
    most_alarms = stats.binom.isf(_SIGNIFICANCE, N_MODELS, ALPHA)
    print(f"\nAt alpha = {ALPHA}, chance allows {most_alarms:.0f} disagreements.")
    return int(totals["disagrees"] > most_alarms or totals["refused"] >= MOST_REFUSED * N_MODELS)


if __name__ == "__main__":
    sys.exit(main())
