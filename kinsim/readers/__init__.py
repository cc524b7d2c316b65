"""Reading rates as demographers have them.

`grids` turns any container into cells of text. `table` finds the header and the rows of data, and parses them.
`layouts` and `reshaping` put the table into tidy form. `columns` finds the `mortality` and the `fertility` in it,
`alignment` brings those together, and `building` makes `Rates` of them. `assembly` runs it all.
"""

from kinsim.readers.assembly import read_rates
from kinsim.readers.saved import write_rates

__all__ = ["read_rates", "write_rates"]
