"""The case studies of four papers, redone with simulation beside analysis."""

from importlib import import_module
from pathlib import Path

from experiments.agreement.comparison import require_alpha
from experiments.folders import publish, require_free
from experiments.locks import keeping_locks
from experiments.records import assumed, record_of
from experiments.results import Results, load
from experiments.studies.case_study import CaseStudy
from kinsim import defaults
from kinsim.errors import unknown
from kinsim.simulation.run import resolved_seed

STUDIES = {"japan": "japan", "slovakia": "slovakia", "england-wales": "england_wales", "sweden": "sweden"}
DEFAULT_FOCALS = 20_000


@keeping_locks()
def study(
    name: str,
    data: str | Path | None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    n: int = DEFAULT_FOCALS,
    seed: int | None = None,
    workers: int | None = None,
    alpha: float = defaults.ALPHA,
    report: bool = True,
    progress: bool | None = None,
) -> Results:
    """Write a paper's tables and figures.

    Args:
        name: `japan` (Caswell 2019), `slovakia` (Caswell 2020), `england-wales` (Butterick et al. 2025) or `sweden`
            (against the registers of Kolk et al. 2023).
        data: The folder that holds the study's files, directly or in a subfolder.
        out: Where to write. By default a new folder under `runs/`.
        overwrite: Replace earlier results there.
        n: Focals in each simulation.
        seed: Without one, a fresh seed is drawn and recorded.
        workers: Threads.
        alpha: The false-alarm rate of the one verdict on all the study's simulations.
        report: Also write `report.html`.
        progress: Show a progress bar. By default only on a terminal.
    """
    if name not in STUDIES:
        raise unknown("study", name, list(STUDIES))
    require_alpha(alpha)
    require_free(out, overwrite)
    paper = import_module(f"experiments.studies.{STUDIES[name]}")
    seed = resolved_seed(seed)
    with CaseStudy(
        name, paper.DATA_FILES, data, paper.N_RUNS, alpha, progress, n=n, seed=seed, workers=workers
    ) as case_study:
        paper.redo(case_study)
    settings = {"n": n, "seed": seed, "alpha": alpha}
    assumptions = assumed(case_study.assumptions, case_study.readings, case_study.notes)
    record = record_of("study", settings, case_study.hashes(), study=name, verdict=case_study.verdict(), **assumptions)
    repeat = f"kinsim study {name} --data DIR -n {n} --seed {seed} --alpha {alpha:g}"
    drawings = case_study.drawings(paper.TITLE, record, repeat if report else None)
    return load(publish(out, case_study.tables(), drawings, record, overwrite))
