"""The demographic rates that every engine and both models read."""

from kinsim.rates.checks import Stage
from kinsim.rates.model import DEFAULT_FEMALE_SHARE, Rates
from kinsim.rates.process import Process
from kinsim.rates.stage_matrices import StageMatrices

__all__ = ["DEFAULT_FEMALE_SHARE", "Process", "Rates", "Stage", "StageMatrices"]
