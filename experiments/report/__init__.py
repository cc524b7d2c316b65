"""`report.html`: one self-contained page for a run, a check, a sweep or a study."""

from experiments.report.contents import check_report, run_report, sweep_report

__all__ = ["check_report", "run_report", "sweep_report"]
