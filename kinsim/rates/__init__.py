"""The demographic rates that every engine and both models read.

`inputs` checks what the user gives, and `life_cycle` turns that into the `process` of one step. `two_sexes` adds
the men to it, and `differentiation` and `post_census` the hidden stages. `projection` carries a population forwards by
the process, and `genealogy` follows lines of descent back through it. `Rates` ties these together for the user.
"""

from kinsim.rates.process import Process
from kinsim.rates.projection import Projection
from kinsim.rates.rates import Rates
from kinsim.rates.stage_matrices import StageMatrices
from kinsim.rates.states import Stage, States

__all__ = ["Process", "Projection", "Rates", "Stage", "StageMatrices", "States"]
