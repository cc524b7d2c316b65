from . import figures
from .agreement.comparison import Comparison, compare
from .agreement.tables import TableCheck, assert_matches, check_table
from .results import Results, load
from .studies import study
from .sweeps.runner import sweep

__all__ = [
    "Comparison",
    "Results",
    "TableCheck",
    "assert_matches",
    "check_table",
    "compare",
    "figures",
    "load",
    "study",
    "sweep",
]
