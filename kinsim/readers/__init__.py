"""Reading rates as demographers have them.

`grids` turns any container into cells of text. `table` finds the header and the rows of data, and parses them.
`layouts` holds the small recognisers that put publishers' layouts into tidy form. `schedules` and `stages` turn
tidy tables into arrays, `alignment` brings those together, and `assembly` makes `Rates` of them.
"""

from kinsim.readers.assembly import read_rates
from kinsim.readers.saved import write_rates

__all__ = ["read_rates", "write_rates"]
