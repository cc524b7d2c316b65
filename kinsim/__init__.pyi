from .abm.agent import Man, Woman
from .abm.examples import FaithfulWoman, InheritingWoman, SpacingWoman
from .abm.model import Population
from .errors import InputError
from .file_keys import File
from .model_schedules import model_rates
from .notes import InputWarning
from .pedigree import Pedigree
from .rates import Rates
from .rates.from_matrices import rates_from_matrices
from .readers import read_rates, write_rates
from .simulation import Simulation, simulate, simulate_family

__all__ = [
    "FaithfulWoman",
    "File",
    "InheritingWoman",
    "InputError",
    "InputWarning",
    "Man",
    "Pedigree",
    "Population",
    "Rates",
    "Simulation",
    "SpacingWoman",
    "Woman",
    "model_rates",
    "rates_from_matrices",
    "read_rates",
    "simulate",
    "simulate_family",
    "write_rates",
]
