"""Print the table of speed and memory. Name groups to run only those: python -m benchmarks network distributions"""

import sys
import tempfile
from pathlib import Path

from benchmarks.releases import RELEASE, copy_of_release, rows_under
from benchmarks.timing import DATA, ROOT, draw

GROUPS = {
    "simulating": ["network", "men", "differences", "populations"],
    "exact": ["distributions", "sensitivities", "means"],
    "large_work": ["scaling", "sweeps", "trajectories", "files"],
    "commands": ["commands", "page"],
    "countries": ["countries"],
    "couples": ["couples", "gaps"],
    "genealogies": ["genealogies"],
}
MODULES = {group: module for module, groups in GROUPS.items() for group in groups}
# The release lacks these features, and its teaching page does not load in today's test browser.
ONLY_NOW = {"countries", "couples", "gaps", "genealogies", "page"}


def print_table(groups: list[str], release: Path) -> None:
    print(f"One draw takes {draw() * 1e9:.1f} ns.\n")
    print(f"| work | measured | release {RELEASE} | target |\n|---|---|---|---|")
    for group in groups:
        module = MODULES[group]
        before = {
            work: measured for work, measured, _ in ([] if group in ONLY_NOW else rows_under(release, module, group))
        }
        for work, measured, target in rows_under(ROOT, module, group):
            print(f"| {work} | {measured} | {before.get(work, '')} | {target} |", flush=True)


if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(f"The benchmarks need the reference data, which is not in {DATA.parent}. Set KINSIM_REFERENCE_DATA.")
    if unknown := [group for group in sys.argv[1:] if group not in MODULES]:
        sys.exit(f"There is no group {unknown[0]}. Choose from: {', '.join(MODULES)}.")
    with tempfile.TemporaryDirectory() as folder:
        print_table(sys.argv[1:] or list(MODULES), copy_of_release(Path(folder)))
