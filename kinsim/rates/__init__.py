"""The demographic rates that every engine and both models read.

The folders are in the order of the work, and each builds on those before it. `Rates` ties them together for the user.
"""

from kinsim.rates.basics.stage_matrices import StageMatrices
from kinsim.rates.basics.states import Stage, States
from kinsim.rates.one_step.process import Process
from kinsim.rates.population.projection import Projection
from kinsim.rates.rates import Rates

__all__ = ["Process", "Projection", "Rates", "Stage", "StageMatrices", "States"]
