"""Reading rates as demographers have them.

`grids` turns any container into cells of text, `headers` finds the `table` in them, and `keys` does what the user has
said about it. `layouts` and `reshaping` put it into tidy form, and `rows` chooses its country and sex. `columns` finds
the `mortality` and the `fertility` in it, `alignment` brings those together, and `building` makes `Rates` of them.
`readings` says what was read, and `assembly` runs it all.
"""

from kinsim.readers.assembly import read_rates
from kinsim.readers.saved import write_rates

__all__ = ["read_rates", "write_rates"]
