from .contents import check_report, run_report, sweep_report

__all__ = ["check_report", "run_report", "sweep_report"]
