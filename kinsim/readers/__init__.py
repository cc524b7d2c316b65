"""Reading rates as demographers have them.

The folders are in the order of the work, and each builds on those before it. `assembly` runs them all.
"""

from kinsim.readers.assembly import read_rates
from kinsim.readers.saved import write_rates

__all__ = ["read_rates", "write_rates"]
