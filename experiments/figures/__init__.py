"""Figures, in one style that is safe for colour-blind readers.

Each call returns a matplotlib `Figure`, whose `savefig` writes SVG, PDF or PNG. Pass `fig=` to draw into a figure
of your own, or `ax=` to draw the first panels into your own axes.

Shaded bands are the spread between Focals. Whiskers are Monte Carlo error, 95% intervals.
"""

from experiments.figures.checks import table_errors, table_means
from experiments.figures.counts import caswell_gap, histograms, kin_by_age, kinlessness, residuals, variances
from experiments.figures.families import family_gallery, family_tree
from experiments.figures.makeup import composition, correlations, schedules
from experiments.figures.sweeps import sweep_differences, sweep_results

__all__ = [
    "caswell_gap",
    "composition",
    "correlations",
    "family_gallery",
    "family_tree",
    "histograms",
    "kin_by_age",
    "kinlessness",
    "residuals",
    "schedules",
    "sweep_differences",
    "sweep_results",
    "table_errors",
    "table_means",
    "variances",
]
